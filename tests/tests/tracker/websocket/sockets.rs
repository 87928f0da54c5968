//! How sockets open, stay open and close.

use std::{thread::sleep, time::Duration};

use nearpeer_tests::{
    TlsServer, eventually, send_raw,
    websocket::{OpCode, frame, handshake, read_head},
};

use super::*;

#[test]
fn a_page_of_any_origin_meets_another_across_tls_and_both_paths() {
    let tls = TlsServer::start(&["--tracker", "--allow-private"]).unwrap();
    let origin = ["Origin: https://elsewhere.example", "Sec-Fetch-Site: cross-site"];
    let mut secure = WebSocket::open(tls.connect().unwrap(), "/announce?key=1", &origin).unwrap();
    let plain = nearpeer_tests::connect(tls.server.addr(), None).unwrap();
    let mut plain = WebSocket::open(plain, "/", &origin).unwrap();
    meet(&mut plain, &mut secure);
}

#[test]
fn a_proxys_used_connection_can_be_upgraded_and_early_frames_are_kept() {
    let server = tracker(&[]);
    let mut stream = nearpeer_tests::connect(server.addr(), None).unwrap();
    let request = format!("HEAD /healthz HTTP/1.1\r\nHost: a\r\nX-Forwarded-For: {TOKYO}\r\n\r\n");
    stream.write_all(request.as_bytes()).unwrap();
    assert!(read_head(&mut stream).unwrap().starts_with("HTTP/1.1 200"));

    let upgrade = handshake("/announce", &[&format!("X-Forwarded-For: {MUNICH}")]);
    let early = frame(OpCode::Text, scrape("a").to_string());
    stream.write_all(&[request.as_bytes(), upgrade.as_bytes(), &early].concat()).unwrap();
    assert!(read_head(&mut stream).unwrap().starts_with("HTTP/1.1 200"));
    let mut socket = WebSocket::accepted(stream).unwrap();
    assert_eq!(socket.receive()["action"], "scrape");
    meet(&mut socket, &mut connect(&server, TOKYO));
}

#[test]
fn other_requests_for_a_websocket_get_an_ordinary_answer() {
    let (on, off) = (tracker(&[]), Server::start(&[]));
    let ask =
        |server: &Server, request: String| send_raw(server.addr(), request.as_bytes()).unwrap();
    assert_eq!(ask(&off, handshake("/announce", &[])).status, 404);
    assert!(ask(&off, handshake("/", &[])).text.contains("</html>"));
    assert_eq!(ask(&on, handshake("/healthz", &[])).status, 200);
    assert_eq!(ask(&on, handshake("/elsewhere", &[])).status, 404);
    assert_eq!(ask(&on, handshake("/", &[]).replace("Version: 13", "Version: 8")).status, 426);
    assert!(ask(&on, handshake("/", &[]).replace("==", "")).text.contains("key"));
    assert_eq!(metric(&on, "tracker_websockets"), 0);
}

#[test]
fn sockets_outlast_the_limits_on_requests_and_leave_them_their_room() {
    let server = Server::start(&["--tracker", "--max-connections=16", "--rate-limit=10"]);
    let open = || WebSocket::connect(server.addr(), [127, 0, 0, 1]).unwrap();
    let mut sockets: Vec<_> = (0..50).map(|_| open()).collect();
    assert_eq!(server.get("/v1/networks/gnutella/peers").send().status, 200);

    let stall = |_| {
        let mut stream = nearpeer_tests::connect(server.addr(), None).unwrap();
        stream.write_all(b"GET /").unwrap();
        stream
    };
    let _stalled: Vec<_> = (0..50).map(stall).collect();
    // Longer than a connection may go without an answer.
    sleep(Duration::from_secs(18));
    assert!(sockets.iter_mut().all(|socket| leechers(socket, "a") == 0));
}

#[test]
fn a_peer_that_answers_pings_stays_and_a_silent_one_goes() {
    let server = tracker(&["--tracker-ping-interval=1s"]);
    let mut silent = member(&server, TOKYO, "a", "silent");
    let mut alive = member(&server, MUNICH, "a", "alive");
    for _ in 0..4 {
        assert_eq!(alive.next_frame().unwrap().0, OpCode::Ping);
        alive.send_frame(OpCode::Pong, "").unwrap();
    }
    assert_eq!(silent.close_code(), 1008);
    assert_eq!(leechers(&mut alive, "a"), 1);
}

#[test]
fn each_end_of_a_socket_has_its_code() {
    let mut server = tracker(&[]);
    for (bytes, code) in [
        (&frame(OpCode::Close, 1000_u16.to_be_bytes())[..], 1000),
        (b"\x81\x02{}", 1002),
        (&frame(OpCode::Text, b"\xff"), 1007),
        (&frame(OpCode::Text, " ".repeat(64 * 1024 + 1)), 1009),
    ] {
        let mut socket = member(&server, MUNICH, "a", "peer");
        socket.stream.write_all(bytes).unwrap();
        assert_eq!(socket.close_code(), code);
    }
    eventually("all are closed", || metric(&server, "tracker_websockets") == 0);

    let mut socket = connect(&server, MUNICH);
    socket.send_frame(OpCode::Ping, "there?").unwrap();
    assert_eq!(socket.next_frame().unwrap(), (OpCode::Pong, "there?".into()));
    server.terminate();
    assert_eq!(socket.close_code(), 1001);
}
