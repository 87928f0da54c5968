//! ZP2P between real processes.

use std::{fs, time::Duration};

use nearpeer_client::{
    Node,
    node::{Method, Role, Via},
};
use nearpeer_tests::eventually;
use nearpeer_wire::{
    gnutella::Body,
    zp2p::{ZoneBody, ZoneMessage},
};
use tokio::{
    runtime::Builder,
    time::{sleep, timeout},
};

use crate::{
    process::{NodeProcess, addr_of, line, search},
    tap::Tap,
};

#[test]
fn with_full_lists_a_file_in_the_zone_is_found_with_no_query_sent() {
    let nodes = line("127.50.0", &["--full-zone-lists"], &[&["Rare bird.ogg"], &[]]);
    let tap = Tap::before(nodes[1].addr());
    let runtime = Builder::new_current_thread().enable_all().build().unwrap();
    let builder = Node::builder("gnutella").allow_private(true).role(Role::Ultrapeer).links(1);
    // The tap passes no call back.
    let builder = builder.check_reachability(false).full_zone_lists(true);
    let builder = builder.peers([tap.addr]).swap_interval(Duration::from_secs(86_400));
    let (node, _) = runtime.block_on(builder.listen(([127, 50, 0, 9], 0).into()).start()).unwrap();
    eventually("the zone holds the file", || {
        runtime.block_on(node.zone()).iter().any(|member| member.items == 1)
    });

    let hit = runtime.block_on(async {
        timeout(Duration::from_secs(60), node.search("bird").await.unwrap().next()).await
    });
    let hit = hit.unwrap().unwrap();
    assert_eq!((hit.addr, hit.via, hit.hops), (nodes[0].addr(), Via::Zone, 2));

    // The link keeps its order, so a query for the bird would come before this one.
    runtime.block_on(node.search_with("marker", Method::Flood)).unwrap();
    let queries = || -> Vec<_> {
        let is_query = |body: &Body| {
            matches!(
                body,
                Body::Query(_) | Body::Zone(ZoneMessage { body: ZoneBody::Query { .. }, .. })
            )
        };
        tap.messages().into_iter().filter(is_query).collect()
    };
    eventually("a query has passed the tap", || {
        // The node runs only while the runtime is blocked on.
        runtime.block_on(async { sleep(Duration::from_millis(10)).await });
        !queries().is_empty()
    });
    assert!(matches!(&queries()[0], Body::Query(query) if query.text == "marker"));
    assert_eq!(runtime.block_on(node.links()).len(), 1, "there is no way round the tap");
}

#[test]
fn beyond_the_zone_a_bordercast_finds_a_file_and_beyond_that_saoibd() {
    let files: [&[&str]; 7] = [&["far"], &[], &["beyond"], &[], &["near"], &[], &[]];
    let nodes = line("127.51.0", &["--zone-radius", "2", "--domain-hops", "8"], &files);
    let end = &nodes[6];
    eventually("the zones stand", || end.zone() == Some((2, 1)) && nodes[4].zone() == Some((4, 1)));
    let domain = |node: &NodeProcess| Some(node.domain()?["id"].take());
    eventually("all are in one domain", || nodes.iter().all(|node| domain(node) == domain(end)));

    for (word, holder, via) in
        [("near", 4, "zone"), ("beyond", 2, "bordercast"), ("far", 0, "domain")]
    {
        eventually(&format!("{word} is found by {via}"), || {
            let hits = search(end, &["--max-hits", "1", word]);
            hits.iter().any(|hit| addr_of(hit) == nodes[holder].addr() && hit["via"] == via)
        });
    }
    assert!(search(end, &["--via", "zone", "--wait", "1s", "far"]).is_empty());
    for via in ["domain", "flood"] {
        assert_eq!(search(end, &["--via", via, "--max-hits", "1", "near"])[0]["via"], via);
    }
}

#[test]
fn a_file_that_comes_and_goes_is_advertised_without_a_restart() {
    let sharer = NodeProcess::run("127.52.0.1", &["--rescan-interval", "250ms"], &[]);
    let other = NodeProcess::run("127.52.0.2", &["--peer", &sharer.addr().to_string()], &[]);
    eventually("the zone is empty", || other.zone() == Some((1, 0)));

    let album = sharer.path("shared/Night Songs");
    fs::create_dir(&album).unwrap();
    fs::write(album.join("01.ogg"), "hoot").unwrap();
    eventually("the file is in the zone", || other.zone() == Some((1, 1)));
    let hits = search(&other, &["--via", "zone", "--max-hits", "1", "night", "01"]);
    assert_eq!((&hits[0]["name"], &hits[0]["size"]), (&"01.ogg".into(), &4.into()));

    fs::remove_dir_all(album).unwrap();
    eventually("it has left the zone", || other.zone() == Some((1, 0)));
    assert!(search(&other, &["--via", "flood", "--wait", "500ms", "01"]).is_empty());
}
