//! Handshake blocks to and from bytes.

use std::{
    fmt::Display,
    io::Write,
    net::{IpAddr, SocketAddr},
};

use super::{Handshake, Offer, StartLine, WireError, clean_text};
use crate::{Metric, NodeId, api::MAX_ZONE_RADIUS};

const PROTOCOL: &[u8] = b"GNUTELLA";
const GNUTELLA_CONTENT_TYPE: &str = "application/x-gnutella-packets";
const OFFER_VERSION: &str = "1";
const MAX_TEXT_BYTES: usize = 128;
const MAX_TRY_PEERS: usize = 64;

const MALFORMED: WireError = WireError::Malformed("the handshake's first line");

impl Handshake {
    /// The size of the longest block, in bytes.
    pub const MAX_BYTES: usize = 16 * 1024;

    /// Appends the block, with the blank line that closes it.
    pub fn encode(&self, out: &mut Vec<u8>) {
        let clean = |text: &str| clean_text(text.as_bytes(), MAX_TEXT_BYTES);
        let start = match &self.start {
            StartLine::Connect => "GNUTELLA CONNECT/0.6\r\n".to_owned(),
            StartLine::Status(code, reason) => format!("GNUTELLA/0.6 {code} {}\r\n", clean(reason)),
        };
        out.extend_from_slice(start.as_bytes());
        let mut put = |name: &str, value: &dyn Display| {
            let _ = write!(out, "{name}: {value}\r\n"); // Writing to a vector cannot fail.
        };
        if let Some(agent) = &self.user_agent {
            put("User-Agent", &clean(agent));
        }
        if let Some(ultrapeer) = self.ultrapeer {
            put("X-Ultrapeer", if ultrapeer { &"True" } else { &"False" });
            // Says that we read the Gnutella Generic Extension Protocol.
            put("GGEP", &"0.5");
        }
        if self.ultrapeer == Some(true) {
            // A gtk-gnutella leaf refuses an ultrapeer without these two headers.
            put("X-Degree", &16);
            put("X-Dynamic-Querying", &"0.1");
        }
        if let Some(addr) = &self.listen {
            put("Listen-IP", addr);
        }
        if let Some(ip) = &self.remote_ip {
            put("Remote-IP", ip);
        }
        if !self.try_peers.is_empty() {
            let peers = self.try_peers.iter().take(MAX_TRY_PEERS).map(SocketAddr::to_string);
            put("X-Try-Ultrapeers", &peers.collect::<Vec<_>>().join(","));
        }
        if self.accepts_deflate {
            put("Accept-Encoding", &"deflate");
        }
        if self.sends_deflate {
            put("Content-Encoding", &"deflate");
        }
        if self.routes_queries {
            put("X-Query-Routing", &"0.1");
        }
        if self.takes_bye {
            put("Bye-Packet", &"0.1");
        }
        if let Some(offer) = &self.offer {
            put("X-Nearpeer", &format_offer(offer));
        }
        out.extend_from_slice(b"\r\n");
    }

    /// The block at the front of `bytes` and its length, or `None` until it is complete.
    /// Headers that are unknown or unreadable are skipped.
    pub fn decode(bytes: &[u8]) -> Result<Option<(Self, usize)>, WireError> {
        if !PROTOCOL.starts_with(&bytes[..bytes.len().min(PROTOCOL.len())]) {
            return Err(MALFORMED);
        }
        let Some(length) = block_length(&bytes[..bytes.len().min(Self::MAX_BYTES)]) else {
            let may_grow = bytes.len() < Self::MAX_BYTES;
            return if may_grow { Ok(None) } else { Err(WireError::TooLong("a handshake")) };
        };
        // A line that starts with a space or a tab continues the header above it.
        let unfolded = String::from_utf8_lossy(&bytes[..length])
            .replace("\r\n", "\n")
            .replace("\n ", " ")
            .replace("\n\t", " ");
        let mut lines = unfolded.lines();
        let start = lines.next().and_then(parse_start_line).ok_or(MALFORMED)?;
        let mut block = Self { start, ..Self::default() };
        for (name, value) in lines.filter_map(|line| line.split_once(':')) {
            block.read_header(&name.trim().to_ascii_lowercase(), value.trim());
        }
        Ok(Some((block, length)))
    }

