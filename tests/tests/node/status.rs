//! `nearpeer-node status`, and the times of events.

use std::{
    fs::{self, Permissions},
    io::Write,
    net::TcpStream,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use nearpeer_tests::{Outcome, eventually};
use serde_json::{Value, json};
use tempfile::tempdir;

use crate::process::{NodeProcess, addr_of, cache, objects};

fn run(runtime: &Path, ip: &str, flags: &[&str]) -> NodeProcess {
    let run = ["run", "--json", "--share", "shared", "--listen", &format!("{ip}:0")];
    let node = NodeProcess::spawn_in(runtime, &[&run, flags].concat(), &["notes.txt"]);
    eventually("the node has started", || !node.events("started").is_empty());
    node
}

fn status(runtime: &Path, flags: &[&str]) -> Outcome {
    NodeProcess::spawn_in(runtime, &[&["status"], flags].concat(), &[]).wait()
}

fn nodes(runtime: &Path, flags: &[&str]) -> Vec<Value> {
    objects(&status(runtime, &[&["--json"], flags].concat()).stdout)
}

fn only_entry(folder: &Path) -> PathBuf {
    let mut entries: Vec<_> = fs::read_dir(folder).unwrap().collect();
    assert_eq!(entries.len(), 1);
    entries.remove(0).unwrap().path()
}

#[test]
fn status_shows_caches_links_the_domain_and_the_zone() {
    let (runtime, (server, url)) = (tempdir().unwrap(), cache());
    let flags = ["--cache", &url, "--domain-wait", "250ms"];
    let first = run(runtime.path(), "127.171.0.1", &flags);
    eventually("it is listed", || server.count("gnutella") == 1);
    let second = run(runtime.path(), "127.171.0.2", &flags);
    for node in [&first, &second] {
        eventually("it has joined", || node.domain().is_some() && node.zone() == Some((1, 1)));
    }

    let shown = nodes(runtime.path(), &[]);
    assert_eq!(shown.len(), 2);
    for (view, (node, other)) in shown.iter().zip([(&first, &second), (&second, &first)]) {
        assert_eq!(view["id"], node.events("started")[0]["id"]);
        assert_eq!((addr_of(view), &view["listed"]), (node.addr(), &json!(true)));
        assert_eq!(view["caches"], json!([{"url": url, "in_use": true, "failing": false}]));
        assert_eq!([&view["links"][0], &view["zone"][0]].map(addr_of), [other.addr(); 2]);
        assert!(view["links"][0]["rtt_ms"].as_f64().unwrap() > 0.0, "{view}");
        assert!(view["domain"]["id"]["group"].is_number(), "{view}");
    }
    let text = status(runtime.path(), &["--listen", &first.addr().to_string()]).stdout;
    let link = text.lines().find(|line| line.contains("incoming")).unwrap();
    assert!(link.contains(&second.addr().to_string()) && link.ends_with(" ms"), "{text}");

    let time = |kind| first.events(kind)[0]["time"].as_str().unwrap().to_owned();
    assert!(time("started") < time("link_up") && time("link_up").ends_with('Z'));
}

#[test]
fn a_node_that_asks_for_more_peers_is_still_shown_as_listed() {
    let (runtime, (server, url)) = (tempdir().unwrap(), cache());
    // Its entry outlives it, so the next node finds nobody to link to.
    let gone = run(runtime.path(), "127.171.0.11", &["--cache", &url]);
    eventually("it is listed", || server.count("gnutella") == 1);
    drop(gone);
    let node = run(runtime.path(), "127.171.0.12", &["--cache", &url]);
    let answers = || node.output("stderr").matches("a cache answered").count();
    eventually("it has asked again", || answers() >= 2);
    assert_eq!(nodes(runtime.path(), &[])[0]["listed"], true);
}

#[test]
fn status_shows_transfers_in_both_directions_while_they_run() {
    let runtime = tempdir().unwrap();
    let flags = ["--upload-dir", "inbox", "--rescan-interval", "250ms"];
    let node = run(runtime.path(), "127.171.0.3", &flags);
    let transfers = || nodes(runtime.path(), &[])[0]["transfers"].take();
    let request = |text: &str| {
        let mut stream = TcpStream::connect(node.addr()).unwrap();
        stream.write_all(text.as_bytes()).unwrap();
        stream
    };
    let expected = |direction, name, stream: &TcpStream, done, total| {
        let peer = stream.local_addr().unwrap();
        json!([{"direction": direction, "name": name, "peer": peer, "done": done, "total": total}])
    };

    let upload = request("PUT /new.txt HTTP/1.1\r\nContent-Length: 10\r\n\r\nhalf");
    eventually("it is shown", || transfers() == expected("receive", "new.txt", &upload, 4, 10));
    drop(upload);
    let download = request("GET /get/0/notes.txt HTTP/1.1\r\nRange: bytes=0-1\r\n\r\n");
    eventually("it is shown", || transfers() == expected("send", "notes.txt", &download, 2, 3));
    drop(download);
    eventually("both have ended", || transfers() == json!([]));
}

#[test]
fn status_shows_a_download_of_get() {
    let runtime = tempdir().unwrap();
    let hub = NodeProcess::run("127.171.0.4", &[], &[]);
    let peer = format!("--peer={}", hub.addr());
    let source = NodeProcess::run("127.171.0.5", &["--leaf", &peer], &["film.mkv"]);
    eventually("the hub knows the source", || hub.zone() == Some((1, 1)));
    source.signal(&["STOP"]);
    let get = ["get", "film.mkv", "--json", "--links", "1", "--wait", "1s", &peer];
    let getter = NodeProcess::spawn_in(runtime.path(), &get, &[]);
    eventually("the download has begun", || !getter.events("progress").is_empty());
    let expected =
        json!({"direction": "receive", "name": "film.mkv", "peer": null, "done": 0, "total": 3});
    assert_eq!(nodes(runtime.path(), &[])[0]["transfers"], json!([expected]));
}

#[test]
fn settings_pick_among_nodes_and_those_that_have_gone_are_forgotten() {
    let (runtime, state) = (tempdir().unwrap(), tempdir().unwrap());
    let runtime = runtime.path();
    let deep = state.path().join("long".repeat(50));
    let deep = deep.to_str().unwrap();
    let lab = run(runtime, "127.171.0.6", &["--network", "lab"]);
    let stateful = run(runtime, "127.171.0.7", &["--state", deep]);
    let picked = |flags: &[&str]| Vec::from_iter(nodes(runtime, flags).iter().map(addr_of));
    assert_eq!(picked(&[]), [stateful.addr(), lab.addr()]);
    assert_eq!(picked(&["--network", "lab"]), [lab.addr()]);
    assert_eq!(picked(&["--state", deep]), [stateful.addr()]);
    let none = status(runtime, &["--network", "other"]);
    assert!(none.code == Some(1) && none.stderr.contains("none of the running nodes (2)"));

    assert_eq!(lab.terminate().code, Some(0));
    drop(stateful);
    let folder = only_entry(runtime);
    let stale = only_entry(&folder);
    let none = status(runtime, &[]);
    assert!(none.code == Some(1) && none.stderr.contains("no node of this user is running"));
    assert!(!stale.exists());
}

#[test]
fn a_folder_that_will_not_do_is_named_and_the_node_runs_without() {
    let runtime = tempdir().unwrap();
    let _first = run(runtime.path(), "127.171.0.8", &[]);
    let folder = only_entry(runtime.path());
    assert_eq!(fs::metadata(&folder).unwrap().permissions().mode() & 0o777, 0o700);

    fs::set_permissions(&folder, Permissions::from_mode(0o755)).unwrap();
    let refused = status(runtime.path(), &[]);
    assert!(refused.code == Some(1) && refused.stderr.contains("open to other users"));
    let second = run(runtime.path(), "127.171.0.9", &[]);
    eventually("it says so", || second.output("stderr").contains("open to other users"));

    let third = run(&runtime.path().join("long".repeat(30)), "127.171.0.10", &[]);
    eventually("it says so", || third.output("stderr").contains("too long for a socket"));
}
