//! Files between nodes and other Gnutella programs: SHA-1, query routing tables and push.

use std::{
    fs,
    net::{SocketAddr, TcpListener, TcpStream},
    time::Duration,
};

use nearpeer_client::node::{DownloadError, Error, Event, Method, Node, Role, SourceFault};
use nearpeer_tests::eventually;

use crate::{
    process::{NodeProcess, objects},
    servent::{HIT, OK, PUSH, QUERY, Servent, TABLE},
};

/// That of `abc`, which every shared file holds.
const URN: &str = "urn:sha1:VGMT4NSHA2AWVOR6EVYXQUGCNSONBWE5";
const SERVENT_ID: [u8; 16] = [0xab; 16];

fn accept(listener: &TcpListener) -> Servent {
    let mut stream = None;
    listener.set_nonblocking(true).unwrap();
    eventually("the node calls", || {
        stream = listener.accept().ok();
        stream.is_some()
    });
    Servent::on(stream.unwrap().0)
}

fn accept_link(listener: &TcpListener) -> Servent {
    let mut servent = accept(listener);
    assert!(servent.block().contains("X-Query-Routing: 0.1"));
    servent.send_block(&[OK, "X-Ultrapeer: True", "X-Query-Routing: 0.1"]);
    servent.block();
    servent
}

fn octets(addr: SocketAddr) -> [u8; 4] {
    let SocketAddr::V4(addr) = addr else { panic!("{addr}") };
    addr.ip().octets()
}

fn hit(addr: SocketAddr, firewalled: bool) -> Vec<u8> {
    let result = [b"\x07\0\0\0\x03\0\0\0red fox.txt\0", URN.as_bytes(), b"\0"].concat();
    let trailer = [b'M', b'O', b'C', b'K', 2, firewalled.into(), 1];
    [&[1][..], &addr.port().to_le_bytes(), &octets(addr), &[0; 4], &result, &trailer, &SERVENT_ID]
        .concat()
}

/// A `get` whose only ultrapeer has answered with `hit`.
fn get(subnet: &str, hit: &[u8]) -> (NodeProcess, Servent) {
    let door = TcpListener::bind(format!("{subnet}.1:0")).unwrap();
    let (peer, listen) = (door.local_addr().unwrap().to_string(), format!("{subnet}.2:0"));
    let args = ["get", "fox", "--json", "--via", "flood", "--peer", &peer, "--listen", &listen];
    let getter = NodeProcess::spawn(&args, &[]);
    let mut ultrapeer = accept_link(&door);
    let (guid, _) = ultrapeer.receive(QUERY);
    ultrapeer.send(guid, HIT, hit).unwrap();
    (getter, ultrapeer)
}

/// The next HTTP request. A node may also call a hit's address for a link.
fn accept_request(listener: &TcpListener) -> (Servent, String) {
    loop {
        let mut caller = accept(listener);
        let block = caller.block();
        if !block.starts_with("GNUTELLA") {
            return (caller, block);
        }
    }
}

fn serve((mut source, request): (Servent, String), path: &str, status: &str) {
    assert!(request.starts_with(&format!("GET {path} HTTP/1.1")), "{request}");
    source.send_block(&[&format!("HTTP/1.1 {status}"), "Content-Length: 3"]);
    // A downloader that is refused may hang up first.
    let _ = source.write(b"abc");
}

fn assert_done(getter: NodeProcess) {
    eventually("the download is done", || !getter.events("done").is_empty());
    assert_eq!(fs::read(getter.path("red fox.txt")).unwrap(), b"abc");
    let done = objects(&getter.wait().stdout).pop().unwrap();
    assert!(URN.ends_with(done["sha1"].as_str().unwrap()) && done["hash"].is_null());
}

#[test]
fn get_asks_by_sha1_and_then_by_name() {
    let files = TcpListener::bind("127.70.0.3:0").unwrap();
    let (getter, _ultrapeer) = get("127.70.0", &hit(files.local_addr().unwrap(), false));
    serve(accept_request(&files), &format!("/uri-res/N2R?{URN}"), "404 Not Found");
    serve(accept_request(&files), "/get/7/red%20fox.txt", "200 OK");
    assert_done(getter);
}

#[test]
fn get_asks_a_source_to_call_that_is_firewalled_or_cannot_be_reached() {
    for (subnet, firewalled) in [("127.71.0", true), ("127.71.1", false)] {
        let closed = format!("{subnet}.3:1").parse().unwrap();
        let (getter, mut ultrapeer) = get(subnet, &hit(closed, firewalled));
        let (_, push) = ultrapeer.receive(PUSH);
        assert_eq!(push[..20], [&SERVENT_ID[..], &[7, 0, 0, 0]].concat());
        let ip: [u8; 4] = push[20..24].try_into().unwrap();
        let addr = SocketAddr::from((ip, u16::from_le_bytes([push[24], push[25]])));
        let call = |id: &str| {
            let mut source = Servent::on(TcpStream::connect(addr).unwrap());
            source.write(format!("GIV 7:{}/red fox.txt\n\n", id.repeat(16)).as_bytes()).unwrap();
            source
        };
        call("CD").assert_closed();
        let mut source = call("AB");
        let request = source.block();
        serve((source, request), &format!("/uri-res/N2R?{URN}"), "200 OK");
        assert_done(getter);
    }
}

