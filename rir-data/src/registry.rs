//! The RIR statistics exchange format: the `delegated-*` files that each registry publishes daily.

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr};

use crate::keys::{Family, key_of};
use crate::overlay::{Claim, Record};
use crate::text::{self, quoted};
use crate::{Region, Source};

/// Kinds of record, the address kinds at the index of their [`Family`].
const KINDS: [&str; 3] = ["ipv4", "ipv6", "asn"];

/// Why a registry file was refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}{cause}", line.map(|line| format!("line {line}: ")).unwrap_or_default())]
pub struct RegistryError {
    line: Option<usize>,
    cause: String,
}

impl RegistryError {
    /// The line at fault, counted from 1, unless the fault is the whole file's.
    pub fn line(&self) -> Option<usize> {
        self.line
    }
}

/// One registry's delegation file, or the combined one of the Number Resource Organization (NRO), for [`Locator::with_registries`](crate::Locator::with_registries).
#[derive(Clone)]
pub struct RegistryFile {
    registry: Region,
    date: String,
    records: [Vec<Record>; 2],
}

impl RegistryFile {
    /// Reads a plain or extended file, gzipped or not, of up to 128 MiB.
    ///
    /// # Errors
    /// On the first malformed line, and if there are fewer records than the header or a summary promises.
    pub fn parse(bytes: &[u8]) -> Result<RegistryFile, RegistryError> {
        let in_file = |cause| RegistryError { line: None, cause };
        let on_line = |line| move |cause| RegistryError { line: Some(line), cause };

        let text = text::decode(bytes).map_err(in_file)?;
        let mut lines = text::numbered_lines(&text)
            .filter(|(_, line)| !line.is_empty() && !line.starts_with('#'));
        let (number, header) =
            lines.next().ok_or_else(|| in_file("the file is empty, or all comments".to_owned()))?;
        let mut parser = Parser::from_header(header).map_err(on_line(number))?;
        for (number, line) in lines {
            parser.read(line).map_err(on_line(number))?;
        }
        parser.finish().map_err(in_file)
    }

    /// The registry that published the file, or [`Region::Unknown`] for the NRO's.
    pub fn registry(&self) -> Region {
        self.registry
    }

    /// The last day that the file covers, as `YYYY-MM-DD`.
    pub fn date(&self) -> &str {
        &self.date
    }

    /// The number of IPv4 and IPv6 records.
    pub fn records(&self) -> usize {
        self.records.iter().map(Vec::len).sum()
    }

    pub(crate) fn records_of(&self, family: Family) -> &[Record] {
        &self.records[family as usize]
    }

    pub(crate) fn source(&self) -> Source {
        let name = match self.registry {
            Region::Unknown => "Registry file of the NRO".to_owned(),
            registry => format!("Registry file of {registry}"),
        };
        Source { name, date: self.date.clone(), licence: "the registry's terms".to_owned() }
    }
}

impl fmt::Debug for RegistryFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "RegistryFile({}, {}, {} records)", self.registry, self.date, self.records())
    }
}

struct Parser {
    registry: Region,
    date: u32,
    promised: u64,
    promised_by_kind: [u64; 3],
    found_by_kind: [u64; 3],
    records: [Vec<Record>; 2],
}

impl Parser {
    fn from_header(line: &str) -> Result<Parser, String> {
        let [version, registry, serial, count, _, end_date, _] = fields(line);
        if !line.contains('|') || !version.starts_with(|first: char| first.is_ascii_digit()) {
            return Err(format!(
                "expected a registry file's header, with | between fields (2|afrinic|20260821|…), found {}",
                quoted(line)
            ));
        }
        if version.split('.').next() != Some("2") {
            return Err(format!(
                "format version {} is not supported, only 2 and 2.x",
                quoted(version)
            ));
        }
        Ok(Parser {
            registry: parse_publisher(registry)?,
            promised: parse_count(count)?,
            date: (parse_date(end_date).or_else(|| parse_date(serial))).ok_or_else(|| {
                format!("the header's end date {} is not YYYYMMDD", quoted(end_date))
            })?,
            promised_by_kind: [0; 3],
            found_by_kind: [0; 3],
            records: Default::default(),
        })
    }

