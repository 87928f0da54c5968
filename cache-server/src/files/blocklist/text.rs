//! One line of a blocklist, in any of the text formats.

use std::net::{IpAddr, Ipv4Addr};

use super::Entries;
use crate::files::ranges::{self, Range};

const SEPARATORS: [char; 4] = ['\t', ',', ';', '|'];
/// The ends of a range have one of these between them.
const DASHES: [char; 3] = ['-', '\u{2013}', '\u{2014}'];
/// eMule lets an address through at these levels.
const ALLOWING_LEVELS: std::ops::RangeInclusive<u8> = 128..=255;

/// Adds what a line blocks. Returns false if it may say more than that.
pub fn read(line: &str, entries: &mut Entries) -> bool {
    if line.starts_with(['#', ';']) || line.starts_with("//") {
        return true;
    }
    let (text, comment) = line.split_once('#').unwrap_or((line, ""));
    let words = words(text);
    let leads_with_address = words.first().is_some_and(|word| ranges::address(word).is_some());

    // PeerGuardian: the label may hold anything, so the range is found from the right.
    if let Some((_, last)) = line.rsplit_once(':')
        && last.contains('-')
        && (!leads_with_address || comment.is_empty() && !text.contains(SEPARATORS))
        && let Some(range) = ranges::parse(last.trim_matches('"'))
    {
        entries.ranges.push(range);
        return true;
    }
    if is_allowed_by_level(text) {
        return true;
    }
    let names: Vec<&str> =
        text.split([' ', '\t', ',', ';', '"']).filter(|word| !word.is_empty()).collect();
    // A hosts file sends each name to nowhere.
    let names = match &names[..] {
        ["0.0.0.0" | "127.0.0.1", names @ ..] if !names.is_empty() => names,
        names => names,
    };
    if names.iter().all(|word| is_name(word)) {
        entries.names.extend(names.iter().map(|name| name.to_ascii_lowercase()));
        return true;
    }
    match words.iter().position(|word| ranges::address(word).is_some()) {
        Some(0) => read_addresses(&words, entries),
        // Columns may come before the addresses, but a sentence such as `allow 192.0.2.1` may not.
        Some(start) => {
            let mut cells =
                text.split(SEPARATORS).filter_map(|cell| self::words(cell).first().copied());
            cells.any(|word| word == words[start])
                && !words[..start].iter().any(|word| resembles_address(word))
                && read_addresses(&words[start..], entries)
        }
        None => numbered_range(&words).map(|range| entries.ranges.push(range)).is_some(),
    }
}

/// Whether a line that holds no entry names the columns of those below it.
pub fn is_header(line: &str) -> bool {
    const COLUMNS: [&str; 12] = [
        "ip",
        "ips",
        "ipaddress",
        "address",
        "cidr",
        "prefix",
        "network",
        "subnet",
        "netblock",
        "range",
        "start",
        "first",
    ];
    let lower = line.to_lowercase();
    let mut parts = lower.split(|c: char| !c.is_alphanumeric());
    parts.any(|part| COLUMNS.contains(&part) || ranges::FIRST_COLUMN.contains(&part))
        && !words(line).iter().any(|word| resembles_address(word))
}

/// Splits at spaces, separators and quotes. A dash or a slash is a word of its own.
fn words(text: &str) -> Vec<&str> {
    let is_gap =
        |c: char| c.is_whitespace() || SEPARATORS.contains(&c) || "\"'\u{200b}".contains(c);
    let is_joint = |c: char| c == '/' || DASHES.contains(&c);
    let mut words = Vec::new();
    for piece in text.split(is_gap).flat_map(|word| word.split_inclusive(is_joint)) {
        let word = piece.trim_end_matches(is_joint);
        let joint = &piece[word.len()..];
        words.extend([word, joint].into_iter().filter(|word| !word.is_empty()));
    }
    words
}

fn is_dash(word: &str) -> bool {
    word.starts_with(DASHES) || word == "to" || word == ".."
}

fn is_name(word: &str) -> bool {
    word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"*.-_".contains(&byte))
        && word.contains('.')
        && word.contains(char::is_alphabetic)
}

/// Also true of an address that is mistyped, or has a port or a wildcard.
fn resembles_address(word: &str) -> bool {
    let is_dotted = word.starts_with(|c: char| c.is_ascii_digit())
        && word.matches('.').count() >= 3
        && !word.contains(char::is_alphabetic);
    is_dotted || word.contains("::") || ranges::address(word).is_some()
}

/// eMule's `first - last, level, label`.
fn is_allowed_by_level(text: &str) -> bool {
    let mut cells = text.split([',', ';']);
    let (Some(range), Some(level)) = (cells.next(), cells.next()) else { return false };
    level.trim().parse().is_ok_and(|level| ALLOWING_LEVELS.contains(&level))
        && range.contains('-')
        && ranges::parse(range).is_some()
}

