//! What the deployed clients ask, and how they read the reply.

use std::{net::SocketAddr, ops::RangeInclusive, time::Duration};

use nearpeer_rir::Scope;

use super::{
    Findings, G1, G2, Trial,
    exchange::Style::{Modern, Old, UntilClosed},
    reply::{Reply, field, ipv4_host, is_http, is_spec_two, starts},
};

pub const GTK_GNUTELLA: &str = "gtk-gnutella";
pub const MAY_FOLLOW_REDIRECTS: [&str; 4] = ["Shareaza", "GnutellaBun", "WireShare", "MLDonkey"];
const SHAREAZA_FLAGS: &str = "getleaves=1&getnetworks=1&getclusters=0&getvendors=1&getuptime=1";

pub(super) fn trials(network: &str) -> Vec<Trial> {
    let trial =
        |program, style, rules, query: &str| Trial { program, query: query.into(), style, rules };
    let raza = |query| trial("Shareaza", Modern, shareaza, &format!("{query}&{SHAREAZA_FLAGS}"));
    match network {
        G1 => vec![
            raza("get=1&hostfile=1&net=gnutella&client=RAZA&version=2.7.10.2"),
            raza("get=1&urlfile=1&net=gnutella&client=RAZA&version=2.7.10.2"),
            trial(
                "GnutellaBun",
                Modern,
                gnutella_bun,
                "get=1&net=gnutella&ping=1&client=GBUN&version=GnutellaBun%2F1.0.0",
            ),
            trial("WireShare", Modern, wireshare, "get=1&net=gnutella&client=WSHR&version=6.0"),
            trial("Phex", Modern, phex_ping, "ping=1&client=PHEX&version=3.4.2"),
            trial("Phex", Modern, host_file, "hostfile=1&client=PHEX&version=3.4.2"),
            trial("Phex", Modern, url_file, "urlfile=1&client=PHEX&version=3.4.2"),
            trial("giFT", Old, gift_hosts, "hostfile=1&client=GIFT&version=0.0.11"),
            trial("giFT", Old, url_file, "urlfile=1&client=GIFT&version=0.0.11"),
            trial("MLDonkey", Old, host_file, "hostfile=1&client=MLDK&version=2.5"),
            trial("MLDonkey", Old, mldonkey_urls, "urlfile=1&client=MLDK&version=2.5"),
        ],
        G2 => vec![
            raza("get=1&hostfile=1&net=gnutella2&ping=1&pv=4&client=RAZA2.7.10.2"),
            raza("get=1&urlfile=1&net=gnutella2&ping=1&pv=4&client=RAZA2.7.10.2"),
            trial(GTK_GNUTELLA, UntilClosed, gtk_gnutella, "get=1&net=gnutella2&client=GTKG1.2.3"),
        ],
        _ => Vec::new(),
    }
}

fn shareaza(reply: &Reply, network: &str, found: &mut Findings) {
    let is_within = |text: &str, range: RangeInclusive<u32>| {
        text.is_empty() || text.parse().is_ok_and(|number| range.contains(&number))
    };
    let is_usable = |line: &&str| {
        ipv4_host(field(line, 1)).is_some()
            && field(line, 2).parse::<u64>().is_ok()
            && is_within(field(line, 4), 0..=2047)
            && field(line, 5) != "FOXY"
            && is_within(field(line, 6), 61..=31_535_999)
            && is_within(field(line, 7), 0..=2047)
    };
    let is_bare = |line: &&str| ipv4_host(line).is_some() || is_http(line);
    let has_bare = reply.lines().any(|line| is_bare(&line));
    found.break_if(network == G1 && reply.has_pong(), "a pong in a Gnutella get is a failure");
    found.break_at(reply.lists_without(network), "its network is not named");
    let unusable = reply.starting("H|").filter(|line| !is_usable(line));
    found.break_at(unusable, "it needs IPv4, a port, an age and fields in range, and stops at");
    let unknown = reply.lines().filter(|line| !is_spec_two(line) && !is_bare(line));
    found.break_at(unknown, "a line of unknown type is a failure");
    let fatal = reply.starting("I|force|remove").chain(reply.starting("I|update|warning|bad url"));
    found.break_at(fatal, "it deletes the cache on");
    found.break_if(network == G2 && has_bare, "spec 1 lines make it use the cache for G1 only");
    let has_host = reply.starting("H|").any(|line| is_usable(&line));
    found.break_if(
        !(has_host || has_bare || reply.has("U|http://")),
        "no usable host and no URL is a failure, and two in a row delete the cache",
    );
}

