//! A request that comes whole with its connection, and after whose answer the connection closes.
//!
//! Most BitTorrent announces are like that. Setting actix up for one costs several times as much as
//! answering it, so a front may answer it straight from the accepting loop. Anything unusual is left
//! to actix, which alone refuses requests.

use std::{io::Write, net::IpAddr};

use httparse::{EMPTY_HEADER, Header, Status};

use super::stream::HandshakeRtt;

const MOST_HEADERS: usize = 12;
/// None of these announces a body or an upgrade, or is added by a browser.
const PLAIN_HEADERS: [&str; 8] = [
    "host",
    "connection",
    "user-agent",
    "accept-encoding",
    "x-forwarded-for",
    "x-real-ip",
    "forwarded",
    "cf-connecting-ip",
];

/// A GET from a program. Every browser sends `Accept`, so it is from no web page.
pub struct OneShot<'a> {
    pub from: IpAddr,
    pub handshake_rtt: Option<HandshakeRtt>,
    /// The path and the query.
    pub target: &'a str,
    headers: &'a [Header<'a>],
}

impl<'a> OneShot<'a> {
    /// The values of the header `name`, last first.
    pub fn header_lines(&self, name: &'static str) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let named =
            self.headers.iter().filter(move |header| header.name.eq_ignore_ascii_case(name));
        named.rev().map(|header| header.value)
    }

    fn closes(&self, is_http_1_0: bool) -> bool {
        let mut lines = self.header_lines("connection");
        match (lines.next(), lines.next()) {
            (None, _) => is_http_1_0,
            (Some(line), None) => line.eq_ignore_ascii_case(b"close"),
            _ => false,
        }
    }
}

/// The whole answer to `bytes`, if they are such a request and `answer` gives a body for it.
pub fn respond(
    bytes: &[u8],
    from: IpAddr,
    handshake_rtt: Option<HandshakeRtt>,
    answer: impl FnOnce(&OneShot<'_>) -> Option<Vec<u8>>,
) -> Option<Vec<u8>> {
    let mut headers = [EMPTY_HEADER; MOST_HEADERS];
    let mut head = httparse::Request::new(&mut headers);
    if head.parse(bytes) != Ok(Status::Complete(bytes.len())) || head.method != Some("GET") {
        return None;
    }
    let is_plain =
        |header: &Header| PLAIN_HEADERS.iter().any(|it| header.name.eq_ignore_ascii_case(it));
    let target = head.path.filter(|target| target.is_ascii() && !target.contains('#'))?;
    let request = OneShot { from, handshake_rtt, target, headers: head.headers };
    if !request.headers.iter().all(is_plain) || !request.closes(head.version == Some(0)) {
        return None;
    }
    let body = answer(&request)?;
    let mut response = Vec::with_capacity(128 + body.len());
    let _ = write!(
        response,
        "HTTP/1.1 200 OK\r\ncontent-length: {}\r\nconnection: close\r\n\
         content-type: text/plain\r\ncache-control: no-store\r\n\r\n",
        body.len()
    );
    response.extend(body);
    Some(response)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_taken(request: &str) -> bool {
        respond(request.as_bytes(), [127, 0, 0, 1].into(), None, |_| Some(Vec::new())).is_some()
    }

    #[test]
    fn only_a_programs_whole_and_last_get_is_taken() {
        let usual = "GET /announce?a=%00 HTTP/1.1\r\nHost: x\r\nConnection: Close\r\n\r\n";
        assert!(is_taken(usual) && is_taken("GET / HTTP/1.0\r\n\r\n"));
        assert!((0..usual.len()).all(|end| !is_taken(&usual[..end])));
        assert!(!is_taken(&usual.repeat(2)));
        for (old, new) in [
            ("GET", "HEAD"),
            ("Close", "keep-alive"),
            ("Connection: Close\r\n", ""),
            ("%00", "#"),
            ("Host: x", "Connection: upgrade"),
            ("Host: x", "Content-Length: 5"),
            ("Host: x", "Accept: image/*"),
            ("Host: x", "Origin: http://other.example"),
        ] {
            assert!(!is_taken(&usual.replace(old, new)), "{new}");
        }
    }
}
