use std::{
    io::{Read, Write},
    net::TcpStream,
    time::Duration,
};

use nearpeer_tests::{Server, send_raw};

const PEERS: &str = "/v1/networks/gnutella/peers";

#[test]
fn an_ordinary_client_is_answered_among_idle_connections_and_a_flood() {
    rlimit::increase_nofile_limit(8192).unwrap();
    for limit in ["--max-connections=8192", "--max-connections=256"] {
        let server = Server::start(&[limit]);
        let before = server.memory_mib("VmRSS").unwrap();
        let hold = |_| {
            let mut socket = TcpStream::connect(server.addr()).unwrap();
            let _ = socket.write_all(b"GET / HTTP/1.1\r\nHost: a");
            socket
        };
        let _held: Vec<_> = (0..2000).map(hold).collect();
        let limited = std::thread::scope(|scope| {
            let is_limited = |_: &u32| {
                server
                    .get(PEERS)
                    .source([127, 0, 1, 1])
                    .try_send()
                    .is_ok_and(|answer| answer.status == 429)
            };
            let flood = scope.spawn(move || (0..1500).filter(is_limited).count());
            for _ in 0..40 {
                assert_eq!(server.get(PEERS).source([127, 0, 1, 2]).send().status, 200);
            }
            flood.join().unwrap()
        });
        assert!(limited > 1000, "{limited} were limited");
        let grown = server.memory_mib("VmHWM").unwrap() - before;
        println!("{limit}: grew by {grown:.0} MiB");
        assert!(grown < 100.0);
    }
}

#[test]
fn a_gwebcache_client_over_the_limit_gets_a_warning_and_a_usable_reply() {
    let server = Server::start(&["--rate-limit=2", "--public-url=http://gwc.example.org/"]);
    let ask = |query: &str| server.get(&format!("/?{query}&client=RAZA&version=2")).send();
    (0..3).for_each(|_| _ = ask("get=1"));
    let get = ask("get=1");
    assert!(
        get.status == 200
            && get.text.contains("I|WARNING|You came back")
            && get.text.contains("U|http://gwc.example.org/")
    );
    assert!(
        ask("update=1&ip=127.0.0.1:1").text.contains("I|update|OK|WARNING|You came back too early")
    );
    assert!(ask("ip=127.0.0.1:1").text.starts_with("OK\r\nWARNING"));
    assert_eq!(ask("hostfile=1").text, "");
    assert_eq!(server.get(PEERS).send().header("retry-after"), Some("30"));
    assert_eq!(server.get("/readyz").send().status, 200);
    let metrics = server.get("/metrics").source([127, 0, 9, 1]).send().text;
    assert!(
        metrics
            .lines()
            .any(|line| line.contains("gw") && line.contains("limited") && line.ends_with(" 5")),
        "{metrics}"
    );
}

#[test]
fn a_subnet_has_a_limit_of_its_own() {
    let server = Server::start(&["--rate-limit=2"]);
    let answered = (1..=60)
        .filter(|host| server.get(PEERS).source([127, 0, 2, *host]).send().status == 200)
        .count();
    assert!((18..40).contains(&answered), "{answered}");
}

#[test]
fn endless_headers_and_a_dribbled_second_request_are_cut_off() {
    let server = Server::start(&[]);
    let huge = format!("GET /healthz HTTP/1.1\r\nX: {}", "a".repeat(40_000));
    assert!(send_raw(server.addr(), huge.as_bytes()).map_or(true, |answer| answer.status == 431));

    let mut socket = TcpStream::connect(server.addr()).unwrap();
    socket.set_read_timeout(Some(Duration::from_millis(500))).unwrap();
    socket
        .write_all(b"GET /healthz HTTP/1.1\r\nHost: a\r\n\r\nGET /healthz HTTP/1.1\r\nX: ")
        .unwrap();
    let closed = (0..120)
        .any(|_| socket.write_all(b"a").is_err() || matches!(socket.read(&mut [0; 999]), Ok(0)));
    assert!(closed);
}
