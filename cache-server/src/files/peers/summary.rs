//! What a file turned out to be, and what it held beside peers that have a place.

use std::fmt;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Summary {
    /// Such as "CSV" or "JSON Lines".
    pub format: &'static str,
    /// The column or path that gave the addresses, in a format that has several.
    pub field: Option<String>,
    /// The fields that also hold addresses and were not read, each with how many it holds.
    pub other_fields: Vec<(String, usize)>,
    pub unplaceable: Unplaceable,
    /// The optional values that at least one peer had.
    pub held: Given,
    /// Whether the numbers after the addresses were taken for counts, and not for ports.
    pub ignores_counts: bool,
    /// Whether a field named `data` was left out.
    pub ignores_data: bool,
}

impl Summary {
    /// As in `"src.ip" (7), "addrlocal" (2)`.
    pub(super) fn other_fields(&self) -> String {
        let others = self.other_fields.iter().map(|(name, count)| format!("{name:?} ({count})"));
        others.collect::<Vec<_>>().join(", ")
    }
}

/// Which optional values came from the file. The others are defaults.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Given {
    pub time: bool,
    pub metric: bool,
    pub client: bool,
}

impl Given {
    pub fn add(&mut self, other: Self) {
        self.time |= other.time;
        self.metric |= other.metric;
        self.client |= other.client;
    }
}

/// Distinct peers whose address says nothing of where they are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Unplaceable {
    pub onion: usize,
    pub i2p: usize,
    pub cjdns: usize,
    pub host_names: usize,
}

impl Unplaceable {
    pub fn total(&self) -> usize {
        self.onion + self.i2p + self.cjdns + self.host_names
    }
}

/// As in "3 onion, 1 host name".
impl fmt::Display for Unplaceable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = if self.host_names == 1 { "host name" } else { "host names" };
        let kinds = [
            (self.onion, "onion"),
            (self.i2p, "I2P"),
            (self.cjdns, "CJDNS"),
            (self.host_names, names),
        ];
        let present = kinds.iter().filter(|(count, _)| *count > 0);
        let parts: Vec<_> = present.map(|(count, kind)| format!("{count} {kind}")).collect();
        f.write_str(&parts.join(", "))
    }
}

/// One line for each thing that there is to say.
impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.field {
            Some(field) => writeln!(f, "read as: {}, field {field:?}", self.format)?,
            None => writeln!(f, "read as: {}", self.format)?,
        }
        if !self.other_fields.is_empty() {
            writeln!(f, "other fields with addresses, for --field: {}", self.other_fields())?;
        }
        if self.unplaceable.total() > 0 {
            writeln!(f, "peers with no place: {}", self.unplaceable)?;
        }
        Ok(())
    }
}
