use std::sync::Arc;

use nearpeer_wire::{
    NodeId,
    gnutella::{Body, Message},
    zp2p::{Batch, Listing, Part, ZoneBody, ZoneMessage},
};

use super::mesh::{Mesh, config, item};
use crate::*;

fn share(mesh: &mut Mesh, holders: &[(usize, &str)]) {
    for (node, name) in holders {
        mesh.tell(*node, |node, now| node.share(now, vec![item(name)]));
    }
}

fn queries_sent(mesh: &Mesh) -> usize {
    let is_query = |body: &Body| {
        matches!(body, Body::Query(_) | Body::Zone(ZoneMessage { body: ZoneBody::Query(_), .. }))
    };
    mesh.sent.iter().filter(|(.., message)| is_query(&message.body)).count()
}

#[test]
fn a_search_tries_the_table_then_a_bordercast_then_a_flood() {
    let mut mesh = Mesh::chain(10, |config| config);
    share(&mut mesh, &[(3, "near"), (6, "middle"), (9, "far")]);
    assert_eq!(
        (mesh.search(0, "near", Method::Auto), queries_sent(&mesh)),
        (vec![(3, Via::Zone)], 2)
    );
    assert_eq!(
        (mesh.search(0, "middle", Method::Auto), queries_sent(&mesh)),
        (vec![(6, Via::Bordercast)], 5)
    );
    assert_eq!(mesh.search(0, "middle", Method::ZoneTable), []);
    assert_eq!(mesh.search(0, "far", Method::Zone), []);
    assert_eq!(mesh.search(0, "far", Method::Auto), [(9, Via::Domain)]);
}

#[test]
fn with_full_lists_a_search_in_the_zone_costs_no_message() {
    let mut mesh = Mesh::chain(4, |config| Config { zone_digests: false, ..config });
    share(&mut mesh, &[(3, "near")]);
    assert_eq!(mesh.search(0, "near", Method::Auto), [(3, Via::Zone)]);
    assert_eq!(queries_sent(&mesh), 0);
}

#[test]
fn a_digest_that_matches_in_vain_only_delays_the_bordercast() {
    let mut mesh = Mesh::chain(7, |config| config);
    share(&mut mesh, &[(3, "grasp"), (6, "grass")]);
    assert_eq!(mesh.search(0, "grass", Method::Zone), [(6, Via::Bordercast)]);
}

#[test]
fn a_node_that_takes_only_lists_is_sent_no_digest_and_still_finds_everything() {
    let mut mesh = Mesh::chain(4, |config| config);
    share(&mut mesh, &[(1, "far")]);
    mesh.sent.clear();
    let older = mesh.attach(&[3], |config| Config { zone_digests: false, ..config });
    share(&mut mesh, &[(0, "farthest"), (2, "near"), (older, "mine")]);
    for (_, to, message) in &mesh.sent {
        let Body::Zone(ZoneMessage { body, .. }) = &message.body else { continue };
        let is_new = matches!(
            body,
            ZoneBody::Reach(_)
                | ZoneBody::Aadv { items: Listing::Digest(_), .. }
                | ZoneBody::Radv { content: Part { items: Listing::Digest(_), .. }, .. }
        );
        assert!(*to != older || !is_new, "{body:?}");
    }
    assert_eq!(mesh.node(older).zone().count(), 3);
    assert_eq!(mesh.search(older, "near", Method::Auto), [(2, Via::Zone)]);
    assert_eq!(
        mesh.search(older, "far", Method::Auto),
        [(3, Via::Bordercast), (4, Via::Bordercast)]
    );
    assert_eq!(mesh.search(1, "mine", Method::Auto), [(3, Via::Zone)]);
}

#[test]
fn a_zone_over_its_budget_shrinks_and_grows_again_when_there_is_room() {
    let mut mesh = Mesh::chain(3, |config| Config { zone_budget: 8, ..config });
    let outer: Vec<_> = (0..7).map(|_| mesh.attach(&[2], |config| config)).collect();
    assert_eq!((mesh.node(0).zone_radius(), mesh.node(0).zone().count()), (2, 2));
    for &node in &outer[1..] {
        mesh.tell(node, Overlay::shutdown);
        mesh.crash(node);
    }
    mesh.run(660);
    assert_eq!((mesh.node(0).zone_radius(), mesh.node(0).zone().count()), (3, 3));
}

