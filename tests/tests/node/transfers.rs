//! `get` and uploads between real processes.

use std::{fs, thread, time::Duration};

use nearpeer_tests::{Request, eventually};
use rand::{Rng, SeedableRng, rngs::StdRng};

use crate::process::{NodeProcess, addr_of, command, line, objects, search};

const SIZE: u64 = 24 << 20;

/// A hub whose zone holds one large file at each of `count` sources.
fn swarm(subnet: &str, count: u64) -> (NodeProcess, Vec<NodeProcess>, Vec<u8>) {
    let mut content = vec![0; 1 << 20];
    StdRng::seed_from_u64(4).fill_bytes(&mut content[..]);
    // An odd period, so that no two pieces are alike.
    let mut content = content[1..].repeat(1 + (SIZE >> 20) as usize);
    content.truncate(SIZE as usize);
    let hub = NodeProcess::run(&format!("{subnet}.1"), &[], &[]);
    let flags = ["--leaf", "--peer", &hub.addr().to_string(), "--rescan-interval", "250ms"];
    let source = |number| {
        let source = NodeProcess::run(&format!("{subnet}.1{number}"), &flags, &[]);
        fs::write(source.path("film.mkv"), &content).unwrap();
        fs::rename(source.path("film.mkv"), source.path("shared/film.mkv")).unwrap();
        source
    };
    let sources = (0..count).map(source).collect();
    eventually("the hub knows the sources", || hub.zone() == Some((count, count)));
    (hub, sources, content)
}

fn get(hub: &NodeProcess, flags: &[&str]) -> NodeProcess {
    let args = ["get", "film", "--json", "--peer", &hub.addr().to_string()];
    NodeProcess::spawn(&[&args, flags].concat(), &[])
}

/// Lets a frozen source run for moments, until some of the file has come from it.
fn trickle(source: &NodeProcess, getter: &NodeProcess) {
    let done = || getter.events("progress").last().and_then(|event| event["done"].as_u64());
    eventually("the download has begun", || done().is_some());
    eventually("some of the file has come", || {
        // They never run together, so a turn moves one piece at most, however long it lasts.
        getter.signal(&["STOP"]);
        source.signal(&["CONT", "STOP"]);
        getter.signal(&["CONT"]);
        thread::sleep(Duration::from_millis(100));
        done() > Some(0)
    });
    assert!(done() < Some(SIZE));
}

#[test]
fn a_download_outlives_one_of_two_sources_and_is_then_shared() {
    let (hub, mut sources, content) = swarm("127.54.0", 2);
    sources.iter().for_each(|source| source.signal(&["STOP"]));
    let getter = get(&hub, &["--out", "new/folder", "--listen", "127.54.0.2:0", "--stay"]);
    trickle(&sources[0], &getter);
    assert_eq!(getter.events("progress").last().unwrap()["sources"], 2);

    drop(sources.remove(0));
    sources[0].signal(&["CONT"]);
    eventually("the download is done", || !getter.events("done").is_empty());
    assert!(fs::read(getter.path("new/folder/film.mkv")).unwrap() == content);
    assert_eq!(fs::read_dir(getter.path("new/folder")).unwrap().count(), 1);

    drop(sources);
    eventually("only the downloader is left", || hub.zone() == Some((1, 1)));
    let hits = search(&hub, &["--max-hits", "1", "film"]);
    assert_eq!(addr_of(&hits[0]).ip().to_string(), "127.54.0.2");
    let second = get(&hub, &[]);
    eventually("it has served the file", || !second.events("done").is_empty());
    assert!(fs::read(second.path("film.mkv")).unwrap() == content);
    assert_eq!((second.wait().code, getter.terminate().code), (Some(0), Some(0)));
}

