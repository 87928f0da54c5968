//! A relay that records what a node sends on its link, or to its cache.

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
        Self::before_callers(target, 1)
    }

    /// The same for so many callers, one after the other.
    pub fn before_callers(target: SocketAddr, callers: usize) -> Self {
        let listener = TcpListener::bind((target.ip(), 0)).unwrap();
        let tap = Self { addr: listener.local_addr().unwrap(), sent: Arc::default() };
        let sent = tap.sent.clone();
        thread::spawn(move || {
            for caller in listener.incoming().flatten().take(callers) {
                let _ = relay(caller, target, &sent);
            }
        });
        tap
    }

    /// All that was sent so far.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.sent.lock().unwrap()).into()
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

fn relay(mut caller: TcpStream, target: SocketAddr, sent: &Mutex<Vec<u8>>) -> io::Result<()> {
    let mut callee = TcpStream::connect(target)?;
    let (mut back_from, mut back_to) = (callee.try_clone()?, caller.try_clone()?);
    thread::spawn(move || io::copy(&mut back_from, &mut back_to));
    let mut buffer = [0; 4096];
    while let length @ 1.. = caller.read(&mut buffer)? {
        sent.lock().unwrap().extend(&buffer[..length]);
        callee.write_all(&buffer[..length])?;
    }
    Ok(())
}
