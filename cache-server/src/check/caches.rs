//! How the deployed caches test a URL before they list it.

use std::collections::BTreeSet;

use nearpeer_rir::Scope;

use super::{
    Findings, G1, Trial,
    exchange::Style::{HalfClosing, Old},
    reply::{Reply, field, has_dns_name, ipv4_host, is_http, starts},
};

pub const CRAB: &str = "GhostWhiteCrab";
const SKULLS: &str = "Skulls";
const BEACON: &str = "Beacon Cache";
const CACHECHU: &str = "Cachechu";

pub(super) fn trials(network: &str) -> Vec<Trial> {
    let trial = |program, style, rules, query| Trial { program, query, style, rules };
    let skulls_query = "ping=1&multi=1&getnetworks=1&pv=2&client=SKLL&version=0.3.6&cache=1";
    let crab = format!("client=TEST&version=Crab-1.0.0&net={network}&pv=3");
    let beacon = format!("client=TEST&version=BCII%200.8.0.1&getnetworks=1&cache=1&net={network}");
    let cachechu = format!("net={network}&client=TEST&version=Cachechu+1.6");
    vec![
        trial(SKULLS, Old, skulls, skulls_query.to_owned()),
        trial(CRAB, HalfClosing, crab_ping, format!("ping=1&{crab}")),
        trial(CRAB, HalfClosing, crab_urls, format!("urlfile=1&{crab}")),
        trial(BEACON, Old, beacon_ping, format!("{beacon}&ping=1")),
        trial(BEACON, Old, beacon_get, format!("{beacon}&get=1&hostfile=1")),
        trial(CACHECHU, Old, cachechu_ping, format!("ping=1&{cachechu}")),
        trial(CACHECHU, Old, cachechu_lines, format!("get=1&{cachechu}")),
    ]
}

/// Skulls names no network at first, and gnutella2 if that is refused.
pub fn asks_again(program: &str, reply: &Reply) -> bool {
    let error = reply.listing().error.unwrap_or_default();
    program == SKULLS && error.to_ascii_lowercase().contains("network not supported")
}

fn skulls(reply: &Reply, network: &str, found: &mut Findings) {
    let is_pong = |line: &str| starts(line, "I|pong") || starts(line, "PONG");
    let is_early = reply.body.lines().take(64usize.saturating_sub(reply.head_lines)).any(is_pong);
    if !is_early || !reply.has_named_pong() {
        return found
            .break_if(true, "it needs a named pong in the first 64 lines, headers included");
    }
    let named = reply.listing().networks;
    let shared = if named.is_empty() { network == G1 } else { named.iter().any(|n| n == network) };
    found.break_if(!shared, "the pong does not name this network, so it is not filed under it");
}

fn crab_ping(reply: &Reply, _: &str, found: &mut Findings) {
    found.break_if(!reply.body.starts_with("PONG"), "the reply to a ping must start with PONG");
}

fn crab_urls(reply: &Reply, _: &str, found: &mut Findings) {
    let read = reply.lines().take_while(|line| !starts(line, "U|") || is_http(field(line, 1)));
    let urls = read.map(|line| if starts(line, "U|") { field(line, 1) } else { line });
    let (urls, mut seen) = (urls.filter(|url| is_http(url)), BTreeSet::new());
    let count = urls.clone().count();
    found.break_at(urls.filter(|url| !seen.insert(*url)), "a URL is listed twice");
    found.break_if(count == 0, "it needs a list of http:// URLs, and there is none");
    found.note_if(
        (1..4).contains(&count),
        "fewer than 4 caches are listed, so it must already trust one of them",
    );
    let is_public = |line: &str| {
        ipv4_host(field(line, 1))
            .is_some_and(|host| Scope::of((*host.ip()).into()) == Scope::Public)
    };
    found.break_at(reply.starting("H|").filter(|line| !is_public(line)), "a host is not public");
    found.break_at(reply.starting("I|net-not-supported"), "the network is refused");
}

fn beacon_ping(reply: &Reply, network: &str, found: &mut Findings) {
    found.break_if(!reply.has_named_pong(), "it needs a named pong");
    found.break_at(reply.lists_without(network), "the network is not named");
    found.break_if(reply.has("H|") || reply.has("U|"), "the reply to a ping must hold no list");
}

fn beacon_get(reply: &Reply, _: &str, found: &mut Findings) {
    found.break_if(reply.has_pong(), "the reply to a get must hold no pong");
    let unusable = reply.starting("H|").filter(|line| ipv4_host(field(line, 1)).is_none());
    found.break_at(unusable, "a host is not IPv4 with a port");
    found.break_if(reply.has("U|") && !reply.has("U|http://"), "no U line is http://");
}

fn cachechu_ping(reply: &Reply, network: &str, found: &mut Findings) {
    found.break_if(!reply.has_named_pong(), "it needs a named pong");
    cachechu_lines(reply, network, found);
}

fn cachechu_lines(reply: &Reply, _: &str, found: &mut Findings) {
    let is_readable = |line: &str| {
        let (entry, age) = (field(line, 1), field(line, 2).parse::<u64>());
        match field(line, 0) {
            "I" | "i" => true,
            "H" | "h" => ipv4_host(entry).is_some() && age.is_ok_and(|age| age <= 259_200),
            "U" | "u" => is_http(entry) && has_dns_name(entry) && age.is_ok(),
            _ => starts(line, "PONG"),
        }
    };
    found.break_at(
        reply.lines().filter(|line| !is_readable(line)),
        "it accepts only information (I) lines, IPv4 hosts up to 3 days old, and http:// URLs with a DNS name and an age",
    );
}
