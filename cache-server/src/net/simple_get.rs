//! Serves simple requests without actix, which would cost as much as answering them.
//!
//! A request is simple if it is a GET that arrives in one piece, with no body and no upgrade. The
//! first request that is not, or that the application leaves, takes its connection to actix for good.

use std::{
    cell::RefCell,
    io::{self, Write},
    net::IpAddr,
    pin::pin,
    time::{Duration, SystemTime},
};

use actix_web::{HttpResponse, body::MessageBody};
use httparse::{EMPTY_HEADER, Header, Status};
use httpdate::HttpDate;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    time::{Instant, sleep},
};

use super::stream::{HandshakeRtt, Stream};

/// A longer request is not simple.
pub const MOST_BYTES: usize = 2048;
/// How long a connection may wait for its next request.
pub const KEEP_ALIVE: Duration = Duration::from_secs(5);
/// Room for the headers of a request. One with more is not simple.
pub const HEADERS: [Header<'static>; 24] = [EMPTY_HEADER; 24];
/// These change what follows the head on the connection.
const FRAMING_HEADERS: [&str; 4] = ["content-length", "transfer-encoding", "expect", "upgrade"];

pub struct SimpleGet<'a> {
    pub from: IpAddr,
    pub handshake_rtt: Option<HandshakeRtt>,
    /// It has no percent escape.
    pub path: &'a str,
    pub query: &'a str,
    headers: &'a [Header<'a>],
    is_http_1_0: bool,
    /// Whether the connection closes after the answer.
    is_last: bool,
}

impl<'a> SimpleGet<'a> {
    /// None unless `bytes` are one simple request. `room` is a copy of [`HEADERS`].
    pub fn parse(
        bytes: &'a [u8],
        room: &'a mut [Header<'a>],
        from: IpAddr,
        handshake_rtt: Option<HandshakeRtt>,
    ) -> Option<Self> {
        let mut head = httparse::Request::new(room);
        if head.parse(bytes) != Ok(Status::Complete(bytes.len())) || head.method != Some("GET") {
            return None;
        }
        let target = head.path.filter(|target| target.is_ascii() && !target.contains('#'))?;
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let (headers, is_http_1_0) = (&*head.headers, head.version == Some(0));
        let mut request =
            Self { from, handshake_rtt, path, query, headers, is_http_1_0, is_last: true };
        request.is_last = request.asks_to_close()?;
        let is_simple = path.starts_with('/') && !path.contains('%') && request.has_usual_headers();
        is_simple.then_some(request)
    }

    /// The body of `response` must be in memory.
    pub fn answer(&self, response: HttpResponse) -> Answer {
        Answer { bytes: encode(response, self.is_http_1_0, self.is_last), is_last: self.is_last }
    }

    /// The values of the header `name`, in order.
    pub fn header_lines(
        &self,
        name: &'static str,
    ) -> impl DoubleEndedIterator<Item = &'a [u8]> + use<'a> {
        let named =
            self.headers.iter().filter(move |header| header.name.eq_ignore_ascii_case(name));
        named.map(|header| header.value)
    }

    /// None if the headers say anything unusual about the connection.
    fn asks_to_close(&self) -> Option<bool> {
        let mut lines = self.header_lines("connection");
        match (lines.next(), lines.next()) {
            (None, _) => Some(self.is_http_1_0),
            (Some(line), None) if line.eq_ignore_ascii_case(b"close") => Some(true),
            (Some(line), None) if line.eq_ignore_ascii_case(b"keep-alive") && !self.is_http_1_0 => {
                Some(false)
            }
            _ => None,
        }
    }

    fn has_usual_headers(&self) -> bool {
        let hosts = self.header_lines("host").count();
        (hosts == 1 || hosts == 0 && self.is_http_1_0)
            && FRAMING_HEADERS.iter().all(|name| self.header_lines(name).next().is_none())
    }
}

/// An answer as it goes on the wire.
pub struct Answer {
    pub bytes: Vec<u8>,
    /// Whether the connection closes after it.
    pub is_last: bool,
}

fn encode(response: HttpResponse, is_http_1_0: bool, is_last: bool) -> Vec<u8> {
    let (head, body) = response.into_parts();
    let body = body.try_into_bytes().unwrap_or_default();
    let mut out = Vec::with_capacity(256 + body.len());
    let version = if is_http_1_0 { "HTTP/1.0 " } else { "HTTP/1.1 " };
    let status = head.status();
    for part in [version, status.as_str(), " ", status.canonical_reason().unwrap_or_default()] {
        out.extend_from_slice(part.as_bytes());
    }
    let _ = write!(out, "\r\ncontent-length: {}\r\n", body.len());
    if is_last {
        out.extend_from_slice(b"connection: close\r\n");
    }
    for (name, value) in head.headers() {
        for part in [name.as_str().as_bytes(), b": ", value.as_bytes(), b"\r\n"] {
            out.extend_from_slice(part);
        }
    }
    write_date(&mut out);
    out.extend_from_slice(b"\r\n");
    out.extend_from_slice(&body);
    out
}

