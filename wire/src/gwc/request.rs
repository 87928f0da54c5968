//! Reads a query string, and chooses the spec to answer in.

use std::borrow::Cow;
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU16;

use super::details::{Details, MAX_LEAVES, Vendor, is_cluster};
use crate::CacheUrl;

/// The format of a reply.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Spec {
    /// Bare lines: `PONG`, `OK`, addresses and URLs.
    #[default]
    One,
    /// Typed lines: `I|`, `H|` and `U|`.
    Two,
}

/// Which optional fields of `H` (host) lines are wanted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Fields {
    /// The host's cluster words, asked for with `getclusters`.
    pub cluster: bool,
    /// Its number of leaves, asked for with `getleaves`.
    pub leaves: bool,
    /// Its vendor code, asked for with `getvendors`.
    pub vendor: bool,
    /// Its uptime, asked for with `getuptime`.
    pub uptime: bool,
    /// The most leaves that it accepts, asked for with `getmaxleaves`.
    pub max_leaves: bool,
}

impl Fields {
    /// Whether any optional field is wanted.
    pub fn any(self) -> bool {
        self != Self::default()
    }
}

/// Why the address in an update is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AddressError {
    /// Not `address:port`, or port 0.
    #[error("it must be address:port with a port from 1 to 65535")]
    Malformed,
    /// Someone else's address.
    #[error("it is not the address that this request came from")]
    NotTheCaller,
}

/// What a query asks for. Text borrows from the query unless it had to be decoded.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Request<'a> {
    /// The format to answer in.
    pub spec: Spec,
    /// Wants a pong, the line that names the cache.
    pub ping: bool,
    /// Wants the pong even if its network is not served.
    pub multi: bool,
    /// Wants the list of networks.
    pub networks: bool,
    /// Wants hosts.
    pub hosts: bool,
    /// Wants caches.
    pub caches: bool,
    /// Wants the counters.
    pub stats: bool,
    /// Submits an address or a URL, or says `update=1`, and so expects to be told the outcome.
    pub update: bool,
    /// Can read IPv6 hosts.
    pub ipv6: bool,
    /// Can read `https` URLs.
    pub https: bool,
    /// The sender is another cache.
    pub from_cache: bool,
    /// The optional `H` fields wanted.
    pub fields: Fields,
    /// The network, in lower case, if one is named.
    pub net: Option<Cow<'a, str>>,
    /// The submitted cache, unchecked.
    pub url: Option<Cow<'a, str>>,
    ip: Option<Cow<'a, str>>,
    ip6: Option<Cow<'a, str>>,
    client: Cow<'a, str>,
    version: Cow<'a, str>,
    cluster: Option<Cow<'a, str>>,
    details: Details<'static>,
}

/// The parameters that choose the spec, beyond those that a [`Request`] keeps.
#[derive(Default)]
struct SpecHints {
    get: bool,
    update: bool,
    /// The major number of `pv`, the protocol version.
    pv: Option<u32>,
    spec: Option<u32>,
}

impl<'a> Request<'a> {
    /// Reads a query, without its `?`. Unknown names and unusable optional values are ignored.
    pub fn parse(query: &'a str) -> Self {
        let mut request = Self::default();
        let mut hints = SpecHints::default();
        if needs_decoding(query) {
            for (name, value) in form_urlencoded::parse(query.as_bytes()) {
                request.read_parameter(&name, value, &mut hints);
            }
        } else {
            // Most queries need no decoding, which would add a tenth to the time of an answer.
            for pair in query.split(['&']) {
                let (name, value) = pair.split_once(['=']).unwrap_or((pair, ""));
                request.read_parameter(name, value.into(), &mut hints);
            }
        }
        request.hosts |= hints.get;
        request.caches |= hints.get;
        request.update =
            hints.update || request.ip.is_some() || request.ip6.is_some() || request.url.is_some();
        request.spec = request.choose_spec(&hints);
        request
    }

    fn read_parameter(&mut self, name: &str, value: Cow<'a, str>, hints: &mut SpecHints) {
        let enabled = value != "0";
        match name {
            "get" => hints.get |= enabled,
            "update" => hints.update |= enabled,
            "ping" => self.ping |= enabled,
            "multi" => self.multi |= enabled,
            "hostfile" => self.hosts |= enabled,
            "urlfile" | "gwcs" => self.caches |= enabled,
            "bfile" if enabled => {
                self.hosts = true;
                self.caches = true;
            }
            "statfile" => self.stats |= enabled,
            "getnetworks" | "support" => self.networks |= enabled,
            "getv6" => self.ipv6 |= enabled,
            "gethttps" => self.https |= enabled,
            "getclusters" => self.fields.cluster |= enabled,
            "getleaves" => self.fields.leaves |= enabled,
            "getvendors" => self.fields.vendor |= enabled,
            "getuptime" => self.fields.uptime |= enabled,
            "getmaxleaves" => self.fields.max_leaves |= enabled,
            "cache" => self.from_cache |= enabled,
            _ if value.is_empty() => {}
            "net" => self.net = Some(lower_case(value)),
            "ip" | "ip1" => self.ip = Some(value),
            "ipv6" if enabled => self.ip6 = Some(value),
            "url" | "url1" => self.url = Some(value),
            "cluster" if is_cluster(&value) => self.cluster = Some(value),
            "x.leaves" | "x_leaves" => self.details.leaves = leaf_count(&value),
            "x.max" | "x_max" => self.details.max_leaves = leaf_count(&value),
            "uptime" => self.details.uptime_s = value.parse().ok(),
            "client" => {
                self.details.vendor = Vendor::from_client(&value);
                self.client = value;
            }
            "version" => self.version = value,
            "pv" => hints.pv = major_version(&value),
            "spec" => hints.spec = major_version(&value),
            _ => {}
        }
    }