#[test]
fn a_newcomer_starts_at_the_radius_of_the_listed_peers() {
    for (follow_list, listed, expected) in [(true, 2, 2), (true, 8, 3), (true, 1, 2), (false, 2, 3)]
    {
        let mut mesh = Mesh::chain(1, |config| config);
        let node = mesh.add(Config { follow_list, ..config("10.0.1.1", Role::Ultrapeer) });
        let mut peer = mesh.peer(0);
        peer.zone_radius = Some(listed);
        mesh.tell(node, |node, now| node.add_candidates(now, [peer]));
        assert_eq!(mesh.node(node).zone_radius(), expected);
    }
}

#[test]
fn a_border_node_passes_a_query_on_but_not_back_and_not_past_the_limit() {
    let mut mesh = Mesh::chain(14, |config| Config { bordercasts: 2, ..config });
    share(&mut mesh, &[(9, "second"), (10, "third")]);
    assert_eq!(
        (mesh.search(0, "second", Method::Zone), queries_sent(&mesh)),
        (vec![(9, Via::Bordercast)], 8)
    );
    assert_eq!((mesh.search(0, "third", Method::Zone), queries_sent(&mesh)), (vec![], 6));
}

#[test]
fn a_leaf_hands_its_items_and_its_queries_to_its_ultrapeer() {
    let mut mesh = Mesh::chain(7, |config| config);
    let leaf = mesh.add(Config {
        links: 1,
        remote_links: 0,
        revise: false,
        ..config("10.0.1.1", Role::Leaf)
    });
    mesh.introduce(leaf, &[0]);
    share(&mut mesh, &[(leaf, "mine"), (3, "near"), (6, "middle")]);
    assert_eq!(mesh.search(2, "mine", Method::ZoneTable), [(3, Via::Zone)]);
    assert_eq!(mesh.search(leaf, "near", Method::Auto), [(4, Via::Zone)]);
    assert_eq!(mesh.search(leaf, "middle", Method::Auto), [(7, Via::Bordercast)]);
    assert_eq!(mesh.search(leaf, "mine", Method::Auto), []);
}

#[test]
fn with_zones_and_domains_off_a_node_still_searches_and_gets_none_of_their_messages() {
    let mut mesh = Mesh::chain(2, |config| config);
    let plain = mesh.attach(&[1], |config| Config { zone_radius: 0, domains: None, ..config });
    share(&mut mesh, &[(0, "song"), (plain, "tune")]);
    assert!(
        !mesh
            .sent
            .iter()
            .any(|(_, to, m)| *to == plain && matches!(m.body, Body::Zone(_) | Body::Domain(_)))
    );
    assert_eq!(mesh.search(plain, "song", Method::Auto), [(2, Via::Flood)]);
    assert_eq!(mesh.search(0, "tune", Method::Auto), [(2, Via::Domain)]);
}

/// Has node 1 invent members behind itself, and supply `batches` times 200 items for each.
fn invent(mesh: &mut Mesh, members: u32, batches: usize) {
    let (now, liar) = (mesh.now, mesh.node(1).id());
    let victim = mesh.node(0);
    let link = victim.links().next().unwrap().0;
    let tell = |victim: &mut Overlay, node, body| {
        victim.handle_message(now, link, ZoneMessage { node, radius: 3, hops: 1, body }.into());
    };
    for number in 0..members {
        let node = NodeId(u128::from(number).to_le_bytes());
        tell(victim, node, ZoneBody::Iadv { version: 0, path: Arc::new([liar]), content: None });
    }
    let (addr, items) =
        ("10.9.9.9:1".parse().unwrap(), Listing::Items(Batch::new(vec![item("junk"); 200])));
    while let Some(action) = victim.poll_action() {
        let Action::Send(_, Message { body: Body::Zone(want), .. }) = action else {
            continue;
        };
        for index in 0..batches {
            let content = Part {
                first: index == 0,
                last: index + 1 == batches,
                leaf: false,
                addr,
                items: items.clone(),
            };
            tell(victim, want.node, ZoneBody::Radv { version: 0, content });
        }
    }
}

#[test]
fn a_silent_member_expires_after_ten_minutes_and_an_idle_one_does_not() {
    let mut mesh = Mesh::chain(2, |config| config);
    invent(&mut mesh, 1, 1);
    mesh.run(590);
    assert_eq!(mesh.node(0).zone().count(), 2);
    mesh.run(45);
    assert_eq!(mesh.node(0).zone().count(), 1);
    mesh.run(3000);
    assert_eq!(mesh.node(0).zone().count(), 1);
}
