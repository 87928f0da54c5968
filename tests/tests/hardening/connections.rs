//! What one connection can make the server hold, and how many connections there may be.

use std::{
    io::{BufRead, BufReader, ErrorKind, Read, Write},
    net::{SocketAddr, TcpStream},
    sync::Arc,
    time::Duration,
};

use nearpeer_tests::{Server, eventually};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use socket2::{Domain, Socket, Type};

use crate::{admin::TOKEN, sockets::announced};

const PATIENCE: Duration = Duration::from_secs(60);

trait Duplex: Read + Write {}
impl<T: Read + Write> Duplex for T {}

/// A server that listens with and without TLS.
struct Listening {
    server: Server,
    tls_addr: SocketAddr,
    tls: Arc<ClientConfig>,
}

impl Listening {
    fn start() -> Self {
        let key = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
        let program = Server::program(&["--tls-listen=127.0.0.1:0", "--tls-cert=c", "--tls-key=k"])
            .args(&["--no-rate-limit", "--workers=2", "--trusted-proxy=127.0.0.1", TOKEN])
            .file("c", key.cert.pem())
            .file("k", key.signing_key.serialize_pem());
        let server = Server::launch(program).unwrap();
        let tls_addr = announced(&server, "https://").replace("https://", "").parse().unwrap();
        let mut roots = RootCertStore::empty();
        roots.add(key.cert.der().clone()).unwrap();
        let tls = ClientConfig::builder_with_provider(nearpeer_client::bootstrap::http::provider())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(roots)
            .with_no_client_auth();
        Self { server, tls_addr, tls: Arc::new(tls) }
    }

    /// Returns the connection, and the socket under it.
    fn connect(&self, with_tls: bool) -> (Box<dyn Duplex>, TcpStream) {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        // Small, so that answers soon back up in the server.
        socket.set_recv_buffer_size(16 * 1024).unwrap();
        socket.set_send_buffer_size(200 * 1024).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.set_write_timeout(Some(PATIENCE)).unwrap();
        let addr = if with_tls { self.tls_addr } else { self.server.addr() };
        socket.connect(&addr.into()).unwrap();
        let socket = TcpStream::from(socket);
        let copy = socket.try_clone().unwrap();
        if with_tls {
            let name = "localhost".try_into().unwrap();
            let session = ClientConnection::new(self.tls.clone(), name).unwrap();
            (Box::new(StreamOwned::new(session, socket)), copy)
        } else {
            (Box::new(socket), copy)
        }
    }
}

/// Reads one answer, and returns its status.
fn read_answer(connection: &mut impl BufRead, has_body: bool) -> u16 {
    let lines = connection.lines().map(Result::unwrap);
    let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    let length = head.iter().find_map(|line| line.strip_prefix("content-length: "));
    if let Some(length) = length.filter(|_| has_body) {
        connection.read_exact(&mut vec![0; length.parse().unwrap()]).unwrap();
    }
    head.first().expect("closed unanswered")["HTTP/1.1 ".len()..][..3].parse().unwrap()
}

fn join(ip: &str) -> String {
    format!(
        "POST /v1/networks/gnutella/join HTTP/1.1\r\nHost: a\r\nX-Forwarded-For: {ip}\r\n\
         Content-Length: 13\r\n\r\n{{\"port\":6346}}"
    )
}

#[test]
fn a_long_pipeline_is_answered_in_order() {
    let listening = Listening::start();
    let mut round = vec![("GET /healthz HTTP/1.1\r\nHost: a\r\n\r\n".to_owned(), 200); 70];
    round.extend([
        ("HEAD /readyz HTTP/1.1\r\nHost: a\r\n\r\n".to_owned(), 200),
        (join("130.149.7.1"), 200),
        ("GET /nothing HTTP/1.1\nHost: a\n\n".to_owned(), 404),
        ("GET / HTTP/1.1\r\nHost: a\r\n\r\n".to_owned(), 200),
        (
            "DELETE /v1/networks/gnutella/peers/1 HTTP/1.1\r\nHost: a\r\nX-Forwarded-For: 130.149.7.1\r\n\r\n"
                .to_owned(),
            204,
        ),
    ]);
    let pipeline: Vec<_> = round.iter().cycle().take(20 * round.len()).collect();
    let bytes: String = pipeline.iter().map(|(request, _)| request.as_str()).collect();
    assert!(bytes.len() > 32 * 1024, "longer than one request may be");
    for with_tls in [false, true] {
        let (mut connection, _) = listening.connect(with_tls);
        connection.write_all(bytes.as_bytes()).unwrap();
        connection.flush().unwrap();
        let mut connection = BufReader::new(connection);
        for (request, status) in &pipeline {
            let answered = read_answer(&mut connection, !request.starts_with("HEAD"));
            assert_eq!(answered, *status, "{request}");
        }
    }
}

