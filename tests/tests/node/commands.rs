//! The program's commands against a real cache.

use std::net::TcpListener;

use nearpeer_tests::eventually;

use crate::process::{NodeProcess, addr_of, cache, command, objects};

#[test]
fn a_node_is_listed_with_its_metric_until_it_is_terminated() {
    let (server, url) = cache();
    let first = NodeProcess::run("127.30.0.1", &["--cache", &url], &["file"]);
    eventually("it is listed", || server.count("gnutella") == 1);

    let listed = objects(&command(&["peers", "--cache", &url, "--json"]).stdout);
    assert_eq!(listed.iter().map(addr_of).collect::<Vec<_>>(), [first.addr()]);
    assert!(listed[0]["metric"].as_f64().unwrap() > 0.0);
    assert_eq!((server.count("gnutella"), first.links().len()), (1, 0), "`peers` only looks");

    let second = NodeProcess::run("127.30.0.2", &["--cache", &url], &["file"]);
    eventually("the call came from the listen address", || {
        first.links().contains_key(&second.addr()) && server.count("gnutella") == 2
    });
    assert_eq!(first.terminate().code, Some(0));
    assert_eq!(server.count("gnutella"), 1);
    eventually("the other was told", || second.has_dropped_a_link("bye"));
}

#[test]
fn a_node_that_shares_nothing_relays_for_a_leaf_and_says_so() {
    let (server, url) = cache();
    let relay = NodeProcess::run("127.31.0.1", &["--cache", &url], &[]);
    eventually("it is listed", || server.count("gnutella") == 1);
    assert!(relay.output("stderr").contains("nothing is shared"));
    let leaf = NodeProcess::run("127.31.0.2", &["--cache", &url, "--leaf"], &["Notes.txt"]);
    eventually("the leaf is linked", || relay.links().contains_key(&leaf.addr()));

    let found = command(&["search", "--cache", &url, "--wait", "30s", "--max-hits", "1", "notes"]);
    assert_eq!(found.code, Some(0), "{}", found.stderr);
    for part in ["Notes.txt", &leaf.addr().to_string()] {
        assert!(found.stdout.contains(part), "{}", found.stdout);
    }
    assert_eq!(server.count("gnutella"), 1, "leaves are not listed");

    let missed = command(&["search", "--cache", &url, "--wait", "100ms", "absent"]);
    assert_eq!((missed.code, &*missed.stdout), (Some(1), ""));
    assert_eq!(command(&["search", "--cache", &url, "?!"]).code, Some(2));
}

#[test]
fn saved_peers_serve_when_the_cache_is_gone() {
    let (mut server, url) = cache();
    let state = tempfile::tempdir().unwrap();
    let flags = ["--cache", &url, "--state", state.path().to_str().unwrap()];
    let stable = NodeProcess::run("127.32.0.1", &["--cache", &url], &["file"]);
    eventually("it is listed", || server.count("gnutella") == 1);
    for _ in 0..2 {
        let node = NodeProcess::run("127.32.0.2", &flags, &["file"]);
        eventually("it is linked", || node.links().contains_key(&stable.addr()));
        assert_eq!(node.terminate().code, Some(0));
        server.kill();
    }
}

#[test]
fn when_all_caches_fail_each_is_named() {
    let (_server, url) = cache();
    let dead = TcpListener::bind("127.33.0.1:0").unwrap().local_addr().unwrap();
    let dead = format!("http://{dead}/");
    for args in [&["peers"][..], &["search", "word"]] {
        let caches = ["--cache", &url, "--cache", &dead, "--network", "not-served"];
        let outcome = command(&[args, &caches].concat());
        let error = outcome.stderr.lines().last().unwrap();
        assert_eq!(outcome.code, Some(1), "{error}");
        assert!(error.contains(&url) && error.contains(&dead), "{error}");
    }
}

#[test]
fn a_node_that_routes_by_round_trip_links_to_a_given_peer() {
    let first = NodeProcess::run("127.34.0.1", &[], &["file"]);
    let flags = ["--peer", &first.addr().to_string(), "--routing", "rtt"];
    let second = NodeProcess::run("127.34.0.2", &flags, &["file"]);
    eventually("they are linked", || first.links().contains_key(&second.addr()));
}

#[test]
fn a_nodes_data_is_listed_and_printed_without_control_characters() {
    let (server, url) = cache();
    let data = "key=é\n\u{1b}[2J\u{9b}\u{7f}";
    let _node = NodeProcess::run("127.35.0.1", &["--cache", &url, "--data", data], &["file"]);
    eventually("it is listed", || server.count("gnutella") == 1);

    let text = command(&["peers", "--cache", &url]).stdout;
    assert!(text.ends_with(concat!(r#"  data "key=é\n\u{1b}[2J\u{9b}\u{7f}""#, "\n")), "{text}");
    let json = command(&["peers", "--cache", &url, "--json"]).stdout;
    assert_eq!(objects(&json)[0]["data"], data);
    assert!(!json.trim_end().contains(char::is_control), "{json:?}");

    let refused = command(&["run", "--listen", "127.35.0.2:0", "--data", &"a".repeat(513)]);
    assert!(refused.code == Some(2) && refused.stderr.contains("512"), "{}", refused.stderr);
}