fn gtk_gnutella(reply: &Reply, _: &str, found: &mut Findings) {
    let body = &reply.body;
    found.break_at(reply.starting("ERROR"), "it drops the cache on");
    found.break_if(body.lines().any(|line| line.len() > 1024), "a line over 1 KB drops the cache");
    found.break_if(body.lines().count() >= 150, "150 lines stop its use of caches until a restart");
    found.break_if(reply.left_open, "the connection stays open, and it waits for the close");
    found.break_if(reply.lines().any(|line| line.contains('\r')), "CR alone does not end a line");
    let only_bare = !reply.has("H|") && !reply.listing().hosts.is_empty();
    found.break_if(only_bare, "it ignores hosts that are not in H lines");
    found.note_if(!body.is_empty() && !body.ends_with('\n'), "the last line has no LF and is lost");
    let ageless = reply.starting("U|").any(|line| line.split('|').count() < 3);
    found.note_if(ageless, "it ignores U lines without an age");
}

fn gnutella_bun(reply: &Reply, _: &str, found: &mut Findings) {
    found.break_if(!reply.lines().any(is_spec_two), "it needs spec 2: there is no I, H or U line");
    found.break_if(reply.took > Duration::from_secs(5), "it gives up after 5 seconds");
    found.break_at(reply.starting("I|net-not-supported"), "its network is refused");
    let is_skipped = |host: &SocketAddr| host.is_ipv6() || Scope::of(host.ip()) != Scope::Public;
    let skips = reply.listing().hosts.iter().any(is_skipped);
    found.note_if(skips, "it skips the hosts that are IPv6 or not public");
}

fn wireshare(reply: &Reply, _: &str, found: &mut Findings) {
    let entries = || reply.starting("H|").chain(reply.starting("U|"));
    found.break_at(reply.starting("ERROR").chain(reply.starting("I|net-not")), "it is refused");
    found.break_if(!reply.lines().any(is_spec_two), "it needs spec 2: there is no I, H or U line");
    found.break_at(entries().filter(|line| line.starts_with(['h', 'u'])), "it needs upper case");
    found.break_at(entries().filter(|line| line.contains(',')), "a comma breaks the line");
    let unread = reply.body.lines().skip_while(|line| !line.is_empty());
    let lost = unread.filter(|line| starts(line, "H|") || starts(line, "U|"));
    found.break_at(lost, "it stops at a blank line, before");
    found.note_if(
        reply.starting("H|").count() < 10,
        "fewer than 10 hosts are listed, so it asks another cache too",
    );
}

fn phex_ping(reply: &Reply, _: &str, found: &mut Findings) {
    found.break_if(!reply.body.starts_with("PONG"), "the reply to a ping must start with PONG");
}

/// A spec 1 list may be empty, but not all unreadable.
fn spec_one_list(reply: &Reply, found: &mut Findings, name: &str, is_entry: fn(&str) -> bool) {
    if reply.has("ERROR") {
        found.break_at(reply.starting("ERROR"), &format!("{name} is refused"));
    } else if !reply.lines().any(is_entry) {
        found.break_at(reply.lines(), &format!("no line of {name} can be read"));
    }
}

fn host_file(reply: &Reply, _: &str, found: &mut Findings) {
    spec_one_list(reply, found, "hostfile", |line| ipv4_host(line).is_some());
}

fn url_file(reply: &Reply, _: &str, found: &mut Findings) {
    spec_one_list(reply, found, "urlfile", is_http);
}

fn gift_hosts(reply: &Reply, network: &str, found: &mut Findings) {
    found.break_if(reply.body.len() > 64 * 1024, "it reads at most 64 KB");
    host_file(reply, network, found);
}

fn mldonkey_urls(reply: &Reply, _: &str, found: &mut Findings) {
    found.break_at(reply.lines().filter(|line| !starts(line, "http")), "it would store as a URL");
}
