//! A peer's address, in the notations of different networks.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use super::{enr, values::trimmed};

pub const NOT_AN_ADDRESS: &str = "not an address and port";
pub const RANGE: &str = "a range, as in a blocklist, is not a peer";
const RELAYED: &str = "a relayed address names the relay, not the peer";
const BAD_PORT: &str = "the port is not a number from 1 to 65535";
const MAX_NAME_BYTES: usize = 253;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Host {
    Ip(IpAddr),
    Onion(String),
    I2p(String),
    Name(String),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Notation {
    /// A host, perhaps with a port, perhaps behind an `id@`.
    Plain,
    /// An IPv6 address without brackets, which may also be this address and port.
    Ambiguous(Ipv6Addr, u16),
    /// A multiaddr or a node record.
    Structured,
    /// A URL that cannot be a GWebCache's, such as an enode or a tracker's.
    PeerUrl,
    WebUrl,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Address {
    pub host: Host,
    pub port: Option<u16>,
    pub notation: Notation,
}

/// An address, or the cause for which a text is none.
pub type Parsed = Result<Address, &'static str>;

/// Returns two addresses for a node record with IPv4 and IPv6, and otherwise one result.
pub fn parse(text: &str) -> impl Iterator<Item = Parsed> + use<> {
    let text = unwrapped(text);
    let (first, second) = if let Some(record) = text.strip_prefix("enr:") {
        match enr::addresses(record) {
            Some([Some(first), second]) => (Ok(first), second),
            Some([None, Some(only)]) => (Ok(only), None),
            Some([None, None]) => (Err("the node record holds no address"), None),
            None => (Err("the node record is damaged"), None),
        }
    } else if let Some(socket) = java_socket(text) {
        (host_and_port(socket), None)
    } else if let Some(path) = text.strip_prefix('/') {
        (multiaddr(path), None)
    } else if let Some((scheme, rest)) = text.split_once("://") {
        (url(scheme, rest), None)
    } else {
        (host_and_port(without_id(text)), None)
    };
    std::iter::once(first).chain(second.map(Ok))
}

/// Without what is left of a printed list around its first or last item, as in `['/ip4/…'`.
fn unwrapped(text: &str) -> &str {
    let text = trimmed(text).trim_start_matches(['{', '(']).trim_end_matches(['}', ')']);
    let text =
        text.strip_prefix('[').filter(|rest| rest.starts_with(['/', '\'', '"'])).unwrap_or(text);
    trimmed(
        text.strip_suffix(']')
            .filter(|rest| !rest.contains('[') || rest.contains(']'))
            .unwrap_or(text),
    )
}

/// Java writes an address and port behind a slash, and before that the host's name if it has one.
fn java_socket(text: &str) -> Option<&str> {
    let (name, socket) = text.split_once('/')?;
    let is_name = name.is_empty() || host(name).is_some();
    (is_name && socket.parse::<SocketAddr>().is_ok()).then_some(socket)
}

/// Whether a number is one that a peer would listen on.
pub fn is_usual_port(number: u16) -> bool {
    number >= 1024 || matches!(number, 80 | 443)
}

/// Also with brackets, a zone, or leading zeros, which are padding and not octal.
pub fn ip(text: &str) -> Option<IpAddr> {
    let bare = text.strip_prefix('[').and_then(|text| text.strip_suffix(']')).unwrap_or(text);
    if bare.contains(':') {
        let without_zone = bare.split_once('%').map_or(bare, |(address, _)| address);
        return without_zone.parse().ok().map(|ip: Ipv6Addr| ip.to_canonical());
    }
    let (mut octets, mut parts) = ([0; 4], bare.split('.'));
    for octet in &mut octets {
        *octet = parts.next().filter(|part| part.len() <= 3 && is_digits(part))?.parse().ok()?;
    }
    parts.next().is_none().then(|| Ipv4Addr::from(octets).into())
}

pub fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn port(text: &str) -> Option<u16> {
    text.parse().ok().filter(|_| is_digits(text))
}

fn without_id(text: &str) -> &str {
    match text.split_once('@') {
        Some((id, rest)) if !id.contains([' ', ',', '=', '"']) => rest,
        _ => text,
    }
}

fn host(text: &str) -> Option<Host> {
    if let Some(ip) = ip(text) {
        return Some(Host::Ip(ip));
    }
    let text = text.strip_suffix('.').unwrap_or(text);
    let (_, top) = text.rsplit_once('.').filter(|_| text.len() <= MAX_NAME_BYTES)?;
    let is_label = |label: &str| {
        !label.is_empty() && label.bytes().all(|c| c.is_ascii_alphanumeric() || b"-_".contains(&c))
    };
    let is_top = top.len() >= 2 && top.bytes().all(|c| c.is_ascii_alphabetic());
    let is_i2p = top.eq_ignore_ascii_case("i2p");
    if !(is_top || is_i2p || top.starts_with("xn--")) || !text.split('.').all(is_label) {
        return None;
    }
    let name = text.to_ascii_lowercase();
    Some(if is_i2p {
        Host::I2p(name)
    } else if name.ends_with(".onion") {
        Host::Onion(name)
    } else {
        Host::Name(name)
    })
}

fn host_and_port(text: &str) -> Parsed {
    let split = text.rsplit_once(':');
    if let Some(host) = host(text) {
        let other_reading =
            split.and_then(|(front, back)| Some((front.parse().ok()?, port(back)?)));
        let notation = match other_reading {
            Some((ip, port)) if is_usual_port(port) => Notation::Ambiguous(ip, port),
            _ => Notation::Plain,
        };
        return Ok(Address { host, port: None, notation });
    }
    // PostgreSQL writes one address as a prefix of full length.
    if let Some((front, length)) = text.split_once('/')
        && let (Some(ip @ IpAddr::V4(_)), "32") | (Some(ip @ IpAddr::V6(_)), "128") =
            (ip(front), length)
    {
        return Ok(Address { host: Host::Ip(ip), port: None, notation: Notation::Plain });
    }
    if text.split_once(['/', '-']).is_some_and(|(first, _)| ip(first.trim()).is_some()) {
        return Err(RANGE);
    }
    let (front, back) = split.ok_or(NOT_AN_ADDRESS)?;
    let host = host(front).ok_or(NOT_AN_ADDRESS)?;
    Ok(Address { host, port: Some(port(back).ok_or(BAD_PORT)?), notation: Notation::Plain })
}

fn multiaddr(path: &str) -> Parsed {
    let mut parts = path.split('/');
    let (protocol, value) = parts.next().zip(parts.next()).ok_or(NOT_AN_ADDRESS)?;
    if path.split('/').any(|part| part == "p2p-circuit") {
        return Err(RELAYED);
    }
    if path.split('/').any(|part| part == "ipcidr") {
        return Err(RANGE);
    }
    let mut number = None;
    let host = match protocol {
        "ip4" | "ip6" => ip(value).map(Host::Ip),
        "dns" | "dns4" | "dns6" | "dnsaddr" => host(value),
        "onion" | "onion3" => {
            let (name, rest) = value.split_once(':').unwrap_or((value, ""));
            number = port(rest);
            host(&format!("{name}.onion"))
        }
        "garlic32" | "garlic64" => Some(Host::I2p(value.to_owned())),
        _ => None,
    };
    let host = host.ok_or(NOT_AN_ADDRESS)?;
    if let (Some("tcp" | "udp" | "sctp"), Some(text)) = (parts.next(), parts.next()) {
        number = Some(port(text).ok_or(BAD_PORT)?);
    }
    Ok(Address { host, port: number, notation: Notation::Structured })
}

fn url(scheme: &str, rest: &str) -> Parsed {
    let scheme = without_id(scheme).to_ascii_lowercase();
    if !scheme.bytes().all(|c| c.is_ascii_alphanumeric() || b"+-.".contains(&c)) {
        return Err(NOT_AN_ADDRESS);
    }
    let (authority, path) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
    let Address { host, port: own_port, .. } = host_and_port(without_id(authority))?;
    let file = path.split('?').next().unwrap_or_default().to_ascii_lowercase();
    let is_tracker = file.contains("/announce") || file.contains("/scrape");
    let is_bare = path.is_empty() && own_port.is_some() && !matches!(host, Host::Name(_));
    let is_web = matches!(&*scheme, "http" | "https") && !is_tracker && !is_bare;
    let port = match (own_port, &*scheme) {
        // An Ethereum node that only serves discovery has no TCP port.
        (Some(0), "enode") => path.strip_prefix("?discport=").and_then(port).or(own_port),
        (None, "http" | "ws") => Some(80),
        (None, "https" | "wss") => Some(443),
        _ => own_port,
    };
    Ok(Address { host, port, notation: if is_web { Notation::WebUrl } else { Notation::PeerUrl } })
}
