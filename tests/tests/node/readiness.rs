//! Nothing waits in silence: a node that cannot join says why, and a search ends.

use std::{net::SocketAddr, time::Duration};

use nearpeer_client::{
    Bootstrap, Node,
    bootstrap::Error::{CachesFailed, NoCaches},
    node::{Error, Event, NodeBuilder, Ready, Role},
};
use nearpeer_tests::eventually;
use tokio::{net::TcpSocket, time::timeout};

use crate::process::{NodeProcess, cache, command};

/// Well below the 30 seconds after which any search ends.
const PATIENCE: Duration = Duration::from_secs(25);

/// An address that refuses connections for as long as the socket lives.
fn refusing() -> (TcpSocket, SocketAddr) {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 170, 0, 1], 0).into()).unwrap();
    let addr = socket.local_addr().unwrap();
    (socket, addr)
}

fn leaf() -> NodeBuilder {
    Node::builder("gnutella").allow_private(true)
}

async fn failure(builder: NodeBuilder) -> Error {
    let (node, _) = builder.start().await.unwrap();
    timeout(PATIENCE, node.ready()).await.unwrap().unwrap_err()
}

#[tokio::test]
async fn a_node_that_cannot_join_fails_with_the_cause() {
    let (_socket, dead) = refusing();
    let error = failure(leaf().cache(format!("http://{dead}/"))).await;
    assert!(matches!(&error, Error::Bootstrap(CachesFailed(each)) if each.len() == 1), "{error}");
    assert!(matches!(failure(leaf()).await, Error::Bootstrap(NoCaches)));

    let error = failure(leaf().peers([dead])).await;
    assert!(matches!(&error, Error::PeersUnreachable { cause, .. } if cause.contains("refused")));

    let other = Node::builder("other").listen(([127, 170, 0, 2], 0).into()).role(Role::Ultrapeer);
    let (other, _) = other.start().await.unwrap();
    let error = failure(leaf().peers(other.local_addr())).await;
    assert!(error.to_string().contains("403 Other network"), "{error}");

    other.shutdown().await;
    assert!(matches!(other.ready().await, Err(Error::Stopped)));
    assert!(matches!(other.status().await, Err(Error::Stopped)));
}

#[tokio::test]
async fn the_first_node_is_ready_alone_and_private_peers_are_accounted_for() {
    let (_server, url) = cache();
    let story = async {
        assert!(matches!(failure(leaf().cache(&url)).await, Error::NoPeers { .. }));
        let (first, _) = Node::join(&url, "gnutella", ([127, 170, 0, 3], 0).into()).await.unwrap();
        assert_eq!(first.ready().await.unwrap(), Ready::First);

        let answer = Bootstrap::builder("gnutella").cache(&url).build().unwrap().ask().await;
        assert_eq!(answer.map(|it| (it.peers.len(), it.private_peers)).unwrap(), (0, 1));
        let (strict, mut events) = Node::builder("gnutella").cache(&url).start().await.unwrap();
        let error = strict.ready().await.unwrap_err();
        assert!(matches!(error, Error::OnlyPrivatePeers { peers: 1, .. }), "{error}");
        assert!(error.to_string().contains("allow_private"), "{error}");
        let event = events.next().await.unwrap();
        assert!(matches!(event, Event::CacheAnswered { peers: 0, private_peers: 1, .. }));

        let second = leaf().cache(&url).search_step(Duration::from_millis(250));
        let (second, _) = second.start().await.unwrap();
        assert_eq!(second.ready().await.unwrap(), Ready::Linked);
        assert_eq!(second.search("absent").await.unwrap().next().await, None);
    };
    timeout(PATIENCE, story).await.unwrap();
}

#[test]
fn the_program_says_why_it_has_no_link() {
    let (_socket, dead) = refusing();
    let peer = format!("--peer={dead}");
    let node = NodeProcess::run("127.170.0.4", &[&peer], &[]);
    eventually("it says so", || node.output("stderr").contains("no peer accepted a link"));

    let search = command(&["search", "word", &peer, "--join-timeout", "2s"]);
    assert_eq!(search.code, Some(1));
    assert!(search.stderr.lines().last().unwrap().contains("refused"), "{}", search.stderr);
}

#[test]
fn every_command_says_that_it_dropped_private_peers() {
    let (server, url) = cache();
    let first = NodeProcess::run("127.170.0.5", &["--cache", &url], &[]);
    eventually("it is listed", || server.count("gnutella") == 1);
    eventually("it says so", || first.output("stderr").contains("the first of its network"));
    for (args, code) in [(&["peers"][..], 0), (&["search", "word"], 1), (&["get", "word"], 1)] {
        let output = std::process::Command::new(crate::process::todays_program())
            .args(args)
            .args(["--cache", &url])
            .env_clear()
            .env("TMPDIR", first.path("shared"))
            .output()
            .unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(code), "{stderr}");
        assert!(stderr.contains("was dropped") && stderr.contains("--allow-private"), "{stderr}");
    }
}
