//! An entry as named fields: a CSV row, a JSON object, or a line of another cache's file.

use std::{net::SocketAddr, rc::Rc};

use nearpeer_wire::{DomainId, Metric, NodeId, PeerData, api::MAX_ZONE_RADIUS};

use super::{Cache, Entry, Fault, Given, Options, Thing, address, names::letters, values};
use crate::{
    clock::UnixTime,
    directory::{Details, MAX_CLIENT_CHARS, Peer},
};

/// The version of the export formats.
pub const VERSION: u32 = 1;
const MAX_CLUSTER_CHARS: usize = 256;
/// Longer than any value that is of use.
const MAX_VALUE_BYTES: usize = 2048;
/// What other programs mean by a peer's network: its address family or its transport.
const FAMILIES: &str = "ipv4 ipv6 ip4 ip6 v4 v6 4 6 ip inet inet6 onion tor torv2 torv3 i2p cjdns yggdrasil \
    clearnet internal unroutable notpubliclyroutable tcp tcp4 tcp6 udp udp4 udp6 quic ws wss dns";
pub const BAD_NETWORK: &str = "the network is not a name of up to 32 letters, digits and ._-";
const NOT_UTF8: &str = "the text is not UTF-8; name its code page, as in --encoding windows-1252";

macro_rules! fields {
    ($($field:ident: $name:literal $($alias:literal)*,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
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
    Seen: "seen" "lastseen" "seenat" "time" "timestamp" "updated" "updatedat" "lastupdate" "lastsuccess" "lastresponse" "lastping" "lastrecv",
    Client: "client" "useragent" "agent" "software" "subver" "subversion" "agentversion" "clientversion" "platform",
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
            let letters = letters(name);
            let matches = |known: &str| known.bytes().filter(|c| *c != b'_').eq(letters.bytes());
            Self::ALL.iter().chain(Self::ALIASES).find(|(_, known)| matches(known))
        };
        exact.or_else(loose).map(|(field, _)| *field)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Fields(Vec<(Field, Rc<str>)>);

impl Fields {
    /// The first value of a field stands.
    pub fn set(&mut self, field: Field, value: &str) {
        if self.get(field).is_none() {
            self.0.push((field, value[..value.floor_char_boundary(MAX_VALUE_BYTES)].into()));
        }
    }

    /// As `set`, but an empty cell is no value.
    pub fn set_cell(&mut self, field: Field, cell: &str) {
        if !cell.trim().is_empty() {
            self.set(field, cell.trim());
        }
    }

    /// Takes those of `other`'s values that are wanted and still missing.
    pub fn fill_from(&mut self, other: &Self, is_wanted: impl Fn(Field) -> bool) {
        for (field, value) in &other.0 {
            if is_wanted(*field) && self.get(*field).is_none() {
                self.0.push((*field, value.clone()));
            }
        }
    }

    pub fn get(&self, wanted: Field) -> Option<&str> {
        self.0.iter().find(|(field, _)| *field == wanted).map(|(_, value)| &**value)
    }

    pub fn is_export(&self) -> bool {
        self.get(Field::Version).is_some()
    }

    /// A peer's data is given to every caller, and other programs mean other things by the word.
    pub fn takes_data(&self, options: Options<'_>) -> bool {
        self.is_export() || options.takes_data
    }

    pub fn check_version(&self) -> Result<(), Fault> {
        match self.get(Field::Version) {
            Some(text) if values::number::<u32>("export's version", text)? > VERSION => {
                Err(Fault::new("a newer nearpeer wrote this export; upgrade this one", text))
            }
            _ => Ok(()),
        }
    }

    pub fn peer(&self, addr: SocketAddr, options: Options<'_>) -> Result<Entry, Fault> {
        let mut optional = Optional { fields: self, lost: Vec::new() };
        let mut details = optional.details();
        // A peer may be of no use without its data, so bad data costs the entry.
        if let Some(text) = self.get(Field::Data).filter(|_| self.takes_data(options)) {
            let too_long = |_| {
                Fault::new(format!("the data is longer than {} bytes", PeerData::MAX_LEN), text)
            };
            details.data = Some(self.intact(text)?.parse().map_err(too_long)?);
        }
        let (seen, metric) = (optional.time(options), optional.read(Field::Metric, values::metric));
        let given = Given {
            time: seen.is_some(),
            metric: metric.is_some(),
            client: details.client.is_some(),
        };
        let (seen, metric) = (seen.unwrap_or(options.now), metric.unwrap_or(Metric::NEUTRAL));
        Ok(optional
            .entry(Thing::Peer(Peer { addr, metric, seen, details: details.shared() }), given))
    }

    pub fn cache(&self, url: &str, options: Options<'_>) -> Result<Entry, Fault> {
        let mut optional = Optional { fields: self, lost: Vec::new() };
        let seen = optional.time(options);
        let listed = self.get(Field::Listed).map(|text| values::parsed(&text.to_lowercase()));
        let cache = Cache {
            url: values::parsed(url)?,
            listed: listed.transpose()?.unwrap_or(true),
            seen: seen.unwrap_or(options.now),
            checked: optional.number(Field::Checked).unwrap_or(0),
            failures: optional.number(Field::Failures).unwrap_or(0),
            ip: self.get(Field::ReachedAt).and_then(address::ip),
        };
        Ok(optional.entry(Thing::Cache(cache), Given { time: seen.is_some(), ..Given::default() }))
    }

    /// In an export, a replacement character is what the peer sent.
    fn intact<'a>(&self, text: &'a str) -> Result<&'a str, Fault> {
        let is_damaged = text.contains(char::REPLACEMENT_CHARACTER) && !self.is_export();
        if is_damaged { Err(Fault::new(NOT_UTF8, text)) } else { Ok(text) }
    }
}

