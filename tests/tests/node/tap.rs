//! A relay that records what a node sends on its link.

use std::{
    io::{self, Read, Write},
    net::{SocketAddr, TcpListener, TcpStream},
    sync::{Arc, Mutex},
    thread,
};

use flate2::{Decompress, FlushDecompress};
use nearpeer_wire::gnutella::{Body, Handshake, Message};

pub struct Tap {
    pub addr: SocketAddr,
    sent: Arc<Mutex<Vec<u8>>>,
}

impl Tap {
    /// Passes one caller on to `target`.
    pub fn before(target: SocketAddr) -> Self {
        let listener = TcpListener::bind((target.ip(), 0)).unwrap();
        let tap = Self { addr: listener.local_addr().unwrap(), sent: Arc::default() };
        let sent = tap.sent.clone();
        thread::spawn(move || -> io::Result<()> {
            let (mut caller, mut callee) = (listener.accept()?.0, TcpStream::connect(target)?);
            let (mut back_from, mut back_to) = (callee.try_clone()?, caller.try_clone()?);
            thread::spawn(move || io::copy(&mut back_from, &mut back_to));
            let mut buffer = [0; 4096];
            while let length @ 1.. = caller.read(&mut buffer)? {
                sent.lock().unwrap().extend(&buffer[..length]);
                callee.write_all(&buffer[..length])?;
            }
            Ok(())
        });
        tap
    }

    /// Every message of the caller so far.
    pub fn messages(&self) -> Vec<Body> {
        let mut sent = self.sent.lock().unwrap().clone();
        for _ in 0..2 {
            let Some((_, length)) = Handshake::decode(&sent).unwrap() else { return Vec::new() };
            sent.drain(..length);
        }
        let mut plain = Vec::with_capacity(1 << 20);
        Decompress::new(true).decompress_vec(&sent, &mut plain, FlushDecompress::Sync).unwrap();
        let next = || {
            let (message, length) = Message::decode(&plain).unwrap()?;
            plain.drain(..length);
            Some(message.body)
        };
        std::iter::from_fn(next).collect()
    }
}