    fn read(&mut self, line: &str) -> Result<(), String> {
        let [registry, country, kind, start, size, date, status] = fields(line);
        if registry.starts_with(|first: char| first.is_ascii_digit())
            && parse_publisher(country).is_ok()
        {
            return Err("a second header; give each registry's file separately".to_owned());
        }
        let is_summary = date.eq_ignore_ascii_case("summary");
        if status.is_empty() && !is_summary {
            return Err(format!(
                "a record has at least 7 fields with | between them, found {}",
                quoted(line)
            ));
        }
        let kind = position_in(&KINDS, kind)
            .ok_or_else(|| format!("the type {} is not ipv4, ipv6 or asn", quoted(kind)))?;
        if is_summary {
            parse_publisher(registry)?;
            self.promised_by_kind[kind] = parse_count(size)?;
            return Ok(());
        }

        // The NRO's file also lists what IANA has given to no registry.
        if self.registry == Region::Unknown && registry.eq_ignore_ascii_case("iana") {
            self.found_by_kind[kind] += 1;
            return Ok(());
        }
        let region = parse_registry(registry)?;
        let live = position_in(&["allocated", "assigned", "available", "reserved"], status)
            .ok_or_else(|| {
                format!(
                    "the status {} is not allocated, assigned, available or reserved",
                    quoted(status)
                )
            })?
            < 2;
        self.found_by_kind[kind] += 1;
        let (first, last) = match KINDS[kind] {
            "ipv4" => ipv4_keys(start, size)?,
            "ipv6" => ipv6_keys(start, size)?,
            _ => return Ok(()),
        };
        let country = match country {
            "" | "ZZ" | "zz" => None,
            code => Some(
                code.parse()
                    .map_err(|_| format!("the country {} is not two letters", quoted(code)))?,
            ),
        };
        self.records[kind].push(Record {
            first,
            last,
            claim: Claim { date: self.date, live, region, country },
        });
        Ok(())
    }

    fn finish(self) -> Result<RegistryFile, String> {
        let found: u64 = self.found_by_kind.iter().sum();
        if found < self.promised {
            return Err(format!(
                "the file is cut short: its header promises {} records, it has {found}",
                self.promised
            ));
        }
        for ((kind, promised), found) in
            KINDS.iter().zip(self.promised_by_kind).zip(self.found_by_kind)
        {
            if found < promised {
                return Err(format!(
                    "the file is cut short: its summary promises {promised} {kind} records, it has {found}"
                ));
            }
        }
        let date = format!(
            "{:04}-{:02}-{:02}",
            self.date / 10_000,
            self.date / 100 % 100,
            self.date % 100
        );
        Ok(RegistryFile { registry: self.registry, date, records: self.records })
    }
}

/// The first seven fields, empty where missing. Extended files add more, which say nothing of place.
fn fields(line: &str) -> [&str; 7] {
    let mut fields = line.split('|').map(str::trim);
    std::array::from_fn(|_| fields.next().unwrap_or_default())
}

fn position_in(words: &[&str], text: &str) -> Option<usize> {
    words.iter().position(|word| word.eq_ignore_ascii_case(text))
}

fn parse_publisher(text: &str) -> Result<Region, String> {
    if text.eq_ignore_ascii_case("nro") { Ok(Region::Unknown) } else { parse_registry(text) }
}

fn parse_registry(text: &str) -> Result<Region, String> {
    (text.parse().ok().filter(|region| !matches!(region, Region::Private | Region::Unknown)))
        .ok_or_else(|| {
            format!("the registry {} is not afrinic, apnic, arin, lacnic or ripencc", quoted(text))
        })
}

fn parse_count(text: &str) -> Result<u64, String> {
    text.parse().map_err(|_| format!("the count {} is not a whole number", quoted(text)))
}

fn parse_date(text: &str) -> Option<u32> {
    let date: u32 = text.parse().ok()?;
    matches!((date / 10_000, date / 100 % 100, date % 100), (1970..=9999, 1..=12, 1..=31))
        .then_some(date)
}

fn ipv4_keys(start: &str, count: &str) -> Result<(u64, u64), String> {
    let start: Ipv4Addr =
        start.parse().map_err(|_| format!("{} is not an IPv4 address", quoted(start)))?;
    let count = parse_count(count)?;
    let last =
        (count.checked_sub(1).and_then(|more| start.to_bits().checked_add(more.try_into().ok()?)))
            .ok_or_else(|| format!("{count} addresses from {start} are not a range within IPv4"))?;
    Ok((key_of(start.into()).1, key_of(Ipv4Addr::from_bits(last).into()).1 | u64::from(u32::MAX)))
}

fn ipv6_keys(start: &str, length: &str) -> Result<(u64, u64), String> {
    let start: Ipv6Addr =
        start.parse().map_err(|_| format!("{} is not an IPv6 address", quoted(start)))?;
    let length = (length.parse().ok().filter(|length| (1..=128).contains(length)))
        .ok_or_else(|| format!("the prefix length {} is not from 1 to 128", quoted(length)))?;
    if start.to_bits() & u128::MAX.unbounded_shr(length) != 0 {
        return Err(format!("{start} is not the start of a /{length}"));
    }
    let (_, first) = key_of(start.into());
    Ok((first, first | u64::MAX.unbounded_shr(length)))
}
