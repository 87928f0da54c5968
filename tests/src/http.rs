//! A blocking HTTP client that sends exactly what it is told, to loopback only.

use std::fmt::Display;
use std::io::{Read, Write};
use std::net::{IpAddr, SocketAddr, TcpStream};

use anyhow::{Result, ensure};
use serde_json::Value;
use socket2::{Domain, Socket, Type};

use crate::program::PATIENCE;

/// One request on one connection.
#[derive(Clone, Debug)]
#[must_use = "a request does nothing until it is sent"]
pub struct Request {
    server: SocketAddr,
    source: Option<IpAddr>,
    line: String,
    headers: Vec<(String, String)>,
    body: Vec<u8>,
}

impl Request {
    /// A request for `target`, which is sent without escaping.
    pub fn new(server: SocketAddr, method: &str, target: &str) -> Self {
        let line = format!("{method} {target} HTTP/1.1");
        Self { server, source: None, line, headers: Vec::new(), body: Vec::new() }
    }

    /// A join through the JSON API.
    pub fn join(server: SocketAddr, network: &str, body: &Value) -> Self {
        Self::new(server, "POST", &format!("/v1/networks/{network}/join")).json(body.to_string())
    }

    /// Adds a header. `Host` and `Content-Length` replace the ones that would be sent.
    pub fn header(mut self, name: &str, value: impl Display) -> Self {
        self.headers.push((name.to_owned(), value.to_string()));
        self
    }

    /// Adds an `X-Forwarded-For` header.
    pub fn forwarded_for(self, hops: impl Display) -> Self {
        self.header("X-Forwarded-For", hops)
    }

    /// Connects from another loopback address, such as 127.0.0.2.
    pub fn source(mut self, ip: impl Into<IpAddr>) -> Self {
        self.source = Some(ip.into());
        self
    }

    /// Sets the body.
    pub fn body(mut self, body: impl Into<Vec<u8>>) -> Self {
        self.body = body.into();
        self
    }

    /// Sets the body and labels it as JSON, whether it is or not.
    pub fn json(self, body: impl Into<Vec<u8>>) -> Self {
        self.header("Content-Type", "application/json").body(body)
    }

    /// Sends it; panics if no whole response comes.
    #[track_caller]
    pub fn send(&self) -> Response {
        self.try_send().expect(&self.line)
    }

    /// Sends it.
    pub fn try_send(&self) -> Result<Response> {
        let mut head = format!("{}\r\nConnection: close\r\n", self.line);
        if find(&self.headers, "Host").is_none() {
            head += &format!("Host: {}\r\n", self.server);
        }
        if !self.body.is_empty() && find(&self.headers, "Content-Length").is_none() {
            head += &format!("Content-Length: {}\r\n", self.body.len());
        }
        for (name, value) in &self.headers {
            head += &format!("{name}: {value}\r\n");
        }
        exchange(self.server, self.source, &[head.as_bytes(), b"\r\n", &self.body].concat())
    }
}

/// Sends these very bytes, and reads the response until the server closes the connection.
pub fn send_raw(server: SocketAddr, request: &[u8]) -> Result<Response> {
    exchange(server, None, request)
}

/// A connection to a loopback address, on which no read or write waits for ever.
pub fn connect(server: SocketAddr, source: Option<IpAddr>) -> Result<TcpStream> {
    ensure!(server.ip().is_loopback(), "{server} is not a loopback address");
    let socket = Socket::new(Domain::for_address(server), Type::STREAM, None)?;
    if let Some(ip) = source {
        socket.bind(&SocketAddr::new(ip, 0).into())?;
    }
    socket.set_read_timeout(Some(PATIENCE))?;
    socket.set_write_timeout(Some(PATIENCE))?;
    socket.connect(&server.into())?;
    Ok(socket.into())
}

fn exchange(server: SocketAddr, source: Option<IpAddr>, request: &[u8]) -> Result<Response> {
    let mut stream = connect(server, source)?;
    // A server may answer and hang up before it has read everything, so a whole response
    // outranks a broken connection.
    let written = stream.write_all(request);
    let mut received = Vec::new();
    let read = stream.read_to_end(&mut received);
    Response::parse(&received, request.starts_with(b"HEAD ")).or_else(|malformed| {
        written?;
        read?;
        Err(malformed)
    })
}

/// A whole response.
#[derive(Clone, Debug)]
pub struct Response {
    /// The status code.
    pub status: u16,
    /// Names and values, as sent.
    pub headers: Vec<(String, String)>,
    /// The body as sent: neither chunks nor compression are undone.
    pub text: String,
    /// The same, for a body that is not UTF-8.
    pub bytes: Vec<u8>,
}

impl Response {
    fn parse(bytes: &[u8], head_only: bool) -> Result<Self> {
        let mut slots = [httparse::EMPTY_HEADER; 64];
        let mut head = httparse::Response::new(&mut slots);
        let parsed = head.parse(bytes)?;
        let (httparse::Status::Complete(length), Some(status)) = (parsed, head.code) else {
            anyhow::bail!("the connection closed after {} bytes of response", bytes.len());
        };
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        let headers: Vec<_> =
            head.headers.iter().map(|h| (h.name.to_owned(), text(h.value))).collect();
        let body = &bytes[length..];
        if let Some(promised) = find(&headers, "Content-Length").filter(|_| !head_only) {
            ensure!(promised.parse() == Ok(body.len()), "got {} of {promised} bytes", body.len());
        }
        Ok(Self { status, headers, text: text(body), bytes: body.to_vec() })
    }

    /// The first header of this name, in any case.
    pub fn header(&self, name: &str) -> Option<&str> {
        find(&self.headers, name)
    }

    /// The body as JSON; panics if it is not.
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text).expect(&self.text)
    }

    /// The body as JSON; panics unless the status is 200.
    #[track_caller]
    pub fn ok_json(&self) -> Value {
        assert_eq!(self.status, 200, "{}", self.text);
        self.json()
    }
}

fn find<'a>(headers: &'a [(String, String)], name: &str) -> Option<&'a str> {
    headers.iter().find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| value.as_str())
}
