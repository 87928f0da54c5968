use std::collections::BTreeSet;

use nearpeer_wire::gnutella::Body;

use super::mesh::{Mesh, item};
use crate::*;

fn leaders(mesh: &mut Mesh) -> Vec<usize> {
    mesh.live().into_iter().filter(|node| mesh.node(*node).domain().unwrap().hops == 0).collect()
}

#[test]
fn a_newcomer_founds_a_domain_when_the_super_node_is_too_far_or_the_domain_full() {
    assert_eq!(leaders(&mut Mesh::chain(5, |config| config)), [0]);
    let near = Some(DomainRules { max_hops: 1, max_members: 4, ..DomainRules::default() });
    assert_eq!(
        leaders(&mut Mesh::chain(6, |config| Config { domains: near, ..config })),
        [0, 2, 4]
    );
    let small = Some(DomainRules { max_members: 3, ..DomainRules::default() });
    assert_eq!(
        leaders(&mut Mesh::chain(7, |config| Config { domains: small, ..config })),
        [0, 3, 6]
    );
}

#[test]
fn the_literal_rule_with_many_ids_makes_every_node_a_super_node() {
    let literal = |ids| Some(DomainRules { literal_ids: Some(ids), ..DomainRules::default() });
    assert_eq!(
        leaders(&mut Mesh::chain(5, |config| Config { domains: literal(1 << 30), ..config })).len(),
        5
    );
    assert_eq!(
        leaders(&mut Mesh::chain(5, |config| Config { domains: literal(1), ..config })),
        [0]
    );
}

/// Node 0 leads; node 2 has the highest degree among its neighbours.
fn star() -> Mesh {
    let mut mesh = Mesh::chain(2, |config| config);
    for others in [&[0, 1][..], &[0, 2], &[2]] {
        mesh.attach(others, |config| config);
    }
    assert_eq!(leaders(&mut mesh), [0]);
    mesh
}

#[test]
fn a_leaving_super_node_hands_over_at_once_to_its_best_linked_neighbour() {
    let mut mesh = star();
    let group = mesh.node(0).domain().unwrap().id.group;
    mesh.tell(0, Overlay::shutdown);
    mesh.crash(0);
    assert_eq!(leaders(&mut mesh), [2]);
    assert_eq!(
        mesh.node(4).domain().map(|domain| (domain.id.group, domain.term)),
        Some((group, 1))
    );
}

#[test]
fn after_a_crash_the_claimant_of_highest_degree_wins() {
    let mut mesh = star();
    mesh.crash(0);
    let links: Vec<_> = (1..=3)
        .map(|node| {
            mesh.node(node).links().find(|(_, l)| l.addr.to_string() == "10.0.0.1:6346").unwrap().0
        })
        .collect();
    for (node, link) in (1..=3).zip(links) {
        let now = mesh.now;
        mesh.node(node).handle_closed(now, link, LinkEnd::Lost);
    }
    mesh.settle();
    // All three claim before any hears of another.
    mesh.pace = 0;
    mesh.run(4);
    mesh.pace = usize::MAX;
    mesh.settle();
    assert_eq!(leaders(&mut mesh), [2]);
}

#[test]
fn a_super_node_that_stops_answering_is_replaced() {
    let mut mesh = star();
    mesh.crash(0);
    mesh.run(130);
    assert_eq!(leaders(&mut mesh).len(), 1);
}

fn sizes(mesh: &mut Mesh) -> Vec<usize> {
    let ids: Vec<_> =
        mesh.live().into_iter().map(|node| mesh.node(node).domain().unwrap().id).collect();
    let size = |leader| ids.iter().filter(|id| **id == ids[leader]).count();
    leaders(mesh).into_iter().map(size).collect()
}

#[test]
fn two_small_domains_that_meet_become_one() {
    let mut mesh = Mesh::chain(3, |config| config);
    let other = mesh.attach(&[], |config| config);
    mesh.attach(&[other], |config| config);
    assert_eq!(sizes(&mut mesh), [3, 2]);
    mesh.attach(&[1, other], |config| config);
    mesh.run(60);
    assert_eq!(sizes(&mut mesh), [6]);
}

#[test]
fn a_small_domain_beside_a_full_one_takes_members_from_it() {
    let rules = Some(DomainRules { max_members: 12, ..DomainRules::default() });
    let of_twelve = |config| Config { domains: rules, ..config };
    let mut mesh = Mesh::chain(1, of_twelve);
    for _ in 1..12 {
        mesh.attach(&[0], of_twelve);
    }
    mesh.attach(&[1, 2, 3, 4], of_twelve);
    mesh.run(60);
    let sizes = sizes(&mut mesh);
    assert!(sizes.len() == 2 && sizes.iter().all(|size| *size >= 3), "{sizes:?}");
}

#[test]
fn in_a_sparse_overlay_a_query_enters_every_domain_and_stops_at_a_match() {
    let small = Some(DomainRules { max_members: 3, ..DomainRules::default() });
    let mut mesh = Mesh::chain(9, |config| Config { domains: small, ..config });
    assert_eq!(leaders(&mut mesh), [0, 3, 6]);
    let reached = |mesh: &mut Mesh, from| {
        mesh.search(from, "song", Method::Domain);
        mesh.sent
            .iter()
            .filter(|(.., m)| matches!(m.body, Body::Query(_)))
            .map(|(_, to, _)| *to)
            .collect::<BTreeSet<_>>()
    };
    assert_eq!(reached(&mut mesh, 0), (1..=8).collect());
    assert_eq!(reached(&mut mesh, 8), (0..=7).collect());
    mesh.tell(2, |node, now| node.share(now, vec![item("song")]));
    assert_eq!(reached(&mut mesh, 0), (1..=2).collect());
}
