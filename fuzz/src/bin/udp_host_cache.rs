//! A ping means the same when written again, and the hosts of a pong survive being passed on.
#![no_main]

use std::net::SocketAddr;

use libfuzzer_sys::fuzz_target;
use nearpeer_wire::{api::Family, gnutella::Header, uhc::Ping};

fuzz_target!(|payload: &[u8]| {
    // The header is made here, since few mutations would keep its length field right.
    let (guid, Ok(length)) = ([7; 16], payload.len().try_into()) else { return };
    let datagram =
        |kind| [&Header { guid, kind, ttl: 1, hops: 0, length }.to_bytes()[..], payload].concat();
    let mut out = Vec::new();
    if let Some(ping) = Ping::decode(&datagram(0)) {
        ping.encode(&mut out);
        assert_eq!(Ping::decode(&out), Some(ping));
    }

    let ping = Ping { guid, family: Family::Any, wants_address: true };
    let Some((mut hosts, _)) = ping.read_answer(&datagram(1)) else { return };
    hosts.truncate(50);
    hosts.sort_by_key(SocketAddr::is_ipv6);
    let asker = "192.0.2.7:6346".parse().unwrap();
    ping.answer(&mut out, (asker, "a.example"), asker, hosts.iter().copied());
    assert_eq!(ping.read_answer(&out), Some((hosts, Some(asker))));
});