/// Reads the values that an entry can do without, and notes those that are bad.
struct Optional<'a> {
    fields: &'a Fields,
    lost: Vec<Fault>,
}

impl Optional<'_> {
    fn read<T>(&mut self, field: Field, read: impl Fn(&str) -> Result<T, Fault>) -> Option<T> {
        let text = self.fields.get(field)?;
        match read(text) {
            Ok(value) => return Some(value),
            Err(_) if values::is_placeholder(text) => {}
            Err(fault) => self.lost.push(fault),
        }
        None
    }

    fn number<T: std::str::FromStr>(&mut self, field: Field) -> Option<T> {
        self.read(field, |text| values::number(Field::ALL[field as usize].1, text))
    }

    fn text(&mut self, field: Field, most: usize) -> Option<Box<str>> {
        let fields = self.fields;
        self.read(field, |text| Ok(fields.intact(text)?.chars().take(most).collect()))
    }

    fn time(&mut self, options: Options<'_>) -> Option<UnixTime> {
        // This is how programs in C and in Go write "never".
        self.fields
            .get(Field::Seen)
            .filter(|text| *text != "0" && !text.starts_with("0001-01-01"))?;
        self.read(Field::Seen, values::time).map(|time| time.min(options.now))
    }

    fn details(&mut self) -> Details {
        let node = |text: &str| {
            let id = u128::from_str_radix(text, 16).ok().filter(|_| text.len() == 32);
            id.map(|id| NodeId(id.to_be_bytes()))
                .ok_or_else(|| Fault::new("the super node is not 32 hexadecimal digits", text))
        };
        let super_node = self.read(Field::SuperNode, node);
        Details {
            client: self.text(Field::Client, MAX_CLIENT_CHARS),
            domain: super_node.map(|super_node| DomainId {
                group: self.number(Field::Group).unwrap_or(0),
                super_node,
            }),
            zone_radius: self
                .number::<u8>(Field::ZoneRadius)
                .map(|radius| radius.min(MAX_ZONE_RADIUS)),
            leaves: self.number(Field::Leaves),
            max_leaves: self.number(Field::MaxLeaves),
            uptime: self.number(Field::Uptime),
            cluster: self.text(Field::Cluster, MAX_CLUSTER_CHARS).map(Box::new),
            data: None,
        }
    }

    fn entry(mut self, thing: Thing, given: Given) -> Entry {
        let is_family = |text: &str| {
            let name = letters(text);
            FAMILIES.split(' ').any(|family| family == name)
        };
        let network = match self.fields.get(Field::Network) {
            Some(text) if !self.fields.is_export() && is_family(text) => None,
            _ => self.read(Field::Network, |text| {
                values::parsed(text).map_err(|_| Fault::new(BAD_NETWORK, text))
            }),
        };
        Entry { network, thing, given, lost: self.lost }
    }
}
