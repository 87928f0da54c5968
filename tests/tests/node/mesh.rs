//! A `Mesh` on an application's own TCP connections, with a real cache.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use nearpeer_client::{
    Bootstrap, ContentHash, Item, Mesh, Node, Peer,
    bootstrap::BootstrapBuilder,
    mesh::{Error, Event, Feed, LinkEnd, Ready, Recipient, SendError},
    routing::RoundTrip,
};
use tokio::{
    net::{TcpListener, TcpSocket, TcpStream},
    time::{sleep, timeout},
};

use crate::{
    messages::{PATIENCE, check_back_pressure, next_message},
    process::cache,
};

fn bootstrap(url: &str) -> BootstrapBuilder {
    Bootstrap::builder("gnutella").cache(url).allow_private(true)
}

pub async fn start(
    bootstrap: BootstrapBuilder,
    ip: &str,
    listens: bool,
) -> (Mesh, Feed<Event>, SocketAddr) {
    let listener = Arc::new(TcpListener::bind((ip, 0)).await.unwrap());
    let addr = listener.local_addr().unwrap();
    let any_port = SocketAddr::new(addr.ip(), 0);
    let dial = move |peer: Peer| async move {
        let socket = TcpSocket::new_v4()?;
        socket.bind(any_port)?;
        Ok(socket.connect(peer.addr).await?)
    };
    let accept = move || {
        let listener = listener.clone();
        async move {
            let (stream, from) = listener.accept().await?;
            Ok((from, async { Ok(stream) }))
        }
    };
    let listen = if listens { addr } else { any_port };
    let (mesh, events) = Mesh::start(bootstrap, listen, dial, accept).unwrap();
    (mesh, events, addr)
}

#[tokio::test]
async fn meshes_meet_through_a_cache_and_search_talk_and_leave() {
    let (server, url) = cache();
    let story = async {
        let (first, mut first_events, first_addr) =
            start(bootstrap(&url), "127.62.0.1", true).await;
        assert_eq!(first.ready().await.unwrap(), Ready::First);
        assert_eq!(first.send(Recipient::Everyone, b"").await, Err(SendError::NoAudience));
        first.share(vec![Item::new("Printer", 0, ContentHash([1; 16]))]).await;
        // A caller that says nothing holds up nobody.
        let _silent = TcpStream::connect(first_addr).await.unwrap();

        let measuring = bootstrap(&url).routing(RoundTrip::default());
        let (second, mut second_events, _) = start(measuring, "127.62.0.2", true).await;
        assert_eq!(second.ready().await.unwrap(), Ready::Linked);
        let (leaf, _, _) = start(bootstrap(&url), "127.62.0.3", false).await;
        assert_eq!(leaf.ready().await.unwrap(), Ready::Linked);
        assert_eq!(server.count("gnutella"), 2);

        let hit = leaf.search("print").await.unwrap().next().await.unwrap();
        assert_eq!((&*hit.name, hit.addr), ("Printer", first_addr));
        assert_eq!(leaf.search("scanner").await.unwrap().next().await, None);
        while second.domain().await.is_none() || second.zone().await.len() < 2 {
            sleep(Duration::from_millis(20)).await;
        }

        leaf.send(Recipient::Everyone, b"hello").await.unwrap();
        for events in [&mut first_events, &mut second_events] {
            assert_eq!(next_message(events).await.from, leaf.id());
        }
        second.send(first.id(), b"last words").await.unwrap();
        second.shutdown().await;
        let (mut heard, mut ended) = (false, false);
        while !(heard && ended) {
            match first_events.next().await.unwrap() {
                Event::Message { message, .. } => heard = *message.data == *b"last words",
                Event::LinkDown { reason, .. } => ended = reason == LinkEnd::Bye,
                _ => {}
            }
        }
        assert_eq!(server.count("gnutella"), 1);
    };
    timeout(PATIENCE, story).await.unwrap();
}

#[tokio::test]
async fn a_neighbour_that_reads_late_slows_the_sender_and_loses_nothing() {
    let (_server, url) = cache();
    let story = async {
        let (reader, mut events, _) = start(bootstrap(&url), "127.63.0.1", true).await;
        reader.ready().await.unwrap();
        let (sender, _, _) = start(bootstrap(&url), "127.63.0.2", true).await;
        sender.ready().await.unwrap();
        check_back_pressure(async |data| sender.send(reader.id(), data).await, &mut events).await;
    };
    timeout(PATIENCE, story).await.unwrap();
}

#[tokio::test]
async fn a_mesh_says_why_it_has_no_link() {
    let (_server, url) = cache();
    let story = async {
        let (gnutella, _) =
            Node::join(&url, "gnutella", ([127, 64, 0, 1], 0).into()).await.unwrap();
        gnutella.ready().await.unwrap();
        let failure = async |bootstrap| {
            start(bootstrap, "127.64.0.2", false).await.0.ready().await.unwrap_err()
        };

        let error = failure(bootstrap(&url)).await;
        assert!(matches!(error, Error::PeersUnreachable { .. }), "{error}");
        let error = failure(bootstrap(&url).allow_private(false)).await;
        assert!(matches!(error, Error::OnlyPrivatePeers { peers: 1, .. }), "{error}");
        let error = failure(bootstrap(&url).data("key")).await;
        assert!(error.to_string().contains("listed with data"), "{error}");
    };
    timeout(PATIENCE, story).await.unwrap();
}
