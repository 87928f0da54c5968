//! Two dozen nodes and a cache.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::SocketAddr,
};

use nearpeer_rir::{Am, Region};
use nearpeer_tests::eventually;
use serde_json::Value;

use crate::process::{NodeProcess, addr_of, cache, command, objects};

const SUBNETS: usize = 4;
const NODES: usize = 24;
const LINKS: usize = 4;

/// Whether every link leads to a live node that knows of it, none is short of links, and all of
/// them hang together.
fn is_whole(nodes: &[NodeProcess]) -> bool {
    let links: BTreeMap<_, _> = nodes.iter().map(|node| (node.addr(), node.links())).collect();
    let is_sound = links.iter().all(|(addr, own)| {
        own.len() >= LINKS
            && own.keys().all(|other| links.get(other).is_some_and(|back| back.contains_key(addr)))
    });
    if !is_sound {
        return false;
    }
    let (mut reached, mut pending) = (BTreeSet::new(), vec![nodes[0].addr()]);
    while let Some(addr) = pending.pop() {
        if reached.insert(addr) {
            pending.extend(links[&addr].keys());
        }
    }
    reached.len() == nodes.len()
}

/// Over the chosen links of each node.
fn mean_am(nodes: &[NodeProcess], chosen: impl Fn(&NodeProcess) -> Vec<Value>) -> f64 {
    let mut ams = Vec::new();
    for node in nodes {
        let own = node.addr().ip();
        let am = |link| Am::between(own, Region::Private, addr_of(link).ip(), Region::Private);
        ams.extend(chosen(node).iter().map(|link| f64::from(am(link).get())));
    }
    ams.iter().sum::<f64>() / ams.len() as f64
}

fn all_answer_a_search(nodes: &[NodeProcess], url: &str) -> bool {
    let found = command(&["search", "--cache", url, "--json", "--wait", "1s", "CAFE", "menu"]);
    let answered: BTreeSet<SocketAddr> = objects(&found.stdout).iter().map(addr_of).collect();
    found.code == Some(0) && answered == nodes.iter().map(NodeProcess::addr).collect()
}

#[test]
fn the_overlay_connects_draws_closer_answers_and_heals() {
    let (server, url) = cache();
    let links = LINKS.to_string();
    let quick = ["--swap-interval", "300ms", "--ping-interval", "1s"];
    let flags = [&["--cache", &url, "--routing", "am", "--links", &links][..], &quick].concat();

    // The subnets take turns, so that early nodes find only far ones, and have links to revise.
    let mut nodes = Vec::new();
    let mut first_links = BTreeMap::new();
    for number in 0..NODES {
        let ip = format!("127.{}.0.{}", 1 + number % SUBNETS, 1 + number / SUBNETS);
        let node = NodeProcess::run(&ip, &flags, &[&format!("Café menu {number}.txt")]);
        eventually("the node has joined", || {
            server.count("gnutella") > number as u64 && (number == 0 || !node.links().is_empty())
        });
        nodes.push(node);
    }
    eventually("the overlay is whole", || is_whole(&nodes));
    for node in &nodes {
        let ups = node.events("link_up");
        let first: Vec<_> = ups.iter().take(LINKS).map(|event| event["link"].clone()).collect();
        first_links.insert(node.addr(), first);
    }

    let is_near = |link: &Value| link["remote"] == false;
    let before = mean_am(&nodes, |node| {
        first_links[&node.addr()].iter().filter(|link| is_near(link)).cloned().collect()
    });
    let now = || mean_am(&nodes, |node| node.links().into_values().filter(is_near).collect());
    eventually("every near link stays within its subnet", || now() == 3.0 && is_whole(&nodes));
    println!("mean AM of near links: {before:.2} at first, {:.2} after revision", now());
    assert!(before < 2.8, "the first links left little to revise: {before}");
    assert!(nodes.iter().any(|node| node.has_dropped_a_link("swapped")));

    eventually("every node answers a search", || all_answer_a_search(&nodes, &url));

    // Dropping kills, so there is no bye and the cache goes on listing the dead.
    let nodes: Vec<_> =
        nodes.into_iter().enumerate().filter(|(at, _)| at % 3 != 0).map(|(_, node)| node).collect();
    eventually("the overlay has healed", || is_whole(&nodes));
    eventually("every survivor answers a search", || all_answer_a_search(&nodes, &url));
}
