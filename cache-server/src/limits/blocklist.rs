//! Blocklists: addresses, prefixes and ranges, and patterns for the names of caches.

use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;
use nearpeer_client::CacheUrl;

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

fn range_of(prefix: IpNet) -> (u128, u128) {
    (bits(prefix.network()), bits(prefix.broadcast()))
}

impl Blocklist {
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
            kept.1 = if overlaps { kept.1.max(next.1) } else { kept.1 };
            overlaps
        });
        self
    }
}

impl FromIterator<IpNet> for Blocklist {
    fn from_iter<I: IntoIterator<Item = IpNet>>(prefixes: I) -> Self {
        Self::default()
            .with(Self { ranges: prefixes.into_iter().map(range_of).collect(), names: Vec::new() })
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

enum Line {
    Range(u128, u128),
    Name(String),
    Nothing,
}

/// The list, and the numbers of the lines that could not be read.
pub fn parse(bytes: &[u8]) -> (Blocklist, Vec<usize>) {
    let text = nearpeer_client::program::text::decode(bytes);
    let (mut list, mut unread) = (Blocklist::default(), Vec::new());
    for (index, line) in text.split(if text.contains('\n') { '\n' } else { '\r' }).enumerate() {
        let line = line.trim_matches(|c: char| c.is_whitespace() || "\u{feff}\u{1a}\"".contains(c));
        match read_line(line) {
            Some(Line::Range(first, last)) => list.ranges.push((first, last)),
            Some(Line::Name(pattern)) => list.names.push(pattern),
            Some(Line::Nothing) => {}
            // Skulls' header.
            None if index == 0 && line.matches('|').count() >= 4 => {}
            None => unread.push(index + 1),
        }
    }
    (Blocklist::default().with(list), unread)
}

fn read_line(line: &str) -> Option<Line> {
    if line.is_empty() || line.starts_with(['#', ';']) || line.starts_with("//") {
        return Some(Line::Nothing);
    }
    // eMule: first - last, level, label.
    let mut cells = line.split('#').next()?.split([',', ';']);
    if let Some(range) = cells.next().and_then(range) {
        let level = cells.next().and_then(|level| level.trim().parse::<u32>().ok());
        return Some(if level.is_some_and(|level| level > 127) { Line::Nothing } else { range });
    }
    // PeerGuardian: the label may hold anything, so the range is found from the right.
    if let Some(range) = line.rsplit_once(':').and_then(|(_, last)| range(last)) {
        return Some(range);
    }
    let word = line.split('#').next()?.trim_end();
    if let Some(prefix) =
        prefix(word.split([' ', '\t', ',', ';']).next()?).filter(|_| !word.contains(" - "))
    {
        let (first, last) = range_of(prefix);
        return Some(Line::Range(first, last));
    }
    let is_name = word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"*.-_".contains(&byte))
        && word.contains('.')
        && word.contains(char::is_alphabetic);
    is_name.then(|| Line::Name(word.to_ascii_lowercase()))
}

fn range(text: &str) -> Option<Line> {
    let (first, last) = text.split_once('-')?;
    let (first, last) = (address(first)?, address(last)?);
    (first.is_ipv4() == last.is_ipv4() && first <= last)
        .then(|| Line::Range(bits(first), bits(last)))
}

fn prefix(text: &str) -> Option<IpNet> {
    let Some((ip, mask)) = text.split_once('/') else { return address(text).map(IpNet::from) };
    match mask.parse() {
        Ok(length) => IpNet::new(address(ip)?, length).ok(),
        Err(_) => IpNet::with_netmask(address(ip)?, address(mask)?).ok(),
    }
}

/// Zero-padded octets are decimal.
fn address(text: &str) -> Option<IpAddr> {
    let octets =
        text.trim().split('.').map(|octet| octet.parse().ok()).collect::<Option<Vec<u8>>>();
    match octets.and_then(|octets| <[u8; 4]>::try_from(octets).ok()) {
        Some(octets) => Some(Ipv4Addr::from(octets).into()),
        None => text.trim().parse().ok(),
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::SmallRng};

    use super::*;

    #[test]
    fn every_format_is_read_and_other_lines_are_named() {
        let text = "77|1|2026/01/31|Us|CC0|\r\n9.0.1.0/24\r\n9.0.2.0/255.255.255.128\r\n9.0.3.1 # why\r\n\r\n\
                    A: b-2, #c:9.0.4.10-9.0.4.77\r\n009.000.005.010 - 009.000.005.020 , 000 , A\r\n\
                    9.0.6.0 - 9.0.6.9 , 200 , allowed\r\n2a01::/32\r\n*.Bad.example\r\nnonsense\r\n9.0.7.9 - 9.0.7.1\r\n";
        let (list, unread) = parse(text.as_bytes());
        assert_eq!(unread, [11, 12]);
        let url = |host| format!("http://{host}/").parse().unwrap();
        for host in [
            "9.0.1.255",
            "9.0.2.127",
            "9.0.3.1",
            "9.0.4.77",
            "9.0.5.10",
            "[2a01:0:1::1]",
            "a.bad.example",
        ] {
            assert!(list.has_host(&url(host)), "{host}");
        }
        for host in
            ["9.0.2.128", "9.0.3.2", "9.0.4.9", "9.0.5.8", "9.0.6.1", "9.0.7.9", "bad.example"]
        {
            assert!(!list.has_host(&url(host)), "{host}");
        }
    }

    #[test]
    fn overlapping_ranges_block_exactly_their_union() {
        let mut rng = SmallRng::seed_from_u64(1);
        for _ in 0..50 {
            let ranges: Vec<(u8, u8)> = (0..8)
                .map(|_| rng.random_range(0..200))
                .map(|first| (first, first + first % 50))
                .collect();
            let text: String = ranges
                .iter()
                .map(|(first, last)| format!("x:9.0.0.{first}-9.0.0.{last}\n"))
                .collect();
            let list = parse(text.as_bytes()).0;
            for host in 0..=255 {
                let expected = ranges.iter().any(|(first, last)| (first..=last).contains(&&host));
                assert_eq!(list.has([9, 0, 0, host].into()), expected);
            }
        }
    }
}