#[test]
fn a_leaf_sends_its_table_answers_a_query_by_urn_and_calls_when_pushed() {
    let door = TcpListener::bind("127.72.0.1:0").unwrap();
    let peer = door.local_addr().unwrap().to_string();
    let flags = ["--leaf", "--peer", &peer, "--rescan-interval", "250ms"];
    let leaf = NodeProcess::run("127.72.0.2", &flags, &["red fox.txt"]);
    let mut ultrapeer = accept_link(&door);
    assert_eq!(ultrapeer.receive(TABLE).1, [0, 0, 0, 1, 0, 2]);
    assert_eq!(ultrapeer.receive(TABLE).1[..5], [1, 1, 1, 1, 4]);

    ultrapeer.send([1; 16], QUERY, &[b"\x80\0\0", URN.as_bytes(), b"\0"].concat()).unwrap();
    let (_, hit) = ultrapeer.receive(HIT);
    assert!(hit[19..].starts_with(format!("red fox.txt\0{URN}\x1c").as_bytes()), "{hit:x?}");

    let downloader = TcpListener::bind("127.72.0.3:0").unwrap();
    let (addr, id) = (downloader.local_addr().unwrap(), &hit[hit.len() - 16..]);
    let push = [id, &[0; 4], &octets(addr), &addr.port().to_le_bytes()].concat();
    ultrapeer.send([2; 16], PUSH, &push).unwrap();
    let mut call = accept(&downloader);
    call.send_block(&[&format!("GET /uri-res/N2R?{URN} HTTP/1.1")]);
    let id: String = id.iter().map(|byte| format!("{byte:02X}")).collect();
    let answer = call.block();
    assert!(answer.starts_with(&format!("GIV 0:{id}/red%20fox.txt\n\nHTTP/1.1 200")), "{answer}");

    fs::write(leaf.path("shared/walrus"), "new").unwrap();
    assert_eq!(ultrapeer.receive(TABLE).1[..5], [1, 1, 1, 1, 4]);
}

#[test]
fn an_ultrapeer_filters_by_a_leafs_table_and_not_without_one() {
    let node = NodeProcess::run("127.73.0.1", &[], &[]);
    let [mut asker, mut filtered, mut plain] = ["2", "3", "4"].map(|host| {
        let mut leaf =
            Servent::link(&format!("127.73.0.{host}"), node.addr(), &["X-Ultrapeer: False"]);
        leaf.assert_served();
        leaf
    });
    // `a3f` has slot 767 of 1,024, and `a234d` has 281.
    let mut patch = [0; 1024];
    patch[767] = 0xfa;
    filtered.send([1; 16], TABLE, &[0, 0, 4, 0, 0, 7]).unwrap();
    filtered.send([2; 16], TABLE, &[&[1, 1, 1, 0, 8][..], &patch].concat()).unwrap();
    filtered.assert_served();

    asker.send([3; 16], QUERY, b"\x80\0a234d\0").unwrap();
    asker.send([4; 16], QUERY, b"\x80\0A3F\0").unwrap();
    assert_eq!((plain.receive(QUERY).0, filtered.receive(QUERY).0), ([3; 16], [4; 16]));
}

#[tokio::test]
async fn a_node_that_does_not_listen_serves_one_that_does() {
    let story = async {
        let (shared, out) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        let content: Vec<u8> = (0..300_000u32).map(|at| (at % 251) as u8).collect();
        fs::write(shared.path().join("film.mkv"), &content).unwrap();
        let builder =
            || Node::builder("lab").allow_private(true).source_timeout(Duration::from_secs(3));
        let listen = "127.74.0.1:0".parse().unwrap();
        let (hub, _) = builder().listen(listen).role(Role::Ultrapeer).start().await.unwrap();
        let leaf = || builder().peers(hub.local_addr());
        let _hidden = leaf().share_folder(shared.path()).start().await.unwrap();

        // A hit from a zone shows no way for a push, so that download must find one.
        for (listens, method) in [(false, Method::Flood), (true, Method::Zone)] {
            let patient = || leaf().listen(listen).source_timeout(Duration::from_secs(60));
            let (node, mut events) =
                if listens { patient() } else { leaf() }.start().await.unwrap();
            while !matches!(events.next().await.unwrap(), Event::LinkUp { .. }) {}
            let hit = loop {
                let mut hits = node.search_with("film", method).await.unwrap();
                if let Ok(Some(hit)) =
                    tokio::time::timeout(Duration::from_secs(1), hits.next()).await
                {
                    break hit;
                }
            };
            match node.download(&[hit], out.path()).unwrap().finished().await {
                Ok(finished) => assert!(listens && fs::read(finished.path).unwrap() == content),
                Err(Error::Download(DownloadError::Sources(reports))) if !listens => {
                    assert_eq!(reports[0].fault, Some(SourceFault::Firewalled));
                }
                Err(error) => panic!("{error}"),
            }
        }
    };
    tokio::time::timeout(Duration::from_secs(60), story).await.unwrap();
}
