//! Caches that behave as a test tells them to.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    net::{SocketAddr, TcpListener},
    sync::{Arc, Mutex},
    thread,
    time::Duration,
};

use rustls::{ServerConfig, ServerConnection, StreamOwned};
use serde_json::{Value, json};

#[derive(Clone)]
pub enum Act {
    Send(String),
    Silent,
    /// A body without end, in chunks of this size with this pause between them.
    Stream(usize, Duration),
}

pub fn status(code: u16, headers: &str, body: &str) -> Act {
    Act::Send(format!("HTTP/1.0 {code} X\r\n{headers}\r\n{body}"))
}

pub fn ok(body: &str) -> Act {
    status(200, "", body)
}

pub fn answer(peers: &[&str], caches: &[&str]) -> Act {
    let peers = Vec::from_iter(peers.iter().map(|addr| json!({"addr": addr, "metric": 0.5})));
    let caches = Vec::from_iter(caches.iter().map(|url| json!({"url": url})));
    let you = json!({"ip": "127.0.0.1"});
    ok(&json!({"you": you, "stored": true, "ttl_s": 7200, "peers": peers, "caches": caches})
        .to_string())
}

pub struct Mock {
    pub addr: SocketAddr,
    /// The first line and the body of each.
    requests: Arc<Mutex<Vec<(String, String)>>>,
}

impl Mock {
    pub fn always(act: Act) -> Self {
        Self::start(move |_| act.clone())
    }

    /// At 127.9.9.9.
    pub fn far(act: Act) -> Self {
        Self::launch("127.9.9.9:0", None, move |_| act.clone())
    }

    /// `act` is given the request line.
    pub fn start(act: impl Fn(&str) -> Act + Send + Sync + 'static) -> Self {
        Self::launch("127.0.0.1:0", None, act)
    }

    pub fn launch(
        addr: &str,
        tls: Option<Arc<ServerConfig>>,
        act: impl Fn(&str) -> Act + Send + Sync + 'static,
    ) -> Self {
        let listener = TcpListener::bind(addr).unwrap();
        let mock = Self { addr: listener.local_addr().unwrap(), requests: Arc::default() };
        let requests = mock.requests.clone();
        let act = Arc::new(move |line: &str, body: &[u8]| {
            requests.lock().unwrap().push((line.to_owned(), String::from_utf8_lossy(body).into()));
            act(line)
        });
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let (act, tls) = (act.clone(), tls.clone());
                thread::spawn(move || {
                    let Some(tls) = tls else { return serve(stream, &*act) };
                    let mut stream = StreamOwned::new(ServerConnection::new(tls).unwrap(), stream);
                    serve(&mut stream, &*act)?;
                    stream.conn.send_close_notify();
                    stream.flush()
                });
            }
        });
        mock
    }

    pub fn url(&self) -> String {
        crate::url(self.addr)
    }

    /// Its URL under a made-up name.
    pub fn named(&self) -> String {
        format!("http://cache.test:{}/", self.addr.port())
    }

    /// How many request lines held `text`.
    pub fn count(&self, text: &str) -> usize {
        self.requests.lock().unwrap().iter().filter(|(line, _)| line.contains(text)).count()
    }

    /// The requests' bodies that were JSON.
    pub fn bodies(&self) -> Vec<Value> {
        let requests = self.requests.lock().unwrap();
        requests.iter().filter_map(|(_, body)| serde_json::from_str(body).ok()).collect()
    }
}

fn serve(stream: impl Read + Write, act: &dyn Fn(&str, &[u8]) -> Act) -> io::Result<()> {
    let mut reader = BufReader::new(stream);
    let lines = reader.by_ref().lines().map_while(Result::ok);
    let head: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
    let length = head.iter().find_map(|line| line.strip_prefix("Content-Length: ")?.parse().ok());
    let mut body = vec![0; length.unwrap_or(0)];
    reader.read_exact(&mut body)?;
    let mut stream = reader.into_inner();
    match act(head.first().ok_or(io::ErrorKind::UnexpectedEof)?, &body) {
        Act::Send(text) => stream.write_all(text.as_bytes()),
        Act::Silent => stream.read_exact(&mut [0]),
        Act::Stream(size, pause) => {
            stream.write_all(b"HTTP/1.0 200 OK\r\n\r\n")?;
            loop {
                stream.write_all(&vec![b'x'; size])?;
                thread::sleep(pause);
            }
        }
    }
}

/// An address that refuses connections for as long as the socket is kept.
pub fn dead() -> (socket2::Socket, SocketAddr) {
    let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    socket.bind(&SocketAddr::from(([127, 0, 0, 3], 0)).into()).unwrap();
    let addr = socket.local_addr().unwrap().as_socket().unwrap();
    (socket, addr)
}
