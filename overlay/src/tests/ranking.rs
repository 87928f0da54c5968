//! Link choice with a cache that ranks by latency.

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use nearpeer_wire::{
    Peer,
    gnutella::{Handshake, StartLine},
};

use super::mesh::config;
use crate::{Action, Config, LinkId, Overlay, Role, routing::keep_order};

fn addr(site: u8) -> SocketAddr {
    ([10, site, 0, 1], 6346).into()
}

fn dials(node: &mut Overlay) -> Vec<(LinkId, SocketAddr)> {
    let dial = |action| match action {
        Action::Connect(link, addr) => Some((link, addr)),
        _ => None,
    };
    std::iter::from_fn(|| node.poll_action()).filter_map(dial).collect()
}

#[test]
fn a_node_dials_in_the_caches_order_until_a_link_proves_slow() {
    for (second_ms, replacements) in [(6, vec![]), (90, vec![addr(1)])] {
        let start = Instant::now();
        let settings = Config { links: 2, remote_links: 0, ..config("10.0.0.1", Role::Ultrapeer) };
        let swap_interval = settings.swap_interval;
        let mut node = Overlay::new(settings, 1, start);
        let mut peers = [3, 2, 1].map(|site| {
            let mut peer = Peer::new(addr(site));
            peer.distance_km = Some(100 * u32::from(site));
            peer
        });
        keep_order(addr(0).ip(), &mut peers, true);
        node.add_candidates(start, peers);
        let first = dials(&mut node);
        assert_eq!(Vec::from_iter(first.iter().map(|(_, addr)| *addr)), [addr(3), addr(2)]);

        first.iter().for_each(|(link, _)| node.handle_connected(start, *link));
        for ((link, _), ms) in first.into_iter().zip([5, second_ms]) {
            let reply =
                Handshake { start: StartLine::Status(200, "OK".into()), ..Handshake::default() };
            node.handle_handshake(start + Duration::from_millis(ms), link, reply);
        }
        node.handle_timeout(start + swap_interval);
        let later: Vec<_> = dials(&mut node).into_iter().map(|(_, addr)| addr).collect();
        assert_eq!(later, replacements);
    }
}
