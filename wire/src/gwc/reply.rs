//! Writes a reply that every known client and cache can read.

use std::net::SocketAddr;
use std::ops::RangeInclusive;

use super::details::{Details, MAX_LEAVES, is_cluster};
use super::request::{Request, Spec};
use super::text::{LINE_END, push_number, push_text};
use crate::{CacheUrl, line::Line};

/// The most hosts in a reply. At 150 lines gtk-gnutella stops using caches until it is restarted.
pub const MAX_HOSTS: usize = 100;
/// The most caches in a reply.
pub const MAX_CACHES: usize = 20;
/// Cachechu refuses a cache that lists a host older than three days.
const MAX_AGE_S: u32 = 259_200;
/// Shareaza treats a cache that lists any other uptime as broken.
const VALID_UPTIME_S: RangeInclusive<u32> = 61..=31_535_999;
/// Keeps a line that lists networks well under gtk-gnutella's 1 KB.
const MAX_NETWORKS_LEN: usize = 500;

/// A host to list.
pub trait Host {
    /// Where it listens.
    fn addr(&self) -> &SocketAddr;
    /// Seconds since it last reported.
    fn age_s(&self) -> u32;
    /// What it said about itself. Few callers ask for this.
    fn details(&self) -> Details<'_>;
}

impl Host for (SocketAddr, u32, Details<'_>) {
    fn addr(&self) -> &SocketAddr {
        &self.0
    }

    fn age_s(&self) -> u32 {
        self.1
    }

    fn details(&self) -> Details<'_> {
        self.2
    }
}

/// The counters of `statfile`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stats {
    /// All requests.
    pub requests: u64,
    /// Requests in the last hour.
    pub requests_last_hour: u64,
    /// Updates in the last hour.
    pub updates_last_hour: u64,
}

/// A reply in the request's spec. Call the methods in the order in which they are listed here, each
/// at most once: clients depend on that order of lines.
#[derive(Debug)]
pub struct Reply<'a> {
    request: &'a Request<'a>,
    out: Vec<u8>,
}

impl<'a> Reply<'a> {
    /// An empty reply to `request`.
    pub fn new(request: &'a Request<'a>) -> Self {
        Self { request, out: Vec::with_capacity(if request.hosts { 1000 } else { 200 }) }
    }