#[cfg(target_os = "linux")]
fn open_sockets(server: &Server) -> usize {
    let files = std::fs::read_dir(format!("/proc/{}/fd", server.pid())).unwrap();
    let targets = files.filter_map(|file| std::fs::read_link(file.ok()?.path()).ok());
    targets.filter(|target| target.to_string_lossy().starts_with("socket:")).count()
}

#[cfg(target_os = "linux")]
#[test]
fn clients_that_read_slowly_or_never_hold_little_memory_and_are_closed() {
    let listening = Listening::start();
    let server = &listening.server;
    let requests = [
        "GET /healthz HTTP/1.1\r\nHost: a\r\n\r\n",
        "GET /x HTTP/1.1\nHost: a\n\n",
        "GET / HTTP/1.1\r\nHost: a\r\n\r\n",
        "GET /v1/networks/gnutella/audit HTTP/1.1\r\nHost: a\r\n\r\n",
        "GET /v1/admin/bans HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer sesame\r\n\r\n",
    ];
    let sockets_before = open_sockets(server);
    assert_eq!(server.get("/").send().status, 200);
    let before = server.memory_mib("VmRSS").unwrap();

    let mut clients = Vec::new();
    for (number, request) in requests.iter().cycle().take(40).enumerate() {
        let (mut connection, socket) = listening.connect(number % 2 == 1);
        connection.write_all(request.repeat(100_000 / request.len()).as_bytes()).unwrap();
        connection.flush().unwrap();
        socket.set_nonblocking(true).unwrap();
        clients.push((socket, number % 4 < 2));
    }
    assert_eq!(server.get("/healthz").send().status, 200);

    eventually("the server has closed them all", || {
        for (socket, _) in clients.iter_mut().filter(|(_, reads_slowly)| *reads_slowly) {
            let _ = socket.read(&mut [0; 1]);
        }
        open_sockets(server) <= sockets_before
    });
    let grown = server.memory_mib("VmHWM").unwrap() - before;
    assert!(grown < 40.0, "grew by {grown:.0} MiB");
}

#[cfg(unix)]
#[test]
fn a_burst_below_the_limit_is_answered_however_many_workers_there_are() {
    rlimit::increase_nofile_limit(8192).unwrap();
    let server = Server::behind_proxy(&["--workers=64", "--max-connections=128"]);
    // The callers queue up, and the first worker to wake takes many of them.
    server.signal("STOP");
    let send = |number| {
        let mut socket = TcpStream::connect(server.addr()).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.write_all(join(&format!("129.{number}.0.1")).as_bytes()).unwrap();
        BufReader::new(socket)
    };
    let mut clients: Vec<_> = (0..120).map(send).collect();
    server.signal("CONT");
    for client in &mut clients {
        assert_eq!(read_answer(client, true), 200);
    }
}

#[test]
fn the_limit_holds_for_all_workers_together() {
    let server = Server::start(&["--workers=64", "--max-connections=16", "--no-rate-limit"]);
    let ask = |_| {
        let mut socket = TcpStream::connect(server.addr()).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.write_all(b"GET /healthz HTTP/1.1\r\nHost: a\r\n\r\n").unwrap();
        assert_eq!(read_answer(&mut BufReader::new(&socket), true), 200);
        socket
    };
    let clients: Vec<_> = (0..100).map(ask).collect();
    let is_open = |socket: &&TcpStream| {
        socket.set_nonblocking(true).unwrap();
        socket.peek(&mut [0]).is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
    };
    let open = clients.iter().filter(is_open).count();
    assert!(open <= 16, "{open} are open");
}
