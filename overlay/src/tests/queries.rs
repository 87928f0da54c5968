use nearpeer_wire::gnutella::Body;

use super::mesh::{Mesh, config, item};
use crate::*;

fn hops_of_hits(mesh: &mut Mesh, node: usize, words: &str) -> Vec<u8> {
    mesh.search(node, words, Method::Flood).into_iter().map(|(hops, _)| hops).collect()
}

#[test]
fn a_query_reaches_as_far_as_its_ttl_and_hits_come_back() {
    let mut mesh = Mesh::chain(10, |config| config);
    for node in [3, 7, 8] {
        mesh.tell(node, |node, now| node.share(now, vec![item("Café.ogg"), item("tea.ogg")]));
    }
    assert_eq!(hops_of_hits(&mut mesh, 0, "CAFE"), [3, 7]);
}

#[test]
fn a_leaf_answers_but_does_not_relay() {
    let mut mesh = Mesh::new();
    let passive =
        |ip| Config { links: 1, remote_links: 0, max_links: 0, ..config(ip, Role::Ultrapeer) };
    let [a, b] = ["10.0.0.1", "10.0.0.2"].map(|ip| mesh.add(passive(ip)));
    let leaf = mesh.add(config("10.0.0.3", Role::Leaf));
    mesh.introduce(leaf, &[a, b]);
    assert_eq!(mesh.neighbours(leaf).len(), 2);
    for node in [leaf, b] {
        mesh.tell(node, |node, now| node.share(now, vec![item("song")]));
    }
    assert_eq!(hops_of_hits(&mut mesh, a, "song"), [1]);
}

#[test]
fn in_a_mesh_each_node_relays_and_answers_once() {
    let mut mesh = Mesh::new();
    for index in 0..5 {
        mesh.add(config(&format!("10.0.0.{}", index + 1), Role::Ultrapeer));
        mesh.introduce(index, &(0..index).collect::<Vec<_>>());
        mesh.tell(index, |node, now| node.share(now, vec![item("song")]));
    }
    assert_eq!(hops_of_hits(&mut mesh, 0, "song").len(), 4);
    assert_eq!(
        mesh.sent.iter().filter(|(.., m)| matches!(m.body, Body::Query(_))).count(),
        4 + 4 * 3
    );
}

#[test]
fn a_flood_of_queries_is_not_passed_on() {
    let mut mesh = Mesh::chain(3, |config| config);
    for _ in 0..1000 {
        mesh.tell(0, |node, now| node.search(now, "song", Method::Flood));
    }
    let relayed =
        mesh.sent.iter().filter(|(from, _, m)| *from == 1 && matches!(m.body, Body::Query(_)));
    assert_eq!(relayed.count(), 150);
}
