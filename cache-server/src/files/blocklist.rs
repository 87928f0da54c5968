//! Reads blocklists: addresses, prefixes and ranges, and patterns for the names of caches.

use std::{
    collections::BTreeSet,
    io::BufRead,
    net::{IpAddr, Ipv4Addr},
    path::Path,
};

use anyhow::{Context, ensure};
use ipnet::IpNet;
use tracing::warn;

use super::read::{Limits, Lines, open};
use crate::limits::blocklist::Blocklist;

const LIMITS: Limits = Limits { mib: 512, lines: 5_000_000 };

enum Line {
    Range(IpAddr, IpAddr),
    Name(String),
    Nothing,
}

/// Lines that cannot be read are left out with a warning. If they leave nothing, that is an error.
pub fn read(path: &Path) -> anyhow::Result<Blocklist> {
    let (list, unread) =
        parse(open(path)?).with_context(|| format!("blocklist {}", path.display()))?;
    if let Some(first) = unread.first() {
        let fault = format!(
            "blocklist {}: line {first} is no address, prefix, range or name",
            path.display()
        );
        ensure!(!list.is_empty(), "{fault}");
        warn!("{fault}; lines left out: {}", unread.len());
    } else if list.is_empty() {
        // A download that failed often leaves an empty file.
        warn!("blocklist {} is empty, and blocks nothing", path.display());
    }
    Ok(list)
}

/// The list, and the numbers of the lines that could not be read.
pub fn parse(input: impl BufRead) -> anyhow::Result<(Blocklist, Vec<usize>)> {
    let mut lines = Lines::new(input, None, LIMITS)?;
    let mut ranges = Vec::new();
    let mut names = BTreeSet::new();
    let mut unread = Vec::new();
    while let Some(line) = lines.next_line()? {
        let (number, line) = (line.number, line.text);
        let line = line.trim_matches(|c: char| c.is_whitespace() || "\u{feff}\u{1a}\"".contains(c));
        match read_line(line) {
            Some(Line::Range(first, last)) => ranges.push((first, last)),
            Some(Line::Name(pattern)) => _ = names.insert(pattern),
            Some(Line::Nothing) => {}
            // Skulls' header.
            None if number == 1 && line.matches('|').count() >= 4 => {}
            None => unread.push(number),
        }
    }
    Ok((Blocklist::new(ranges, names.into_iter().collect()), unread))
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
        return Some(Line::Range(prefix.network(), prefix.broadcast()));
    }
    let is_name = word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"*.-_".contains(&byte))
        && word.contains('.')
        && word.contains(char::is_alphabetic);
    is_name.then(|| Line::Name(word.to_ascii_lowercase()))
}

fn range(text: &str) -> Option<Line> {
    let (first, last) = text.split_once('-')?;
    let (first, last) = (address(first)?, address(last)?);
    (first.is_ipv4() == last.is_ipv4() && first <= last).then_some(Line::Range(first, last))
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
        let (list, unread) = parse(text.as_bytes()).unwrap();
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
    fn a_range_blocks_its_own_family_only() {
        // Whether it blocks 9.0.0.1, in both spellings, and whether it blocks ::2.
        for (line, v4, v6) in [
            ("::/0", false, true),
            ("::/3", false, true),
            ("::/8", false, true),
            ("::/96", false, true),
            (":: - 1::", false, true),
            ("::1 - ::ffff:9.0.0.9", false, true),
            ("::ffff:9.0.0.0 - 1::", false, false),
            ("::ffff:0:0/96", false, false),
            ("::ffff:0:0 - ::ffff:ffff:ffff", false, false),
            ("::ffff:9.0.0.0/104", true, false),
            ("::ffff:9.0.0.1", true, false),
            ("::ffff:9.0.0.0 - ::ffff:9.0.0.9", true, false),
            ("0.0.0.0/0", true, false),
        ] {
            let (list, unread) = parse(line.as_bytes()).unwrap();
            let found =
                ["9.0.0.1", "::ffff:9.0.0.1", "::2"].map(|ip| list.has(ip.parse().unwrap()));
            assert_eq!((found, unread.len()), ([v4, v4, v6], 0), "{line}");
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
            let list = parse(text.as_bytes()).unwrap().0;
            for host in 0..=255 {
                let expected = ranges.iter().any(|(first, last)| (first..=last).contains(&&host));
                assert_eq!(list.has([9, 0, 0, host].into()), expected);
            }
        }
    }
}