#[test]
fn a_download_fails_with_its_last_source_then_resumes_and_finds_another() {
    let (hub, mut sources, content) = swarm("127.55.0", 3);
    let out = tempfile::tempdir().unwrap();
    let flags = ["--out", out.path().to_str().unwrap()];
    let show = |source: &NodeProcess, shown: bool| {
        let mut paths = [source.path("shared/film.mkv"), source.path("film.mkv")];
        paths.rotate_left(shown.into());
        fs::rename(&paths[0], &paths[1]).unwrap();
    };
    sources[1..].iter().for_each(|source| show(source, false));
    eventually("one source is left", || hub.zone() == Some((3, 1)));
    sources[0].signal(&["STOP"]);
    let getter = get(&hub, &[&flags[..], &["--source-timeout", "5s"]].concat());
    trickle(&sources[0], &getter);
    let dead = sources.remove(0).addr().to_string();
    let failed = getter.wait();
    assert!(failed.code == Some(1) && failed.stderr.contains(&dead), "{}", failed.stderr);
    assert!(!out.path().join("film.mkv").exists());

    // This source never sends a byte, so any progress is from the first attempt.
    show(&sources[0], true);
    eventually("there is a source again", || hub.zone() == Some((2, 1)));
    sources[0].signal(&["STOP"]);
    let getter = get(&hub, &flags);
    eventually("it has resumed", || getter.events("progress").iter().any(|at| at["done"] != 0));
    show(&sources[1], true);
    eventually("there is a source that it does not know", || hub.zone() == Some((3, 2)));
    drop(sources.remove(0));
    let finished = getter.wait();
    assert_eq!(finished.code, Some(0), "{}", finished.stderr);
    assert!(fs::read(out.path().join("film.mkv")).unwrap() == content);
}

#[test]
fn of_several_files_the_plain_name_is_taken_unless_a_hash_is_given() {
    let node = NodeProcess::run("127.56.0.1", &["--rescan-interval", "250ms"], &["a map.txt"]);
    fs::write(node.path("shared/Map.png"), "picture").unwrap();
    eventually("both are shared", || node.events("shared").iter().any(|at| at["items"] == 2));
    let get = |flags: &[&str]| {
        command(&[&["get", "map", "--peer", &node.addr().to_string()], flags].concat())
    };
    let plain = get(&[]);
    assert!(plain.code == Some(0) && plain.stdout.ends_with("Map.png\n"), "{}", plain.stderr);
    assert!(plain.stderr.contains("a map.txt") && plain.stderr.contains("hash ba7816bf"));

    let picked = objects(&get(&["--json", "--hash", "BA78"]).stdout);
    assert!(picked.last().unwrap()["path"].as_str().unwrap().ends_with("a map.txt"));
    let missed = get(&["--hash", "0000"]);
    assert!(missed.code == Some(1) && missed.stderr.contains("0000"), "{}", missed.stderr);
}

#[test]
fn a_near_look_alike_does_not_hide_the_exact_name() {
    let files: [&[&str]; 4] = [&["report.txt.bak"], &[], &[], &["report.txt"]];
    let nodes = line("127.58.0", &["--zone-radius", "1"], &files);
    let got =
        command(&["get", "report.txt", "--links", "1", "--peer", &nodes[0].addr().to_string()]);
    assert!(got.stdout.ends_with("report.txt\n"), "{}{}", got.stdout, got.stderr);
}

#[test]
fn uploads_need_a_folder_and_keep_to_the_limit() {
    let put = |node: &NodeProcess, name: &str, body: &str| {
        Request::new(node.addr(), "PUT", &format!("/{name}")).body(body).send().status
    };
    let closed = NodeProcess::run("127.57.0.1", &[], &[]);
    assert!((400..500).contains(&put(&closed, "note.txt", "hello")));

    let flags = ["--upload-dir", "incoming", "--upload-limit", "8B"];
    let open = NodeProcess::run("127.57.0.2", &flags, &[]);
    assert_eq!((put(&open, "note.txt", "hello"), put(&open, "long.txt", "123456789")), (201, 413));
    assert_eq!(fs::read_to_string(open.path("incoming/note.txt")).unwrap(), "hello");
    eventually("it says so", || open.events("uploaded").iter().any(|at| at["name"] == "note.txt"));
}
