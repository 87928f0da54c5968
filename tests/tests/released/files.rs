//! Released exports, registry bundles, host caches and partial downloads open whole.

use std::{fs, time::Duration};

use nearpeer_client::{
    Bootstrap, Node, Peer,
    node::{Event, Method},
};
use nearpeer_tests::Program;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::release::{TimeShift, assert_exports, assert_holds, releases};

#[test]
fn both_exports_import_whole() {
    for release in releases() {
        let fixtures = release.folder("sqlite");
        let shift = TimeShift::of(&fixtures);
        for name in ["export.jsonl", "export.csv"] {
            let import = Program::new(&["import", name, "--database=sqlite://new.db"])
                .file(name, shift.export(&fixtures.text(name)));
            import.run_to_end().unwrap();
            let database = format!("sqlite://{}", import.folder().join("new.db").display());
            assert_exports(&database, &shift.export(&fixtures.text("export.jsonl")));
        }
    }
}

#[test]
fn every_file_of_a_registry_bundle_outranks_the_embedded_tables() {
    for release in releases() {
        let copy = release.folder("data-dir").copy();
        let bundle = format!("--data-dir={}", copy.path().display());
        for (ip, region) in [("8.8.7.1", "afrinic"), ("2001:4ca0::1", "lacnic")] {
            let locate = || Program::new(&["locate", ip]);
            assert!(!locate().run_to_end().unwrap().contains(region));
            assert!(locate().args(&[&bundle]).run_to_end().unwrap().contains(region));
        }
    }
}

#[test]
fn a_host_cache_is_read_whole_and_loses_nothing_when_saved() {
    const FILE: &str = "hosts-gnutella.json";
    for release in releases() {
        let fixtures = release.folder("state-dir");
        let (copy, mut released) = (fixtures.copy(), fixtures.json(FILE));
        let builder = Bootstrap::builder("gnutella").allow_private(true).state_dir(copy.path());
        let bootstrap = builder.build().unwrap();

        let describe = |peer: Peer| {
            json!({
                "addr": peer.addr, "metric": peer.metric, "remote": peer.remote,
                "distance_km": peer.distance_km, "rtt_us": peer.rtt.map(|rtt| rtt.as_micros()),
            })
        };
        let peers: Value = bootstrap.saved_peers().into_iter().map(describe).collect();
        assert_holds(&peers, &released["peers"]);
        assert_eq!(json!(bootstrap.own_ip()), released["own_ip"]);

        // The caches show only in the file. A new peer proves that it was written again.
        bootstrap.remember(&[Peer::new("127.0.9.9:9".parse().unwrap())]).unwrap();
        let saved = fs::read_to_string(copy.path().join(FILE)).unwrap();
        assert!(saved.contains("127.0.9.9:9"));
        released.as_object_mut().unwrap().remove("version");
        assert_holds(&serde_json::from_str(&saved).unwrap(), &released);
    }
}

#[tokio::test]
async fn a_partial_download_resumes() {
    let (shared, content) = (TempDir::new().unwrap(), "la la la\n".repeat(10_000));
    fs::write(shared.path().join("song.txt"), &content).unwrap();
    let story = async {
        let builder = || Node::builder("gnutella").allow_private(true);
        let source = builder().listen("127.0.0.2:0".parse().unwrap()).share_folder(shared.path());
        let (source, _) = source.start().await.unwrap();
        let (leaf, mut events) = builder().peers(source.local_addr()).start().await.unwrap();
        while !matches!(events.next().await.unwrap(), Event::LinkUp { .. }) {}
        let mut hits = leaf.search_with("song", Method::Flood).await.unwrap();
        let hits = [hits.next().await.unwrap()];

        for release in releases() {
            let out = release.folder("download").copy();
            let finished = leaf.download(&hits, out.path()).unwrap().finished().await.unwrap();
            assert_eq!(finished.resumed, 64 * 1024);
            assert!(fs::read_to_string(finished.path).unwrap() == content);
        }
    };
    tokio::time::timeout(Duration::from_secs(60), story).await.unwrap();
}
