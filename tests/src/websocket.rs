//! A blocking WebSocket client, for loopback only, and the messages of a WebTorrent peer.

use std::io::{Read, Write};
use std::net::{IpAddr, SocketAddr, TcpStream};

pub use actix_http::ws::OpCode;
use actix_http::ws::Parser;
use actix_web::web::BytesMut;
use anyhow::{Context, Result, bail, ensure};
use serde_json::{Value, json};

/// The example of RFC 6455, with the proof that a server must return for it.
const KEY: &str = "dGhlIHNhbXBsZSBub25jZQ==";
const PROOF: &str = "s3pPLMBiTxaQ9kYGzzhZRbK+xOo=";

/// The head of a request for a WebSocket. Each of `headers` is a line without its end.
pub fn handshake(path: &str, headers: &[&str]) -> String {
    let headers: String = headers.iter().map(|line| format!("{line}\r\n")).collect();
    format!(
        "GET {path} HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\
         Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: {KEY}\r\n{headers}\r\n"
    )
}

/// A client's frame, which ends its message.
pub fn frame(kind: OpCode, payload: impl AsRef<[u8]>) -> BytesMut {
    let mut frame = BytesMut::new();
    Parser::write_message(&mut frame, payload, kind, true, true);
    frame
}

/// Takes a server's frame from the front of `bytes`, if a whole one is there.
pub fn take_frame(bytes: &mut BytesMut) -> Result<Option<(OpCode, BytesMut)>> {
    let frame = Parser::parse(bytes, false, 1 << 20)?;
    Ok(frame.map(|(_, kind, payload)| (kind, payload.unwrap_or_default())))
}

/// Reads the head of a response, and not a byte more.
pub fn read_head(stream: &mut impl Read) -> Result<String> {
    let (mut head, mut byte) = (String::new(), [0]);
    while !head.ends_with("\r\n\r\n") {
        stream.read_exact(&mut byte).with_context(|| format!("the response ends at {head:?}"))?;
        head.push(byte[0].into());
    }
    Ok(head)
}

/// Pads a name to the 20 characters of a hash or id.
pub fn id(name: impl ToString) -> String {
    format!("{:_<20}", name.to_string())
}

/// An announce with one offer for each of `offer_ids`, all with the description `sdp`.
pub fn announce(swarm: &str, peer: &str, offer_ids: &[&str], sdp: &str) -> Value {
    let offer = |name| json!({"offer_id": id(name), "offer": {"type": "offer", "sdp": sdp}});
    let offers: Vec<_> = offer_ids.iter().map(offer).collect();
    json!({
        "action": "announce", "info_hash": id(swarm), "peer_id": id(peer),
        "left": 1, "numwant": offers.len(), "offers": offers,
    })
}

/// The answer of `peer` to an offer, as the tracker relayed it.
pub fn answer(offer: &Value, peer: &str, sdp: &str) -> Value {
    json!({
        "action": "announce", "info_hash": offer["info_hash"], "peer_id": id(peer),
        "to_peer_id": offer["peer_id"], "offer_id": offer["offer_id"],
        "answer": {"type": "answer", "sdp": sdp},
    })
}

/// An open WebSocket.
#[derive(Debug)]
pub struct WebSocket<S = TcpStream> {
    /// The connection under it.
    pub stream: S,
    unread: BytesMut,
}

impl WebSocket {
    /// Opens `/announce` from the loopback address `source`.
    pub fn connect(server: SocketAddr, source: impl Into<IpAddr>) -> Result<Self> {
        Self::open(crate::connect(server, Some(source.into()))?, "/announce", &[])
    }

    /// Opens `/announce` as a proxy would for `ip`.
    pub fn forwarded_for(server: SocketAddr, ip: &str) -> Result<Self> {
        Self::open(crate::connect(server, None)?, "/announce", &[&format!("X-Forwarded-For: {ip}")])
    }
}

impl<S: Read + Write> WebSocket<S> {
    /// Shakes hands. If the server refuses, the error is its status line.
    pub fn open(mut stream: S, path: &str, headers: &[&str]) -> Result<Self> {
        stream.write_all(handshake(path, headers).as_bytes())?;
        Self::accepted(stream)
    }

    /// Reads the response to a [`handshake`] that was already sent.
    pub fn accepted(mut stream: S) -> Result<Self> {
        let head = read_head(&mut stream)?;
        ensure!(head.starts_with("HTTP/1.1 101 "), "{}", head.lines().next().unwrap_or_default());
        ensure!(head.contains(PROOF), "the server has not proved that it read the key: {head}");
        Ok(Self { stream, unread: BytesMut::new() })
    }

    /// Sends one frame.
    pub fn send_frame(&mut self, kind: OpCode, payload: impl AsRef<[u8]>) -> Result<()> {
        Ok(self.stream.write_all(&frame(kind, payload))?)
    }

    /// Sends a message.
    #[track_caller]
    pub fn send(&mut self, message: &Value) {
        self.send_frame(OpCode::Text, message.to_string()).expect("send a message");
    }

    /// Waits for the next frame, of any kind.
    pub fn next_frame(&mut self) -> Result<(OpCode, BytesMut)> {
        loop {
            if let Some(frame) = take_frame(&mut self.unread)? {
                return Ok(frame);
            }
            let mut buffer = [0; 4096];
            match self.stream.read(&mut buffer)? {
                0 => bail!("the connection closed"),
                length => self.unread.extend_from_slice(&buffer[..length]),
            }
        }
    }

    /// Waits for the next message, and answers pings meanwhile.
    #[track_caller]
    pub fn receive(&mut self) -> Value {
        loop {
            match self.next_frame().expect("receive a message") {
                (OpCode::Text, text) => return serde_json::from_slice(&text).expect("JSON"),
                (OpCode::Ping, ping) => self.send_frame(OpCode::Pong, ping).expect("send a pong"),
                other => panic!("expected a message, not {other:?}"),
            }
        }
    }

    /// Sends a message, and returns the next that comes.
    #[track_caller]
    pub fn ask(&mut self, message: &Value) -> Value {
        self.send(message);
        self.receive()
    }

    /// Reads up to the server's closing frame, without answering pings, and returns its code.
    #[track_caller]
    pub fn close_code(&mut self) -> u16 {
        loop {
            if let (OpCode::Close, reason) = self.next_frame().expect("receive a closing frame") {
                return u16::from_be_bytes([reason[0], reason[1]]);
            }
        }
    }
}
