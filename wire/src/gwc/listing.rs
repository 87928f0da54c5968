//! Reads what any cache replies, in either spec.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use super::Spec;
use crate::CacheUrl;

/// The longest list that a known cache sends: DKAC's.
const MAX_HOSTS: usize = 200;
const MAX_CACHES: usize = 50;
const MAX_NETWORKS: usize = 64;
const MAX_LINES: usize = 1000;
const MAX_LINE_LEN: usize = 2048;
const MAX_TEXT_LEN: usize = 200;
/// The caches DKAC and Skulls list this address when they have no hosts.
const PLACEHOLDER: IpAddr = IpAddr::V4(Ipv4Addr::new(1, 1, 1, 1));

/// What a reply says. Lists are bounded and hold no repeats, and texts are short printable ASCII.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Listing {
    /// The newest spec that a line was in. `None` if no line was GWebCache.
    pub spec: Option<Spec>,
    /// The cache's name and version.
    pub pong: Option<String>,
    /// The networks that it says it serves, in lower case.
    pub networks: Vec<String>,
    /// Hosts, without placeholders.
    pub hosts: Vec<SocketAddr>,
    /// Caches.
    pub caches: Vec<CacheUrl>,
    /// Whether it said `OK` to an update, with or without a warning.
    pub accepted: bool,
    /// Its first warning.
    pub warning: Option<String>,
    /// Its first error.
    pub error: Option<String>,
    /// The seconds that it wants between requests.
    pub access_period_s: Option<u32>,
    /// The seconds that it wants between updates.
    pub update_period_s: Option<u32>,
    /// Lines that were neither blank nor understood.
    pub unread_lines: usize,
}

impl Listing {
    /// Reads a body, skipping what it does not understand. A web page gives an empty listing, even
    /// if it holds addresses.
    pub fn parse(body: &[u8]) -> Self {
        let body = body.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(body);
        let lines = body.split(|byte| b"\r\n".contains(byte)).map(<[u8]>::trim_ascii);
        let mut listing = Self::default();
        for line in lines.filter(|line| !line.is_empty()).take(MAX_LINES) {
            if listing.spec.is_none() && starts_web_page(line) {
                return Self { unread_lines: 1, ..Self::default() };
            }
            match listing.read_line(line) {
                Some(Spec::Two) => listing.spec = Some(Spec::Two),
                Some(Spec::One) => listing.spec = listing.spec.or(Some(Spec::One)),
                None => listing.unread_lines += 1,
            }
        }
        listing
    }

    /// Returns the spec that the line is in, or `None` if it is not understood.
    fn read_line(&mut self, line: &[u8]) -> Option<Spec> {
        if line.len() > MAX_LINE_LEN {
            return None;
        }
        let line = String::from_utf8_lossy(line);
        let mut fields = line.split('|').map(str::trim);
        match (fields.next()?, fields.next()) {
            ("H" | "h", Some(addr)) => self.add_host(addr)?,
            ("U" | "u", Some(url)) => self.add_cache(url)?,
            ("I" | "i", Some(kind)) => self.read_info(kind, &fields.collect::<Vec<_>>()),
            _ => {
                self.read_bare_line(&line)?;
                return Some(Spec::One);
            }
        }
        Some(Spec::Two)
    }

    fn read_info(&mut self, kind: &str, fields: &[&str]) {
        let first = fields.first().map(|field| field.to_ascii_lowercase()).unwrap_or_default();
        let rest = fields.get(1..).unwrap_or_default();
        let seconds = || rest.first()?.parse().ok();
        match (kind.to_ascii_lowercase().as_str(), first.as_str()) {
            ("pong", _) => {
                keep_first(&mut self.pong, fields.first().unwrap_or(&""));
                self.add_networks(rest.iter().flat_map(|names| names.split('-')));
            }
            ("networks", _) => self.add_networks(fields.iter().copied()),
            ("nets", _) => self.add_networks(fields.iter().flat_map(|names| names.split('-'))),
            ("access", "period") => self.access_period_s = seconds(),
            ("update", "period") => self.update_period_s = seconds(),
            ("update", "ok") => {
                self.accepted = true;
                if let [kind, text @ ..] = rest
                    && kind.eq_ignore_ascii_case("warning")
                {
                    keep_first(&mut self.warning, &text.join(" "));
                }
            }
            ("update", "warning") => keep_first(&mut self.warning, &rest.join(" ")),
            ("warning", _) => keep_first(&mut self.warning, &fields.join(" ")),
            ("error", _) => keep_first(&mut self.error, &fields.join(" ")),
            ("net-not-supported", _) => keep_first(&mut self.error, "Network not supported"),
            _ => {}
        }
    }

    fn read_bare_line(&mut self, line: &str) -> Option<()> {
        let (word, text) = line.split_once([' ', ':']).unwrap_or((line, ""));
        match word.to_ascii_lowercase().as_str() {
            "pong" => keep_first(&mut self.pong, text),
            "ok" => self.accepted = true,
            "warning" => keep_first(&mut self.warning, text),
            "error" => keep_first(&mut self.error, text),
            "http" | "https" => self.add_cache(line)?,
            _ => self.add_host(line.split_whitespace().next()?)?,
        }
        Some(())
    }

    fn add_host(&mut self, text: &str) -> Option<()> {
        let addr: SocketAddr = text.parse().ok()?;
        let addr = SocketAddr::new(addr.ip().to_canonical(), addr.port());
        if addr.port() != 0 && !addr.ip().is_unspecified() && addr.ip() != PLACEHOLDER {
            push_unique(&mut self.hosts, addr, MAX_HOSTS);
        }
        Some(())
    }

    fn add_cache(&mut self, text: &str) -> Option<()> {
        push_unique(&mut self.caches, text.parse().ok()?, MAX_CACHES);
        Some(())
    }

    fn add_networks<'n>(&mut self, names: impl Iterator<Item = &'n str>) {
        for name in names.filter(|name| !name.is_empty()) {
            push_unique(&mut self.networks, printable(name).to_ascii_lowercase(), MAX_NETWORKS);
        }
    }
}

/// Makes untrusted text safe for a log or a terminal: trims it, cuts it to 200 characters, and
/// replaces everything but printable ASCII with `?`.
pub fn printable(text: &str) -> String {
    let safe = |c| if (' '..='~').contains(&c) { c } else { '?' };
    text.trim().chars().take(MAX_TEXT_LEN).map(safe).collect()
}

/// Only the tags that open a document count, since PHP prints notices as HTML before a good reply.
fn starts_web_page(line: &[u8]) -> bool {
    [&b"<!doctype"[..], b"<html", b"<?xml"]
        .iter()
        .any(|tag| line.get(..tag.len()).is_some_and(|start| start.eq_ignore_ascii_case(tag)))
}

fn keep_first(slot: &mut Option<String>, text: &str) {
    if slot.is_none() {
        *slot = Some(printable(text));
    }
}

fn push_unique<T: PartialEq>(list: &mut Vec<T>, item: T, limit: usize) {
    if list.len() < limit && !list.contains(&item) {
        list.push(item);
    }
}
