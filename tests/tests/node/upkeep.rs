//! A node that is left running: its address, its way back, and whether it can be reached.

use std::{
    fs, io,
    net::{IpAddr, Shutdown, SocketAddr, TcpListener, TcpStream},
    sync::{Arc, Mutex},
    thread,
    time::Duration,
};

use nearpeer_client::node::{Event, Node};
use nearpeer_tests::eventually;

use crate::{
    process::{NodeProcess, addr_of, cache, command, search},
    servent::{OK, Servent},
};

/// Passes calls on from 127.0.0.1, as a NAT would.
fn forward(listener: TcpListener, target: SocketAddr) {
    let pump = |mut from: TcpStream, mut to: TcpStream| {
        thread::spawn(move || {
            let _ = io::copy(&mut from, &mut to);
            to.shutdown(Shutdown::Write)
        });
    };
    thread::spawn(move || -> io::Result<()> {
        loop {
            let (caller, callee) = (listener.accept()?.0, TcpStream::connect(target)?);
            pump(caller.try_clone()?, callee.try_clone()?);
            pump(callee, caller);
        }
    });
}

#[test]
fn an_unreachable_node_is_a_leaf_until_its_port_is_forwarded() {
    let (server, url) = cache();
    let hub = NodeProcess::run("127.70.0.1", &[], &[]);
    let way_out = TcpListener::bind("127.70.0.1:0").unwrap();
    let flags = ["--peer", &way_out.local_addr().unwrap().to_string(), "--cache", &url];
    forward(way_out, hub.addr());
    let node =
        NodeProcess::run("127.70.0.2", &[&flags[..], &["--links", "1"]].concat(), &["owl.ogg"]);
    let is_linked_as = |role: &str| hub.links().values().any(|link| link["role"] == role);
    eventually("it is listed", || server.count("gnutella") == 1);

    eventually("it has found out", || !node.events("reachability").is_empty());
    let verdict = &node.events("reachability")[0];
    assert!(verdict["reachable"] == false && verdict["role"] == "leaf", "{verdict}");
    eventually("it has left the cache", || server.count("gnutella") == 0);
    eventually("it is back as a leaf", || is_linked_as("leaf"));

    forward(TcpListener::bind(("127.0.0.1", node.addr().port())).unwrap(), node.addr());
    eventually("it is an ultrapeer again", || is_linked_as("ultrapeer"));
    eventually("it is listed again", || server.count("gnutella") == 1);
    assert_eq!(node.events("reachability")[1]["reachable"], true);
    eventually("its file is found", || search(&hub, &["--max-hits", "1", "owl"]).len() == 1);
    assert!(hub.events("reachability").is_empty());
}

#[test]
fn a_listener_on_ipv4_takes_neither_its_saved_address_nor_one_of_ipv6() {
    let state = tempfile::tempdir().unwrap();
    let saved = r#"{"version": 1, "own_ip": "127.71.0.9", "peers": [], "caches": []}"#;
    fs::write(state.path().join("hosts-gnutella.json"), saved).unwrap();
    let node = NodeProcess::run("0.0.0.0", &["--state", state.path().to_str().unwrap()], &[]);
    let port = node.addr().port();
    let advertised = |told: &str| {
        let mut servent = Servent::dial("127.71.0.2", ([127, 0, 0, 1], port).into());
        servent.call(&[&format!("Remote-IP: {told}")])
    };
    assert!(advertised("::1").contains(&format!("Listen-IP: 0.0.0.0:{port}")));
    assert!(advertised("127.0.0.1").contains(&format!("Listen-IP: 127.0.0.1:{port}")));
}

#[test]
fn a_link_that_died_unnoticed_gives_way_when_its_node_calls_again() {
    let hub = NodeProcess::run("127.72.0.1", &["--ping-interval", "1h"], &[]);
    let offer = format!("X-Nearpeer: 1; id={}; network=gnutella", "ab".repeat(16));
    let _old = Servent::link("127.72.0.2", hub.addr(), &[&offer]);
    eventually("the first link is up", || hub.links().len() == 1);
    assert!(!Servent::dial("127.72.0.3", hub.addr()).call(&[&offer]).starts_with(OK));
    eventually("the old link is dropped", || hub.has_dropped_a_link("silent"));
    Servent::link("127.72.0.3", hub.addr(), &[&offer]).assert_served();
}

#[test]
fn a_saved_peer_is_dialled_however_often_it_has_failed() {
    let (peer, state) = (TcpListener::bind("127.73.0.1:0").unwrap(), tempfile::tempdir().unwrap());
    let saved = serde_json::json!({"version": 1, "caches": [],
        "peers": [{"addr": peer.local_addr().unwrap(), "metric": 0.5, "remote": false}]});
    fs::write(state.path().join("hosts-gnutella.json"), saved.to_string()).unwrap();
    let _node = NodeProcess::run("127.73.0.2", &["--state", state.path().to_str().unwrap()], &[]);
    peer.set_nonblocking(true).unwrap();
    // By the back-off for one bad peer, the fourth call would come after 130 s.
    let mut calls = 0;
    eventually("it has called four times", || {
        calls += usize::from(peer.accept().is_ok());
        calls == 4
    });
}

#[test]
fn a_peer_may_be_given_by_name() {
    let hub = NodeProcess::run("127.0.0.1", &[], &["owl.ogg"]);
    let peer = format!("localhost:{}", hub.addr().port());
    let found = command(&["search", "owl", "--json", "--max-hits", "1", "--peer", &peer]);
    assert_eq!(addr_of(&serde_json::from_str(&found.stdout).unwrap()), hub.addr());
    let mistake = command(&["search", "owl", "--peer", "localhost"]);
    assert!(mistake.code == Some(2) && mistake.stderr.contains("no port"), "{}", mistake.stderr);
}

#[tokio::test]
async fn a_name_is_resolved_at_each_try_and_a_node_that_does_not_listen_shares_no_download() {
    let hub = NodeProcess::run("127.74.0.1", &[], &["owl.ogg"]);
    let answers = Arc::new(Mutex::new(vec![IpAddr::from([127, 74, 0, 2])]));
    let moved_to = hub.addr().ip();
    let builder = Node::builder("gnutella")
        .allow_private(true)
        .peer_host(format!("hub.test:{}", hub.addr().port()))
        .resolver(move |_| Ok(vec![answers.lock().unwrap().pop().unwrap_or(moved_to)]));
    let story = async {
        let (node, mut events) = builder.start().await.unwrap();
        while !matches!(events.next().await.unwrap(), Event::LinkUp { .. }) {}
        let hit = node.search("owl").await.unwrap().next().await.unwrap();
        let out = tempfile::tempdir().unwrap();
        node.download(&[hit], out.path()).unwrap().finished().await.unwrap();
        assert_eq!(node.shared_items(), 0);
    };
    tokio::time::timeout(Duration::from_secs(60), story).await.unwrap();
}
