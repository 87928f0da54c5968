//! The server answers simple requests by itself and all others through actix. No client may notice.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::TcpStream,
    time::Duration,
};

use nearpeer_tests::{Server, connect};
use socket2::{Domain, Socket, Type};

const PEERS: &str = "/v1/networks/gnutella/peers";
const GWC: &str = "/?get=1&net=gnutella&client=TEST";
const UPDATE: &str = "/?update=1&net=gnutella&client=TEST&ip=130.149.7.1:6346";

#[derive(Debug, PartialEq)]
struct Answer {
    status_line: String,
    /// Sorted, with the date's value left out.
    headers: Vec<String>,
    body: Vec<u8>,
}

fn read_answer(connection: &mut impl BufRead) -> Answer {
    let mut lines = connection.lines().map(Result::unwrap).take_while(|line| !line.is_empty());
    let status_line = lines.next().unwrap();
    let undated = |line: String| if line.starts_with("date: ") { "date".to_owned() } else { line };
    let mut headers: Vec<_> = lines.map(undated).collect();
    headers.sort();
    let length = headers.iter().find_map(|line| line.strip_prefix("content-length: "));
    let mut body = vec![0; length.unwrap().parse().unwrap()];
    connection.read_exact(&mut body).unwrap();
    Answer { status_line, headers, body }
}

fn open(server: &Server) -> BufReader<TcpStream> {
    BufReader::new(connect(server.addr(), None).unwrap())
}

fn ask(connection: &mut BufReader<TcpStream>, request: &str) -> Answer {
    connection.get_mut().write_all(request.as_bytes()).unwrap();
    read_answer(connection)
}

fn get(target: &str) -> String {
    format!("GET {target} HTTP/1.1\r\nHost: cache.example\r\n\r\n")
}

#[test]
fn an_answer_is_the_same_with_actix_and_without() {
    // Two servers, so that a write through one way does not change the answer through the other.
    let [server, twin] = [(); 2]
        .map(|()| Server::behind_proxy(&["--tracker", "--allow-origin=https://app.example"]));
    let announce = format!("/announce?info_hash={0}&peer_id={0}&port=1&left=1", "a".repeat(20));
    let bad_count = format!("{PEERS}?count=many");
    let targets =
        [GWC, PEERS, &bad_count, "/v1/networks/other/peers", &announce, "/scrape?x", UPDATE];
    for target in targets {
        for (version, header) in [
            ("1.1", "Connection: close"),
            ("1.1", "X-Forwarded-For: 130.149.7.1"),
            ("1.1", "Origin: https://app.example"),
            ("1.1", "Origin: https://other.example"),
            ("1.1", "Accept: image/*"),
            ("1.0", "Connection: close"),
        ] {
            let head =
                format!("GET {target} HTTP/{version}\r\nHost: cache.example\r\n{header}\r\n");
            let simple = ask(&mut open(&server), &format!("{head}\r\n"));
            // Nobody but actix takes a request with this header.
            let mut full = ask(&mut open(&twin), &format!("{head}Content-Length: 0\r\n\r\n"));
            // HTTP/1.0 closes anyway, so actix does not say so.
            if version == "1.0" {
                full.headers.push("connection: close".to_owned());
                full.headers.sort();
            }
            assert_eq!(simple, full, "{head}");
        }
    }
}

#[test]
fn a_connection_goes_on_whatever_follows_its_simple_requests() {
    let server = Server::behind_proxy(&[]);
    let join = "POST /v1/networks/gnutella/join HTTP/1.1\r\nHost: a\r\nContent-Length: 10\r\n\r\n{\"port\":1}";
    let long = get(&format!("{GWC}&pad={}", "x".repeat(3000)));
    for (next, answers) in [(join, 1), (&get("/healthz"), 1), (&long, 1), (&get(GWC).repeat(3), 3)]
    {
        let mut connection = open(&server);
        for target in [UPDATE, GWC, PEERS, UPDATE, GWC] {
            assert_eq!(ask(&mut connection, &get(target)).status_line, "HTTP/1.1 200 OK");
        }
        connection.get_mut().write_all(next.as_bytes()).unwrap();
        for _ in 0..answers {
            assert_eq!(read_answer(&mut connection).status_line, "HTTP/1.1 200 OK", "{next}");
        }
        assert!(ask(&mut connection, &get(PEERS)).body.starts_with(b"{\"you\":"));
    }
}

#[test]
fn an_idle_connection_is_closed() {
    let server = Server::behind_proxy(&[]);
    let mut connection = open(&server);
    ask(&mut connection, &get(GWC));
    connection.get_ref().set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    assert_eq!(connection.read(&mut [0]).unwrap(), 0);
}

#[test]
fn a_last_answer_that_the_kernel_takes_only_in_part_arrives_whole() {
    let server = Server::behind_proxy(&[]);
    for n in 1..=100 {
        server.join_with_data(&format!("11.{n}.0.1"), &"\"".repeat(512));
    }
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.set_recv_buffer_size(2048).unwrap();
    socket.connect(&server.addr().into()).unwrap();
    let mut connection = BufReader::new(TcpStream::from(socket));
    let answer = ask(&mut connection, &format!("GET {PEERS}?count=100 HTTP/1.0\r\n\r\n"));
    let peers = &serde_json::from_slice::<serde_json::Value>(&answer.body).unwrap()["peers"];
    assert_eq!(peers.as_array().unwrap().len(), 100);
    assert_eq!(connection.read(&mut [0]).unwrap(), 0);
}