    /// Names the cache and, in spec 2, its networks. A long list is cut, so put the most important
    /// network first.
    pub fn pong<'n>(&mut self, product: &str, networks: impl IntoIterator<Item = &'n str>) {
        self.push(if self.is_spec_two() { "I|pong|" } else { "PONG " });
        push_text(&mut self.out, product);
        if self.is_spec_two() {
            // A name with a hyphen would read as two other networks.
            let asked = self.request.network();
            let names = networks.into_iter().filter(|&name| !name.contains('-') || name == asked);
            self.push_names(names, b'-');
        }
        self.end_line();
    }

    /// Lists the networks served. Spec 1 has no such line.
    pub fn networks<'n>(&mut self, networks: impl IntoIterator<Item = &'n str>) {
        if self.is_spec_two() {
            self.push("I|networks");
            self.push_names(networks.into_iter(), b'|');
            self.end_line();
        }
    }

    /// Says that the network is not served.
    pub fn network_not_served(&mut self) {
        self.line(if self.is_spec_two() {
            "I|net-not-supported"
        } else {
            "ERROR: Network not supported"
        });
    }

    /// Says how long to wait between requests. Spec 1 has no such line.
    pub fn access_period(&mut self, seconds: u64) {
        self.period("I|access|period|", seconds);
    }

    /// Says how long to wait between updates. Spec 1 has no such line.
    ///
    /// Call it only if [`Reply::verdict`] follows, since GnutellaBun reads the last `I|update` line
    /// as the outcome of its update.
    pub fn update_period(&mut self, seconds: u64) {
        self.period("I|update|period|", seconds);
    }

    /// Answers an update. A refusal is an `OK` with warnings, since Shareaza deletes a cache that
    /// twice answers without `OK`.
    pub fn verdict(&mut self, warnings: &[String]) {
        if !self.is_spec_two() {
            self.line("OK");
            for warning in warnings {
                self.push("WARNING: ");
                push_text(&mut self.out, warning);
                self.end_line();
            }
            return;
        }
        self.push("I|update|OK");
        for (index, warning) in warnings.iter().enumerate() {
            self.push(if index == 0 { "|WARNING|" } else { "; " });
            push_text(&mut self.out, warning);
        }
        self.end_line();
    }

    /// A warning outside an update. Spec 1 has no place for one: a list must hold nothing else.
    pub fn warning(&mut self, text: &'static str) {
        if self.is_spec_two() {
            self.push("I|WARNING|");
            self.line(text);
        }
    }

    /// Gives the counters.
    pub fn stats(&mut self, stats: Stats) {
        let (start, separator) = if self.is_spec_two() { ("I|stats|", "|") } else { ("", "\r\n") };
        for (before, count) in [
            (start, stats.requests),
            (separator, stats.requests_last_hour),
            (separator, stats.updates_last_hour),
        ] {
            self.push(before);
            push_number(&mut self.out, count);
        }
        self.end_line();
    }

    /// Lists up to [`MAX_HOSTS`] of the hosts that the caller can read.
    pub fn hosts(&mut self, hosts: impl IntoIterator<Item: Host>) {
        let start = self.out.len();
        let Request { ipv6, fields, .. } = *self.request;
        let mut line = Line::default();
        let mut listed = 0;
        let is_spec_two = self.is_spec_two();
        let with_details = is_spec_two && fields.any();
        for host in hosts {
            let addr = host.addr();
            if listed == MAX_HOSTS || addr.port() == 0 || (addr.is_ipv6() && !ipv6) {
                continue;
            }
            if is_spec_two {
                line.text("H|").addr(addr).text("|").number(host.age_s().min(MAX_AGE_S));
            } else {
                line.addr(addr);
            }
            if with_details {
                line.move_to(&mut self.out);
                self.push_details(host.details());
            }
            line.text(LINE_END).move_to(&mut self.out);
            listed += 1;
        }
        if self.is_spec_two() && self.out.len() == start {
            self.line("I|NO-HOSTS");
        }
    }

    /// Lists up to [`MAX_CACHES`] of the caches that the caller can read, each with its age in
    /// seconds. Repeats are left out, since GhostWhiteCrab refuses a cache that has any.
    pub fn caches<'u>(&mut self, caches: impl IntoIterator<Item = (&'u CacheUrl, u32)>) {
        let mut listed = [None; MAX_CACHES];
        let mut count = 0;
        for (url, age_s) in caches {
            if (url.is_https() && !self.request.https) || listed[..count].contains(&Some(url)) {
                continue;
            }
            if self.is_spec_two() {
                self.push("U|");
                self.push(url.as_str());
                self.out.push(b'|');
                push_number(&mut self.out, age_s);
                self.end_line();
            } else {
                self.line(url.as_str());
            }
            listed[count] = Some(url);
            count += 1;
            if count == MAX_CACHES {
                break;
            }
        }
        if self.is_spec_two() && count == 0 {
            self.line("I|NO-URL");
        }
    }

    /// The body. In spec 2 it is never empty.
    pub fn finish(mut self) -> Vec<u8> {
        if self.is_spec_two() && self.out.is_empty() {
            self.line("I|nothing");
        }
        self.out
    }

    /// Leaves a field empty if Shareaza would reject its value, since it then stops reading and
    /// counts a failure.
    fn push_details(&mut self, details: Details<'_>) {
        let wanted = self.request.fields;
        let cluster = details.cluster.filter(|text| wanted.cluster && is_cluster(text));
        let leaves = details.leaves.filter(|&count| wanted.leaves && count <= MAX_LEAVES);
        let vendor = details.vendor.filter(|code| wanted.vendor && code.as_str() != "FOXY");
        let uptime = details.uptime_s.filter(|time| wanted.uptime && VALID_UPTIME_S.contains(time));
        let max = details.max_leaves.filter(|&count| wanted.max_leaves && count <= MAX_LEAVES);

        self.push_field(cluster);
        self.push_number_field(leaves);
        self.push_field(vendor.as_ref().map(|code| code.as_str()));
        self.push_number_field(uptime);
        self.push_number_field(max);
        // Empty fields at the end of the line are left out.
        while self.out.last() == Some(&b'|') {
            self.out.pop();
        }
    }

    fn push_field(&mut self, text: Option<&str>) {
        self.out.push(b'|');
        self.push(text.unwrap_or_default());
    }

    fn push_number_field(&mut self, number: Option<impl Into<u64>>) {
        self.out.push(b'|');
        if let Some(number) = number {
            push_number(&mut self.out, number);
        }
    }

    fn push_names<'n>(&mut self, names: impl Iterator<Item = &'n str>, separator: u8) {
        let start = self.out.len();
        for (index, name) in names.enumerate() {
            if self.out.len() - start + name.len() > MAX_NETWORKS_LEN {
                break;
            }
            self.out.push(if index == 0 { b'|' } else { separator });
            // In lower case a name cannot hold the `OK` at which Shareaza stops reading.
            let name_start = self.out.len();
            push_text(&mut self.out, name);
            self.out[name_start..].make_ascii_lowercase();
        }
    }

    fn period(&mut self, prefix: &str, seconds: u64) {
        if self.is_spec_two() {
            self.push(prefix);
            push_number(&mut self.out, seconds);
            self.end_line();
        }
    }

    #[inline]
    fn is_spec_two(&self) -> bool {
        self.request.spec == Spec::Two
    }

    fn line(&mut self, text: &str) {
        self.push(text);
        self.end_line();
    }

    #[inline]
    fn push(&mut self, text: &str) {
        self.out.extend_from_slice(text.as_bytes());
    }

    #[inline]
    fn end_line(&mut self) {
        self.push(LINE_END);
    }
}

/// One `address:port` a line, as gtk-gnutella reads from `/list4`.
pub fn host_list(addrs: impl IntoIterator<Item = SocketAddr>) -> Vec<u8> {
    let mut out = Vec::with_capacity(512);
    let mut line = Line::default();
    for addr in addrs {
        line.addr(&addr).text(LINE_END).move_to(&mut out);
    }
    out
}
