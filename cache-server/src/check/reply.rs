//! A reply as it came, line by line: nothing is forgiven here.

use std::{
    net::{IpAddr, SocketAddrV4},
    time::Duration,
};

use nearpeer_wire::{CacheUrl, gwc::Listing};

/// How caches word the refusal of a caller that has asked too often.
const LOCK_OUTS: [&str; 6] =
    ["too early", "too soon", "too often", "too many requests", "rate limit", "rate-limit"];

#[derive(Debug, Default)]
pub struct Reply {
    pub status: u16,
    /// The lines before the body, the blank one included.
    pub head_lines: usize,
    pub chunked: bool,
    pub left_open: bool,
    pub took: Duration,
    pub body: String,
}

impl Reply {
    /// Those that are not blank.
    pub fn lines(&self) -> impl Iterator<Item = &str> + Clone {
        self.body.lines().map(str::trim).filter(|line| !line.is_empty())
    }

    /// The lines that start with `prefix`, in any case.
    pub fn starting<'a>(&'a self, prefix: &'a str) -> impl Iterator<Item = &'a str> + Clone {
        self.lines().filter(move |line| starts(line, prefix))
    }

    pub fn has(&self, prefix: &str) -> bool {
        self.starting(prefix).next().is_some()
    }

    pub fn has_pong(&self) -> bool {
        self.has("I|pong") || self.has("PONG")
    }

    pub fn has_named_pong(&self) -> bool {
        self.listing().pong.is_some_and(|name| !name.is_empty())
    }

    /// The lines that list networks and leave `network` out.
    pub fn lists_without<'a>(&'a self, network: &'a str) -> impl Iterator<Item = &'a str> {
        self.starting("I|").filter(move |line| {
            let named = Listing::parse(line.as_bytes()).networks;
            !named.is_empty() && !named.iter().any(|name| name == network)
        })
    }

    /// The words with which the cache turns away a caller that has asked too often, if it does.
    pub fn lock_out(&self) -> Option<&str> {
        let says_so = |line: &&str| {
            let line = line.to_ascii_lowercase();
            LOCK_OUTS.iter().any(|words| line.contains(words))
        };
        if self.status == 429 {
            return Some("HTTP status 429");
        }
        self.lines().filter(|line| !starts(line, "H|") && !starts(line, "U|")).find(says_so)
    }

    /// What a forgiving reader makes of it.
    pub fn listing(&self) -> Listing {
        Listing::parse(self.body.as_bytes())
    }
}

pub fn starts(line: &str, prefix: &str) -> bool {
    line.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix))
}

/// Empty if the line has no such field. The type letter is field 0.
pub fn field(line: &str, index: usize) -> &str {
    line.split('|').nth(index).unwrap_or("")
}

pub fn is_spec_two(line: &str) -> bool {
    ["I|", "H|", "U|"].iter().any(|kind| starts(line, kind))
}

pub fn ipv4_host(text: &str) -> Option<SocketAddrV4> {
    text.parse().ok().filter(|addr: &SocketAddrV4| addr.port() != 0)
}

pub fn is_http(text: &str) -> bool {
    starts(text, "http://")
}

pub fn has_dns_name(url: &str) -> bool {
    url.parse::<CacheUrl>()
        .is_ok_and(|url| url.host().contains('.') && url.host().parse::<IpAddr>().is_err())
}
