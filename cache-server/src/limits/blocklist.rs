//! Blocked addresses, and patterns for the names of blocked caches.

use std::net::IpAddr;

use ipnet::IpNet;
use nearpeer_wire::CacheUrl;

/// Ranges need not be aligned, and one can take dozens of prefixes, so this is no prefix table.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Blocklist {
    /// Sorted and disjoint, both ends included, with IPv4 in its mapped range.
    ranges: Vec<(u128, u128)>,
    names: Vec<String>,
}

fn bits(ip: IpAddr) -> u128 {
    match ip {
        IpAddr::V4(ip) => ip.to_ipv6_mapped().to_bits(),
        IpAddr::V6(ip) => ip.to_bits(),
    }
}

impl Blocklist {
    /// Each range is a first and a last address. In a name, `*` stands for any text.
    pub fn new(ranges: impl IntoIterator<Item = (IpAddr, IpAddr)>, names: Vec<String>) -> Self {
        let ranges = ranges.into_iter().map(|(first, last)| (bits(first), bits(last))).collect();
        Self::default().with(Self { ranges, names })
    }

    pub fn is_empty(&self) -> bool {
        self.ranges.is_empty() && self.names.is_empty()
    }

    pub fn has(&self, ip: IpAddr) -> bool {
        let ip = bits(ip);
        self.ranges
            .get(self.ranges.partition_point(|(_, last)| *last < ip))
            .is_some_and(|(first, _)| *first <= ip)
    }

    /// Whether a URL's host is a blocked address or name.
    pub fn has_host(&self, url: &CacheUrl) -> bool {
        match url.ip() {
            Some(ip) => self.has(ip),
            None => self.names.iter().any(|pattern| matches(pattern, url.host())),
        }
    }

    #[must_use]
    pub fn with(mut self, other: Self) -> Self {
        self.names.extend(other.names);
        self.ranges.extend(other.ranges);
        self.ranges.sort_unstable();
        self.ranges.dedup_by(|next, kept| {
            let overlaps = next.0 <= kept.1;
            if overlaps {
                kept.1 = kept.1.max(next.1);
            }
            overlaps
        });
        self
    }
}

impl FromIterator<IpNet> for Blocklist {
    fn from_iter<I: IntoIterator<Item = IpNet>>(prefixes: I) -> Self {
        let ranges = prefixes.into_iter().map(|prefix| (prefix.network(), prefix.broadcast()));
        Self::new(ranges, Vec::new())
    }
}

/// `*` stands for any text.
fn matches(pattern: &str, name: &str) -> bool {
    let Some((start, wild)) = pattern.split_once('*') else { return pattern == name };
    let (middle, end) = wild.rsplit_once('*').unwrap_or(("", wild));
    let rest = name.strip_prefix(start).and_then(|rest| rest.strip_suffix(end));
    rest.and_then(|rest| {
        middle.split('*').try_fold(rest, |rest, piece| Some(rest.split_once(piece)?.1))
    })
    .is_some()
}
