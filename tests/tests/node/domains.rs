//! SAOIBD between real processes.

use nearpeer_tests::{Server, eventually};
use serde_json::Value;

use crate::process::{NodeProcess, addr_of, cache};

/// The super node, where all agree on one domain, one of them leads it, and the cache says so too.
fn agreed_super_node(nodes: &[NodeProcess], server: &Server) -> Option<usize> {
    let domain = nodes[0].domain()?["id"].clone();
    let listed = server.peers("127.0.0.1", "count=20");
    let agrees = |node: &NodeProcess| {
        let says_so = |entry: &Value| {
            addr_of(entry) == node.addr() && entry["domain"] == domain && entry["zone_radius"] == 2
        };
        node.domain().is_some_and(|own| own["id"] == domain) && listed.iter().any(says_so)
    };
    let leads = |node: &NodeProcess| node.events("started")[0]["id"] == domain["super_node"];
    nodes.iter().position(leads).filter(|_| nodes.iter().all(agrees))
}

#[test]
fn a_super_node_that_dies_or_leaves_is_replaced_and_the_cache_repeats_it() {
    let (server, url) = cache();
    let quick = ["--domain-wait", "500ms", "--update-interval", "250ms"];
    let flags = [&["--cache", &url, "--zone-radius", "2"][..], &quick].concat();
    let mut nodes = Vec::new();
    let settled = |nodes: &[NodeProcess], what| {
        let mut super_node = None;
        eventually(what, || {
            super_node = agreed_super_node(nodes, &server);
            super_node.is_some()
        });
        super_node.unwrap()
    };
    for number in 1..=5 {
        nodes.push(NodeProcess::run(&format!("127.53.0.{number}"), &flags, &["file"]));
        eventually("it is listed", || server.count("gnutella") == number);
        if number > 1 {
            eventually("it has a domain", || nodes.iter().all(|node| node.domain().is_some()));
        }
    }
    // Dropping kills.
    drop(nodes.remove(settled(&nodes, "there is one domain")));
    let second = nodes.remove(settled(&nodes, "a super node is elected"));
    assert_eq!(second.terminate().code, Some(0));
    settled(&nodes, "the role is handed over");
}
