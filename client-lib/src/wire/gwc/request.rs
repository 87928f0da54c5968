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

/// Which optional fields of `H` lines are wanted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Fields {
    /// `getclusters`
    pub cluster: bool,
    /// `getleaves`
    pub leaves: bool,
    /// `getvendors`
    pub vendor: bool,
    /// `getuptime`
    pub uptime: bool,
    /// `getmaxleaves`
    pub max_leaves: bool,
}

impl Fields {
    /// Whether any optional field is wanted.
    pub fn any(self) -> bool {
        self != Self::default()
    }
}

/// Why the address in an update is not taken.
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
    /// Wants a pong.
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
    /// Submits an address or a URL, or claims to; wants a verdict.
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

/// The parameters that only bear on the choice of spec.
#[derive(Default)]
struct Hints {
    get: bool,
    update: bool,
    pv: Option<u32>,
    spec: Option<u32>,
}

impl<'a> Request<'a> {
    /// Reads a query, without its `?`. Unknown names and unusable optional values are ignored.
    pub fn parse(query: &'a str) -> Self {
        let (mut request, mut hints) = (Self::default(), Hints::default());
        if query.bytes().fold(false, |escaped, byte| escaped | (byte == b'%') | (byte == b'+')) {
            for (name, value) in form_urlencoded::parse(query.as_bytes()) {
                request.take(&name, value, &mut hints);
            }
        } else {
            // Most queries need no decoding, which would cost a tenth of an answer.
            for pair in query.split(['&']) {
                let (name, value) = pair.split_once(['=']).unwrap_or((pair, ""));
                request.take(name, value.into(), &mut hints);
            }
        }
        request.hosts |= hints.get;
        request.caches |= hints.get;
        request.update =
            hints.update || request.ip.is_some() || request.ip6.is_some() || request.url.is_some();
        request.spec = request.choose_spec(&hints);
        request
    }

    fn take(&mut self, name: &str, value: Cow<'a, str>, hints: &mut Hints) {
        let on = value != "0";
        match name {
            "get" => hints.get |= on,
            "update" => hints.update |= on,
            "ping" => self.ping |= on,
            "multi" => self.multi |= on,
            "hostfile" => self.hosts |= on,
            "urlfile" | "gwcs" => self.caches |= on,
            "bfile" if on => (self.hosts, self.caches) = (true, true),
            "statfile" => self.stats |= on,
            "getnetworks" | "support" => self.networks |= on,
            "getv6" => self.ipv6 |= on,
            "gethttps" => self.https |= on,
            "getclusters" => self.fields.cluster |= on,
            "getleaves" => self.fields.leaves |= on,
            "getvendors" => self.fields.vendor |= on,
            "getuptime" => self.fields.uptime |= on,
            "getmaxleaves" => self.fields.max_leaves |= on,
            "cache" => self.from_cache |= on,
            _ if value.is_empty() => {}
            "net" => self.net = Some(lower_case(value)),
            "ip" | "ip1" => self.ip = Some(value),
            "ipv6" if on => self.ip6 = Some(value),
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
            "pv" => hints.pv = major(&value),
            "spec" => hints.spec = major(&value),
            _ => {}
        }
    }

    /// Deployed caches disagree on this. These rules fit what every known client and cache sends.
    fn choose_spec(&self, hints: &Hints) -> Spec {
        if hints.get || hints.update {
            return Spec::Two;
        }
        if matches!(hints.pv, Some(1 | 3)) || hints.spec == Some(1) {
            return Spec::One;
        }
        let named = matches!(hints.pv, Some(2 | 4..)) || hints.spec == Some(2);
        let extension = self.multi || self.networks || self.ipv6 || self.https || self.fields.any();
        let lone_ping = self.ping && !(self.hosts || self.caches || self.stats || self.update);
        let glued_version = self.client.len() > 4 && self.version.is_empty();
        if named || extension || (lone_ping && glued_version) { Spec::Two } else { Spec::One }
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
        let check = |text: &Cow<'_, str>| {
            let addr: SocketAddr = text.trim().parse().map_err(|_| AddressError::Malformed)?;
            if addr.ip().to_canonical() != caller.to_canonical() {
                return Err(AddressError::NotTheCaller);
            }
            NonZeroU16::new(addr.port()).ok_or(AddressError::Malformed)
        };
        self.ip.iter().chain(&self.ip6).map(check).reduce(|first, second| second.or(first))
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

fn lower_case(mut text: Cow<'_, str>) -> Cow<'_, str> {
    if text.bytes().any(|byte| byte.is_ascii_uppercase()) {
        text.to_mut().make_ascii_lowercase();
    }
    text
}

fn leaf_count(text: &str) -> Option<u16> {
    text.parse().ok().filter(|&count| count <= MAX_LEAVES)
}

fn major(version: &str) -> Option<u32> {
    version.split('.').next()?.parse().ok()
}
