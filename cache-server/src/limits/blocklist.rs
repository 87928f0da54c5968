//! Blocked addresses, and patterns for the names of blocked caches.

use std::net::IpAddr;

use ipnet::IpNet;
use nearpeer_wire::CacheUrl;

use crate::prefixes::canonical_range;

/// Ranges need not be aligned, and one can take dozens of prefixes, so this is no prefix table.
/// The families are kept apart, so that an IPv6 range such as `::/8` covers no IPv4 address.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Blocklist {
    v4: Ranges<u32>,
    v6: Ranges<u128>,
    names: Vec<String>,
}

/// Sorted and disjoint, with both ends included.
#[derive(Clone, Debug, Default, PartialEq)]
struct Ranges<T>(Vec<(T, T)>);

impl<T: Copy + Ord> Ranges<T> {
    fn has(&self, ip: T) -> bool {
        let next = self.0.partition_point(|(_, last)| *last < ip);
        self.0.get(next).is_some_and(|(first, _)| *first <= ip)
    }

    fn overlaps(&self, other: &Self) -> bool {
        other.0.iter().any(|(start, end)| {
            let next = self.0.partition_point(|(_, last)| last < start);
            self.0.get(next).is_some_and(|(first, _)| first <= end)
        })
    }

    fn add(&mut self, ranges: Vec<(T, T)>) {
        self.0.extend(ranges);
        self.0.sort_unstable();
        self.0.dedup_by(|next, kept| {
            let overlaps = next.0 <= kept.1;
            if overlaps {
                kept.1 = kept.1.max(next.1);
            }
            overlaps
        });
        self.0.shrink_to_fit();
    }
}

impl Blocklist {
    /// Each range is a first and a last address of one family. In a name, `*` stands for any text.
    pub fn new(ranges: impl IntoIterator<Item = (IpAddr, IpAddr)>, names: Vec<String>) -> Self {
        let (mut v4, mut v6) = (Vec::new(), Vec::new());
        for (first, last) in ranges {
            match canonical_range(first, last) {
                (IpAddr::V4(first), IpAddr::V4(last)) => v4.push((first.into(), last.into())),
                (IpAddr::V6(first), IpAddr::V6(last)) => v6.push((first.into(), last.into())),
                _ => {}
            }
        }
        let mut list = Self { names, ..Self::default() };
        list.v4.add(v4);
        list.v6.add(v6);
        list
    }

    pub fn is_empty(&self) -> bool {
        self.v4.0.is_empty() && self.v6.0.is_empty() && self.names.is_empty()
    }

    pub fn has(&self, ip: IpAddr) -> bool {
        match ip.to_canonical() {
            IpAddr::V4(ip) => self.v4.has(ip.into()),
            IpAddr::V6(ip) => self.v6.has(ip.into()),
        }
    }

    /// Whether any address of `prefix` is blocked.
    pub fn overlaps(&self, prefix: IpNet) -> bool {
        let wanted = Self::from_iter([prefix]);
        self.v4.overlaps(&wanted.v4) || self.v6.overlaps(&wanted.v6)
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
        self.v4.add(other.v4.0);
        self.v6.add(other.v6.0);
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
