//! An ordinary servent, written from the protocol and with none of the project's codecs.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    net::{SocketAddr, TcpStream},
    time::Duration,
};

use flate2::{Compression, bufread::ZlibDecoder, write::ZlibEncoder};
use socket2::{Domain, Socket, Type};

pub const PING: u8 = 0x00;
pub const PONG: u8 = 0x01;
pub const BYE: u8 = 0x02;
pub const TABLE: u8 = 0x30;
pub const PUSH: u8 = 0x40;
pub const QUERY: u8 = 0x80;
pub const HIT: u8 = 0x81;

pub const OK: &str = "GNUTELLA/0.6 200 OK";

pub struct Servent {
    input: Box<dyn BufRead>,
    output: Box<dyn Write>,
}

impl Servent {
    pub fn on(stream: TcpStream) -> Self {
        stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        stream.set_write_timeout(Some(Duration::from_secs(60))).unwrap();
        let input = Box::new(BufReader::new(stream.try_clone().unwrap()));
        Self { input, output: Box::new(stream) }
    }

    pub fn dial(from: &str, to: SocketAddr) -> Self {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        socket.bind(&SocketAddr::new(from.parse().unwrap(), 0).into()).unwrap();
        socket.connect(&to.into()).unwrap();
        Self::on(socket.into())
    }

    /// Calls as an ultrapeer with these further headers, and returns the answer.
    pub fn call(&mut self, headers: &[&str]) -> String {
        let start = ["GNUTELLA CONNECT/0.6", "User-Agent: Mock/1", "X-Ultrapeer: True"];
        self.send_block(&[&start, headers].concat());
        self.block()
    }

    /// An uncompressed link.
    pub fn link(from: &str, to: SocketAddr, headers: &[&str]) -> Self {
        let mut servent = Self::dial(from, to);
        let answer = servent.call(headers);
        assert!(answer.starts_with(OK), "{answer}");
        servent.send_block(&[OK]);
        servent
    }

    pub fn send_block(&mut self, lines: &[&str]) {
        self.write(format!("{}\r\n\r\n", lines.join("\r\n")).as_bytes()).unwrap();
    }

    pub fn block(&mut self) -> String {
        let mut block = String::new();
        while !block.ends_with("\r\n\r\n") {
            assert_ne!(self.input.read_line(&mut block).unwrap(), 0, "it ended after {block:?}");
        }
        block
    }

    /// From here on, both directions are zlib streams.
    pub fn deflating(self) -> Self {
        Self {
            input: Box::new(BufReader::new(ZlibDecoder::new(self.input))),
            output: Box::new(ZlibEncoder::new(self.output, Compression::fast())),
        }
    }

    pub fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.output.write_all(bytes).and_then(|()| self.output.flush())
    }

    pub fn send(&mut self, guid: [u8; 16], kind: u8, payload: &[u8]) -> io::Result<()> {
        let length = (payload.len() as u32).to_le_bytes();
        self.write(&[&guid[..], &[kind, 4, 0], &length, payload].concat())
    }

    /// The GUID and payload of the next message of a type.
    pub fn receive(&mut self, kind: u8) -> ([u8; 16], Vec<u8>) {
        loop {
            let mut header = [0; 23];
            self.input.read_exact(&mut header).unwrap();
            let length = u32::from_le_bytes(*header.last_chunk().unwrap());
            let mut payload = vec![0; length as usize];
            self.input.read_exact(&mut payload).unwrap();
            if header[16] == kind {
                return (*header.first_chunk().unwrap(), payload);
            }
        }
    }

    #[track_caller]
    pub fn assert_served(&mut self) {
        self.send([0xaa; 16], PING, &[]).unwrap();
        assert_eq!(self.receive(PONG).0, [0xaa; 16]);
    }

    #[track_caller]
    pub fn assert_closed(mut self) {
        if let Err(error) = io::copy(&mut self.input, &mut io::sink()) {
            assert_eq!(error.kind(), io::ErrorKind::ConnectionReset);
        }
    }
}