    fn read_header(&mut self, name: &str, value: &str) {
        let contains_token =
            |wanted: &str| tokens(value).any(|token| token.eq_ignore_ascii_case(wanted));
        match name {
            "user-agent" => self.user_agent = Some(clean_text(value.as_bytes(), MAX_TEXT_BYTES)),
            "x-ultrapeer" => self.ultrapeer = value.to_ascii_lowercase().parse().ok(),
            "listen-ip" | "node" | "node-ipv6" | "x-my-address" => {
                self.listen = self.listen.or_else(|| addresses(value).next());
            }
            "remote-ip" => {
                let ip = value.trim_matches(['[', ']']).parse::<IpAddr>();
                self.remote_ip = ip.ok().map(|ip| ip.to_canonical());
            }
            "x-try" | "x-try-ultrapeers" => {
                let room = MAX_TRY_PEERS - self.try_peers.len();
                self.try_peers.extend(addresses(value).take(room));
            }
            "accept-encoding" => self.accepts_deflate |= contains_token("deflate"),
            "content-encoding" => self.sends_deflate |= contains_token("deflate"),
            "x-query-routing" => self.routes_queries = true,
            "bye-packet" => self.takes_bye = true,
            "accept" | "content-type" => {
                self.foreign_protocol |=
                    !value.is_empty() && !contains_token(GNUTELLA_CONTENT_TYPE);
            }
            "x-nearpeer" => self.offer = parse_offer(value),
            _ => {}
        }
    }
}

/// The length up to and including the first blank line, if there is one.
fn block_length(bytes: &[u8]) -> Option<usize> {
    let mut length = 0;
    for line in bytes.split_inclusive(|&byte| byte == b'\n') {
        length += line.len();
        if matches!(line, b"\r\n" | b"\n") {
            return Some(length);
        }
    }
    None
}

fn parse_start_line(line: &str) -> Option<StartLine> {
    if let Some(version) = line.strip_prefix("GNUTELLA CONNECT/") {
        // A caller of a later version is answered in 0.6.
        let (major, minor) = version.trim().split_once('.')?;
        let version: (u8, u8) = (major.parse().ok()?, minor.parse().ok()?);
        return (version >= (0, 6)).then_some(StartLine::Connect);
    }
    let (_version, status) = line.strip_prefix("GNUTELLA/")?.split_once(' ')?;
    let (code, reason) = status.split_once(' ').unwrap_or((status, ""));
    Some(StartLine::Status(code.parse().ok()?, clean_text(reason.as_bytes(), MAX_TEXT_BYTES)))
}

/// The first word of each element of a list, since some programs add parameters or a time.
fn tokens(list: &str) -> impl Iterator<Item = &str> {
    list.split(',').filter_map(|element| element.trim().split([' ', ';']).next())
}

fn addresses(list: &str) -> impl Iterator<Item = SocketAddr> {
    tokens(list)
        .filter_map(|token| token.parse::<SocketAddr>().ok())
        .map(|addr| SocketAddr::new(addr.ip().to_canonical(), addr.port()))
}

fn format_offer(offer: &Offer) -> String {
    let Offer { id, network, metric, zone_radius, .. } = offer;
    let mut text = format!("{OFFER_VERSION}; id={id}; network={network}; metric={metric}");
    let zone = format!("zone={zone_radius}");
    let words = [
        (offer.remote, "remote"),
        (offer.calls_back, "callback"),
        (*zone_radius > 0, &zone),
        (offer.domains, "domains"),
        (offer.digests, "digests"),
        (offer.splice, "splice"),
        (offer.messages, "messages"),
    ];
    for (_, word) in words.into_iter().filter(|(is_set, _)| *is_set) {
        text.push_str("; ");
        text.push_str(word);
    }
    text
}

/// Reads an `X-Nearpeer` header. One of another version is ignored, so that both sides fall back to
/// plain Gnutella.
fn parse_offer(value: &str) -> Option<Offer> {
    let mut parameters = value.split(';').map(str::trim);
    if parameters.next()? != OFFER_VERSION {
        return None;
    }
    let mut id = None;
    let mut network = None;
    let mut metric = None;
    let mut remote = false;
    let mut calls_back = false;
    let mut zone_radius = 0;
    let mut domains = false;
    let mut digests = false;
    let mut splice = false;
    let mut messages = false;
    for parameter in parameters {
        match parameter.split_once('=').unwrap_or((parameter, "")) {
            ("id", text) => id = hex::FromHex::from_hex(text).ok().map(NodeId),
            ("network", text) => network = text.parse().ok(),
            ("metric", text) => {
                metric = text.parse().ok().and_then(|value| Metric::new(value).ok())
            }
            ("remote", _) => remote = true,
            ("callback", _) => calls_back = true,
            ("zone", text) => zone_radius = text.parse().unwrap_or(0).min(MAX_ZONE_RADIUS),
            ("domains", _) => domains = true,
            ("digests", _) => digests = true,
            ("splice", _) => splice = true,
            ("messages", _) => messages = true,
            _ => {}
        }
    }
    Some(Offer {
        id: id?,
        network: network?,
        metric: metric.unwrap_or(Metric::NEUTRAL),
        remote,
        calls_back,
        zone_radius,
        domains,
        digests,
        splice,
        messages,
    })
}
