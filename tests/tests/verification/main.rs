//! `--verify` and `nearpeer check`, on loopback, against mocks and a second real server.
#![allow(clippy::unwrap_used, reason = "test support panics like the tests that call it")]

mod check;
mod serving;

use std::{
    io::{BufRead, BufReader, Write},
    net::{SocketAddr, TcpListener},
    sync::{Arc, Mutex},
    thread,
};

/// Reads a block of lines from each caller, and answers it by its first line.
struct Mock {
    addr: SocketAddr,
    heard: Arc<Mutex<Vec<String>>>,
}

impl Mock {
    fn start(answer: impl Fn(&str) -> String + Send + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mock = Self { addr: listener.local_addr().unwrap(), heard: Arc::default() };
        let heard = mock.heard.clone();
        thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let lines = BufReader::new(&stream).lines().map_while(Result::ok);
                let block: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
                let first = block.into_iter().next().unwrap_or_default();
                heard.lock().unwrap().push(first.clone());
                let _ = stream.write_all(answer(&first).as_bytes());
            }
        });
        mock
    }

    fn saying(body: &str) -> Self {
        let response = format!("HTTP/1.0 200 OK\r\n\r\n{body}");
        Self::start(move |_| response.clone())
    }

    fn redirecting_to(other: &Self) -> Self {
        let response = format!("HTTP/1.0 302 Found\r\nLocation: {}\r\n\r\n", other.url());
        Self::start(move |_| response.clone())
    }

    fn url(&self) -> String {
        format!("http://{}/", self.addr)
    }

    fn heard(&self) -> Vec<String> {
        self.heard.lock().unwrap().clone()
    }
}
