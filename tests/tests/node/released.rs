//! Today's node beside a released one, whose program `NEARPEER_RELEASED_NODE` names.

use std::{
    env, fs,
    path::{self, Path, PathBuf},
};

use nearpeer_client::{Bootstrap, Peer};
use nearpeer_tests::{Server, eventually};

use crate::process::{NodeProcess, addr_of, cache, objects, todays_program};

fn released_program() -> Option<PathBuf> {
    let Some(program) = env::var_os("NEARPEER_RELEASED_NODE") else {
        eprintln!("skipped: NEARPEER_RELEASED_NODE names no released program");
        return None;
    };
    Some(path::absolute(program).unwrap())
}

/// Runs a command of `program` as a leaf of `node`.
fn leaf_of(node: &NodeProcess, program: &Path, args: &[&str]) -> NodeProcess {
    let link = ["--json", "--links", "1", "--peer", &node.addr().to_string()];
    NodeProcess::spawn_program(program, &[args, &link].concat(), &[])
}

/// A row of nodes that each share one file. From both ends, a leaf of either build must find and
/// fetch the file at the other end, and the zones must hold the true members.
fn check_row(subnet: &str, row: [&Path; 5], leaves: [&Path; 2]) {
    let names = ["alpha", "bravo", "charlie", "delta", "echo"];
    let mut nodes: Vec<NodeProcess> = Vec::new();
    for (program, name) in row.into_iter().zip(names) {
        let previous = nodes.last().map(|node| format!("--peer={}", node.addr()));
        let mut flags = vec!["--links", "1", "--swap-interval", "1day", "--domain-wait", "250ms"];
        flags.extend(previous.as_deref());
        let ip = format!("{subnet}.{}", nodes.len() + 1);
        nodes.push(NodeProcess::run_program(program, &ip, &flags, &[name]));
        eventually("it is in a domain", || nodes[nodes.len() - 1].domain().is_some());
    }
    for (node, members) in nodes.iter().zip([3, 4, 4, 4, 3]) {
        eventually("its zone is whole", || node.zone().is_some_and(|zone| zone.0 == members));
    }
    let domain = |node: &NodeProcess| Some(node.domain()?["id"].take());
    eventually("all are in one domain", || nodes.iter().all(|n| domain(n) == domain(&nodes[0])));

    for program in leaves {
        for (asker, holder) in [(0, 4), (4, 0), (0, 2), (4, 2)] {
            for via in ["zone", "domain"] {
                let args = ["search", "--via", via, "--max-hits", "1", names[holder]];
                let hits = objects(&leaf_of(&nodes[asker], program, &args).wait().stdout);
                let found: Vec<_> = hits.iter().map(addr_of).collect();
                assert_eq!(found, [nodes[holder].addr()], "{program:?}, {asker} by {via}");
            }
            let folder = tempfile::tempdir().unwrap();
            let args = ["get", names[holder], "--out", folder.path().to_str().unwrap()];
            let outcome = leaf_of(&nodes[asker], program, &args).wait();
            assert_eq!(outcome.code, Some(0), "{program:?}: {}", outcome.stderr);
            assert_eq!(fs::read(folder.path().join(names[holder])).unwrap(), b"abc");
        }
    }
    assert!(nodes.iter().all(|node| !node.has_dropped_a_link("misbehaved")));
}

#[test]
fn a_released_node_links_searches_and_downloads_at_the_end_of_new_ones() {
    let Some(old) = released_program() else { return };
    let new = todays_program();
    check_row("127.70.0", [&old, &new, &new, &new, &new], [&old, &new]);
}

#[test]
fn new_nodes_link_search_and_download_through_released_ones() {
    let Some(old) = released_program() else { return };
    let new = todays_program();
    check_row("127.71.0", [&new, &new, &old, &new, &old], [&old, &new]);
}

#[test]
fn a_released_node_and_a_new_one_find_each_other_through_todays_cache() {
    let Some(old) = released_program() else { return };
    let (server, url) = cache();
    let first = NodeProcess::run_program(&old, "127.72.0.1", &["--cache", &url], &["one"]);
    eventually("it is listed", || server.count("gnutella") == 1);
    let second = NodeProcess::run("127.72.0.2", &["--cache", &url], &["two"]);
    eventually("they are linked", || second.links().contains_key(&first.addr()));
}

#[test]
fn a_released_client_reads_answers_and_host_caches_that_are_full_of_data() {
    let Some(old) = released_program() else { return };
    let server = Server::behind_proxy(&[]);
    let url = format!("http://{}/", server.addr());
    for n in 0..100 {
        assert_eq!(
            server.join_with_data(&format!("11.{n}.0.1"), &"\0".repeat(512))["stored"],
            true
        );
    }
    let state = tempfile::tempdir().unwrap();
    let bootstrap = Bootstrap::builder("gnutella").state_dir(state.path()).build().unwrap();
    let mut saved = Peer::new("11.0.0.1:1".parse().unwrap());
    saved.data = Some("key".parse().unwrap());
    bootstrap.remember(&[saved]).unwrap();

    // `peers` dials nobody but the cache, and with 64 links it asks for 100.
    let folder = state.path().to_str().unwrap();
    let args = ["peers", "--json", "--links", "64", "--cache", &url, "--state", folder];
    let outcome = NodeProcess::spawn_program(&old, &args, &[]).wait();
    assert_eq!((outcome.code, &*outcome.stderr), (Some(0), ""));
    // More would mean that it gave up on the answer, and fell back to GWebCache.
    assert!((35..45).contains(&objects(&outcome.stdout).len()), "{}", outcome.stdout);
    assert!(
        fs::read_to_string(state.path().join("hosts-gnutella.json"))
            .unwrap()
            .contains("11.0.0.1:1")
    );
}