/// A range whose ends are whole numbers. Small ones are more likely to be something else.
fn numbered_range(words: &[&str]) -> Option<Range> {
    let ([first, "-", last, ..] | [first, last, ..]) = words else { return None };
    first.parse::<u128>().ok().filter(|first| *first >= 1 << 24)?;
    ranges::from_ends(first, last)
}

/// `words` begins with an address. Returns false if they may say more than was added.
fn read_addresses(words: &[&str], entries: &mut Entries) -> bool {
    let bare: Vec<IpAddr> = words.iter().map_while(|word| ranges::address(word)).collect();
    let already = entries.ranges.len();
    let mut rest = words;
    match (&bare[..], words) {
        // Two columns. A longer run of addresses is a list.
        ([first, last], [_, _, after @ ..])
            if after.first() != Some(&"/") && !is_range(&words[1..]) =>
        {
            let Some(range) = two_columns(*first, *last) else { return false };
            entries.ranges.push(range);
            rest = after;
        }
        ([first, last, mask], [_, _, _, after @ ..]) if is_mask(*mask) => {
            let Some(range) = ranges::between(*first, *last) else { return false };
            entries.ranges.push(range);
            rest = after;
        }
        ([ip], [first, length, after @ ..]) if begins_prefix(*ip, length) => {
            // The number could also be a count of reports, unless the address looks like a network's.
            if !first.ends_with(".0") && !first.ends_with(".000") && !first.ends_with("::") {
                entries.ranges.push((*ip, *ip));
                return false;
            }
            entries.ranges.extend(ranges::from_prefix(first, length));
            rest = after;
        }
        _ => {
            while rest.first().is_some_and(|word| ranges::address(word).is_some()) {
                let Some((range, used)) = leading_range(rest) else { return false };
                entries.ranges.push(range);
                rest = &rest[used..];
            }
        }
    }
    // Further columns may repeat the range, but name nothing outside it.
    let (first, last) = entries.ranges[already];
    (0..rest.len()).filter(|at| resembles_address(rest[*at])).all(|at| {
        leading_range(&rest[at..])
            .is_some_and(|((from, to), _)| first <= from && to <= last || is_mask(from))
    })
}

fn is_range(words: &[&str]) -> bool {
    matches!(words, [_, dash, last, ..] if is_dash(dash) && ranges::address(last).is_some())
}

/// The prefix, range or address at the start of `words`, and how many of them it takes.
fn leading_range(words: &[&str]) -> Option<(Range, usize)> {
    let first = ranges::address(words.first()?)?;
    match words {
        [ip, "/", rest @ ..] => Some((ranges::from_prefix(ip, rest.first()?)?, 3)),
        [_, dash, last, ..] if is_dash(dash) && resembles_address(last) => {
            Some((ranges::between(first, ranges::address(last)?)?, 3))
        }
        [_, dash, last, ..] if is_dash(dash) && last.starts_with(|c: char| c.is_ascii_digit()) => {
            // `192.0.2.10-77` gives only the last octet of its end.
            let IpAddr::V4(start) = first else { return None };
            let [a, b, c, _] = start.octets();
            Some((ranges::between(first, [a, b, c, last.parse().ok()?].into())?, 3))
        }
        _ => Some(((first, first), 1)),
    }
}

fn is_mask(ip: IpAddr) -> bool {
    let IpAddr::V4(ip) = ip else { return false };
    let bits = ip.to_bits();
    bits.leading_ones() >= 8 && bits.leading_ones() + bits.trailing_zeros() == u32::BITS
}

/// Whether `length` is that of a prefix which begins at `ip`, and holds more than it.
fn begins_prefix(ip: IpAddr, length: &str) -> bool {
    let prefix = length.parse().ok().and_then(|length| ipnet::IpNet::new(ip, length).ok());
    prefix.is_some_and(|prefix| {
        prefix.prefix_len() >= 4 && prefix.network() == ip && prefix.broadcast() != ip
    })
}

/// A first and a last address, or an address and its mask.
fn two_columns(first: IpAddr, last: IpAddr) -> Option<Range> {
    // Lists of bogons end with the range from 224.0.0.0 or 240.0.0.0 to 255.255.255.255.
    let runs_to_the_end = last == Ipv4Addr::BROADCAST
        && (first.is_unspecified() || first >= Ipv4Addr::new(224, 0, 0, 0));
    if is_mask(last) && !runs_to_the_end {
        let prefix = ipnet::IpNet::with_netmask(first, last).ok()?;
        return Some((prefix.network(), prefix.broadcast()));
    }
    // Two unrelated hosts, such as an attack's source and target, must not block all between them.
    let are_hosts = match (first, last) {
        (IpAddr::V4(first), IpAddr::V4(last)) => {
            let ([from, .., start], [to, .., end]) = (first.octets(), last.octets());
            from != to && (start != 0 || end != 255)
        }
        (IpAddr::V6(first), IpAddr::V6(last)) => {
            let ([a, b, .., start], [c, d, .., end]) = (first.segments(), last.segments());
            (a, b) != (c, d) && (start != 0 || end != 0xffff)
        }
        _ => true,
    };
    ranges::between(first, last).filter(|_| !are_hosts)
}