fn write_date(out: &mut Vec<u8>) {
    // The second since 1970 in which the header was last formatted.
    thread_local!(static LAST: RefCell<(u64, String)> = RefCell::default());

    let now = SystemTime::now();
    let Ok(since_1970) = now.duration_since(SystemTime::UNIX_EPOCH) else { return };
    LAST.with_borrow_mut(|(second, header)| {
        if *second != since_1970.as_secs() {
            *second = since_1970.as_secs();
            *header = format!("date: {}\r\n", HttpDate::from(now));
        }
        out.extend_from_slice(header.as_bytes());
    });
}

/// Sends `answer`, and answers further requests until `stop`. If `answer_to` leaves one, this returns
/// what has been read of it; otherwise the connection is done.
pub async fn keep_serving(
    stream: &mut Stream,
    mut answer: Answer,
    answer_to: impl AsyncFn(&[u8]) -> Option<Answer>,
    stop: impl Future<Output = ()>,
) -> io::Result<Option<Vec<u8>>> {
    let (mut stop, mut idle) = (pin!(stop), pin!(sleep(KEEP_ALIVE)));
    let mut request = Vec::with_capacity(MOST_BYTES);
    loop {
        stream.write_all(&std::mem::take(&mut answer.bytes)).await?;
        stream.flush().await?;
        if answer.is_last {
            stream.shutdown().await?;
            return Ok(None);
        }
        idle.as_mut().reset(Instant::now() + KEEP_ALIVE);
        request.clear();
        let length = tokio::select! {
            biased;
            () = &mut stop => 0,
            length = stream.read_buf(&mut request) => length?,
            () = &mut idle => 0,
        };
        if length == 0 {
            return Ok(None);
        }
        match answer_to(&request).await {
            Some(next) => answer = next,
            None => return Ok(Some(request)),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, sample::Index, test_runner::RngSeed};

    use super::*;

    const USUAL: &str = "GET /announce?a=%00 HTTP/1.1\r\nHost: x\r\nConnection: Close\r\n\r\n";

    /// None if the request is left to actix.
    fn closes(request: impl AsRef<[u8]>) -> Option<bool> {
        let mut room = HEADERS;
        let request = SimpleGet::parse(request.as_ref(), &mut room, [127, 0, 0, 1].into(), None);
        request.map(|request| request.is_last)
    }

    #[test]
    fn the_version_and_the_connection_header_say_whether_an_answer_is_the_last() {
        assert_eq!(closes(USUAL), Some(true));
        assert_eq!(closes(USUAL.replace("Close", "Keep-Alive")), Some(false));
        assert_eq!(closes("GET / HTTP/1.1\r\nHost: x\r\n\r\n"), Some(false));
        assert_eq!(closes("GET / HTTP/1.0\r\n\r\n"), Some(true));
        assert_eq!(closes("GET / HTTP/1.0\r\nConnection: keep-alive\r\n\r\n"), None);
    }

    #[test]
    fn only_one_whole_get_without_a_body_is_simple() {
        assert!((0..USUAL.len()).all(|end| closes(&USUAL[..end]).is_none()));
        assert_eq!(closes(USUAL.repeat(2)), None);
        for (old, new) in [
            ("GET", "HEAD"),
            ("%00", "#"),
            ("/announce", "/%61nnounce"),
            ("/announce", "http://x/announce"),
            ("Host: x\r\n", ""),
            ("Host: x", "Host: x\r\nHost: y"),
            ("Close", "upgrade"),
            ("Close", "close\r\nConnection: keep-alive"),
            ("Close", "close\r\nContent-Length: 5"),
            ("Close", "close\r\nTransfer-Encoding: chunked"),
            ("Close", "close\r\nUpgrade: websocket"),
        ] {
            assert_eq!(closes(USUAL.replace(old, new)), None, "{new}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        /// Otherwise a proxy in front could disagree about where the next request begins.
        #[test]
        fn a_damaged_request_is_taken_only_if_it_ends_at_its_first_blank_line(
            insertions in proptest::collection::vec((any::<Index>(), "[\r\n :a\0]{1,2}"), 1..3),
        ) {
            let mut request = USUAL.to_owned();
            for (at, text) in insertions {
                request.insert_str(at.index(request.len() + 1), &text);
            }
            if closes(&request).is_some() {
                let lines: Vec<_> = request.trim_start().lines().collect();
                prop_assert_eq!(lines.iter().position(|line| line.is_empty()), Some(lines.len() - 1));
            }
        }
    }
}
