//! A node and a mesh tell a real cache the round trips of their links, unasked.

use std::time::Duration;

use nearpeer_client::Bootstrap;
use nearpeer_tests::{Server, eventually};
use tokio::time::{sleep, timeout};

use crate::{mesh, messages::PATIENCE, process::NodeProcess, tap::Tap};

/// Entries are refreshed every two seconds.
fn cache() -> (Server, String) {
    let server = Server::start(&["--allow-private", "--no-rate-limit", "--peer-ttl", "4s"]);
    let url = format!("http://{}/", server.addr());
    (server, url)
}

fn tapped(server: &Server) -> (Tap, String) {
    let tap = Tap::before_callers(server.addr(), usize::MAX);
    let url = format!("http://{}/", tap.addr);
    (tap, url)
}

#[test]
fn a_node_reports_its_links_unless_it_is_told_not_to() {
    let (server, url) = cache();
    let first = NodeProcess::run("127.71.0.1", &["--cache", &url], &[]);
    eventually("it is listed", || server.count("gnutella") == 1);

    let (tap, url) = tapped(&server);
    let _reporter = NodeProcess::run("127.0.0.1", &["--cache", &url], &[]);
    let line = format!(r#"{{"addr":"{}","rtt_ms":"#, first.addr());
    eventually("it reports its link", || tap.text().contains(&line));

    let (tap, url) = tapped(&server);
    let quiet = NodeProcess::run("127.0.0.1", &["--cache", &url, "--no-rtt-reports"], &[]);
    eventually("it has a link", || !quiet.links().is_empty());
    let joins = || tap.text().matches(r#""port":"#).count();
    let before = joins();
    eventually("it has joined twice more", || joins() >= before + 2);
    assert!(!tap.text().contains("ticket") && !tap.text().contains("measured"), "{}", tap.text());
}

#[tokio::test]
async fn a_mesh_reports_its_links() {
    let (server, url) = cache();
    let bootstrap = |url| Bootstrap::builder("gnutella").cache(url).allow_private(true);
    let story = async {
        let (first, _, addr) = mesh::start(bootstrap(url), "127.72.0.1", true).await;
        first.ready().await.unwrap();
        let (tap, url) = tapped(&server);
        let _reporter = mesh::start(bootstrap(url), "127.0.0.1", true).await;
        while !tap.text().contains(&format!(r#"{{"addr":"{addr}","rtt_ms":"#)) {
            sleep(Duration::from_millis(20)).await;
        }
    };
    timeout(PATIENCE, story).await.unwrap();
}