    /// Deployed caches disagree on this. These rules fit what every known client and cache sends.
    fn choose_spec(&self, hints: &SpecHints) -> Spec {
        if hints.get || hints.update {
            return Spec::Two;
        }
        if matches!(hints.pv, Some(1 | 3)) || hints.spec == Some(1) {
            return Spec::One;
        }
        let names_spec_two = matches!(hints.pv, Some(2 | 4..)) || hints.spec == Some(2);
        let uses_extension =
            self.multi || self.networks || self.ipv6 || self.https || self.fields.any();
        let lone_ping = self.ping && !(self.hosts || self.caches || self.stats || self.update);
        let version_in_client = self.client.len() > 4 && self.version.is_empty();
        if names_spec_two || uses_extension || (lone_ping && version_in_client) {
            Spec::Two
        } else {
            Spec::One
        }
    }

    /// Whether the query asks for nothing and submits nothing.
    pub fn is_empty(&self) -> bool {
        !(self.ping || self.networks || self.hosts || self.caches || self.stats || self.update)
    }

    /// The network meant: `gnutella` unless another is named.
    pub fn network(&self) -> &str {
        self.net.as_deref().unwrap_or("gnutella")
    }

    /// Whether the request must be refused if [`Request::network`] is not served.
    pub fn needs_network(&self) -> bool {
        self.net.is_some() || self.hosts || self.caches || self.update || (self.ping && !self.multi)
    }

    /// Whether another cache's URL may be listed to the sender. Cachechu, which calls itself
    /// `TEST`, refuses a cache that lists a URL without a DNS name.
    pub fn accepts(&self, url: &CacheUrl) -> bool {
        let is_cache = self.from_cache || self.details.vendor == Vendor::from_client("TEST");
        (self.https || !url.is_https()) && !(is_cache && url.ip().is_some())
    }

    /// The port that the caller submits for itself, if it submits an address. Of `ip` and `ipv6`,
    /// one must be the caller's. What a cache sends there is ignored.
    pub fn own_port(&self, caller: IpAddr) -> Option<Result<NonZeroU16, AddressError>> {
        if self.from_cache {
            return None;
        }
        let check = |text: &str| {
            let addr: SocketAddr = text.trim().parse().map_err(|_| AddressError::Malformed)?;
            if addr.ip().to_canonical() != caller.to_canonical() {
                return Err(AddressError::NotTheCaller);
            }
            NonZeroU16::new(addr.port()).ok_or(AddressError::Malformed)
        };
        let from_ip = self.ip.as_deref().map(check);
        let from_ipv6 = self.ip6.as_deref().map(check);
        match from_ipv6 {
            Some(Ok(port)) => Some(Ok(port)),
            _ => from_ip.or(from_ipv6),
        }
    }

    /// The sender's vendor code, a space and its version, in at most `max_len` printable ASCII
    /// characters.
    pub fn software(&self, max_len: usize) -> Option<String> {
        let vendor = self.details.vendor?;
        let version = if self.version.is_empty() { self.client.get(4..)? } else { &self.version };
        let text = [vendor.as_str(), " ", version.trim()].into_iter().flat_map(str::chars);
        let mut text: String = text.filter(|c| (' '..='~').contains(c)).take(max_len).collect();
        text.truncate(text.trim_end().len());
        Some(text)
    }

    /// What the sender says about itself.
    pub fn details(&self) -> Details<'_> {
        Details { cluster: self.cluster.as_deref(), ..self.details }
    }
}

/// Whether the query holds a percent escape or a `+`, which stands for a space.
fn needs_decoding(query: &str) -> bool {
    // Without an early exit, the compiler can check many bytes at once.
    let mut found = false;
    for byte in query.bytes() {
        found |= matches!(byte, b'%' | b'+');
    }
    found
}

fn lower_case(mut text: Cow<'_, str>) -> Cow<'_, str> {
    if text.bytes().any(|byte| byte.is_ascii_uppercase()) {
        text.to_mut().make_ascii_lowercase();
    }
    text
}

fn leaf_count(text: &str) -> Option<u16> {
    text.parse().ok().filter(|&count| count <= MAX_LEAVES)
}

fn major_version(version: &str) -> Option<u32> {
    version.split('.').next()?.parse().ok()
}
