//! An entry as named fields: a CSV row, a JSON object, or a line of another cache's file.

use std::borrow::Cow;

use nearpeer_wire::{DomainId, Metric, NodeId, PeerData, api::MAX_ZONE_RADIUS};

use super::{Cache, Entry, Fault, Given, Options, Thing, values};
use crate::directory::{Details, MAX_CLIENT_CHARS, Peer};

/// The version of the export formats.
pub const VERSION: u32 = 1;
const MAX_CLUSTER_CHARS: usize = 256;

macro_rules! fields {
    ($($field:ident: $name:literal $($alias:literal)*,)*) => {
        #[derive(Clone, Copy, PartialEq, Eq)]
        pub enum Field { $($field),* }

        impl Field {
            /// With the names that exports use.
            pub const ALL: &[(Self, &str)] = &[$((Self::$field, $name)),*];
            const ALIASES: &[(Self, &str)] = &[$($((Self::$field, $alias),)*)*];
        }
    };
}

fields! {
    Version: "nearpeer_export",
    Network: "network" "net",
    Addr: "addr" "address" "ip" "ipaddress" "ipaddr" "host" "peer" "endpoint" "ipport" "addrport" "hostport",
    Port: "port",
    Metric: "metric" "p2pmetric" "w",
    Seen: "seen" "lastseen" "seenat" "time" "timestamp" "updated" "updatedat",
    Client: "client" "useragent" "agent" "software",
    Group: "group",
    SuperNode: "super_node",
    ZoneRadius: "zone_radius",
    Leaves: "leaves",
    MaxLeaves: "max_leaves",
    Uptime: "uptime",
    Cluster: "cluster",
    Url: "url",
    Listed: "listed",
    Checked: "checked",
    Failures: "failures",
    ReachedAt: "reached_at",
    Data: "data",
}

impl Field {
    /// In any case, and with any punctuation.
    pub fn named(name: &str) -> Option<Self> {
        let exact = Self::ALL.iter().find(|(_, known)| *known == name);
        let loose = || {
            let letters = name.chars().filter(|c| c.is_alphanumeric());
            let letters: String = letters.flat_map(char::to_lowercase).collect();
            let matches = |known: &str| known.bytes().filter(|c| *c != b'_').eq(letters.bytes());
            Self::ALL.iter().chain(Self::ALIASES).find(|(_, known)| matches(known))
        };
        exact.or_else(loose).map(|(field, _)| *field)
    }
}

#[derive(Default)]
pub struct Fields<'a>([Option<Cow<'a, str>>; Field::ALL.len()]);

impl<'a> Fields<'a> {
    /// The first value of a field stands.
    pub fn set(&mut self, field: Field, value: impl Into<Cow<'a, str>>) {
        self.0[field as usize].get_or_insert(value.into());
    }

    /// As `set`, but an empty cell is no value.
    pub fn set_cell(&mut self, field: Field, cell: &'a str) {
        if !cell.trim().is_empty() {
            self.set(field, cell.trim());
        }
    }

    pub fn get(&self, field: Field) -> Option<&str> {
        self.0[field as usize].as_deref()
    }

    fn read<T>(
        &self,
        field: Field,
        read: impl Fn(&str) -> Result<T, Fault>,
    ) -> Result<Option<T>, Fault> {
        self.get(field).map(read).transpose()
    }

    fn number<T: std::str::FromStr>(&self, field: Field) -> Result<Option<T>, Fault> {
        self.read(field, |text| values::number(Field::ALL[field as usize].1, text))
    }

    fn text(&self, field: Field, most: usize) -> Option<Box<str>> {
        self.get(field).map(|text| text.chars().take(most).collect())
    }

    pub fn entry(&self, options: Options) -> Result<Entry, Fault> {
        if let Some(version) =
            self.number::<u32>(Field::Version)?.filter(|version| *version > VERSION)
        {
            return Err(Fault::new(
                "a newer nearpeer wrote this export; upgrade this one",
                &version.to_string(),
            ));
        }
        let seen = self.read(Field::Seen, values::time)?.unwrap_or(options.now).min(options.now);
        let thing = match (self.get(Field::Addr), self.get(Field::Url)) {
            (Some(addr), _) => Thing::Peer(Peer {
                addr: values::endpoint(addr, self.number(Field::Port)?.or(options.port))?,
                metric: self.read(Field::Metric, values::metric)?.unwrap_or(Metric::NEUTRAL),
                seen,
                details: self.details()?.shared(),
            }),
            (None, Some(url)) => Thing::Cache(Cache {
                url: values::parsed(url)?,
                listed: self
                    .read(Field::Listed, |text| values::parsed(&text.to_lowercase()))?
                    .unwrap_or(true),
                seen,
                checked: self.number(Field::Checked)?.unwrap_or(0),
                failures: self.number(Field::Failures)?.unwrap_or(0),
                ip: self.get(Field::ReachedAt).and_then(values::ip),
            }),
            (None, None) => return Err(Fault::new("it has no address", "")),
        };
        let has = |field| self.get(field).is_some();
        let given = Given {
            time: has(Field::Seen),
            metric: has(Field::Metric),
            client: has(Field::Client),
        };
        Ok(Entry { network: self.read(Field::Network, values::parsed)?, thing, given })
    }

    fn details(&self) -> Result<Details, Fault> {
        let node = |text: &str| {
            let id = u128::from_str_radix(text, 16).ok().filter(|_| text.len() == 32);
            id.map(|id| NodeId(id.to_be_bytes()))
                .ok_or_else(|| Fault::new("the super node is not 32 hexadecimal digits", text))
        };
        let data = |text: &str| {
            let cause = || format!("the data is longer than {} bytes", PeerData::MAX_LEN);
            text.parse().map_err(|_| Fault::new(cause(), text))
        };
        let domain = match self.read(Field::SuperNode, node)? {
            Some(super_node) => {
                Some(DomainId { group: self.number(Field::Group)?.unwrap_or(0), super_node })
            }
            None => None,
        };
        Ok(Details {
            client: self.text(Field::Client, MAX_CLIENT_CHARS),
            domain,
            zone_radius: self
                .number::<u8>(Field::ZoneRadius)?
                .map(|radius| radius.min(MAX_ZONE_RADIUS)),
            leaves: self.number(Field::Leaves)?,
            max_leaves: self.number(Field::MaxLeaves)?,
            uptime: self.number(Field::Uptime)?,
            cluster: self.text(Field::Cluster, MAX_CLUSTER_CHARS).map(Box::new),
            data: self.read(Field::Data, data)?,
        })
    }
}
