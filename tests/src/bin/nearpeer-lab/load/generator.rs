//! Bounded load over loopback, from one thread, that checks every answer.

use std::{
    cell::Cell,
    io::ErrorKind,
    net::{Ipv4Addr, SocketAddr, UdpSocket},
    ops::Range,
    rc::Rc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpSocket, TcpStream},
    task::{JoinSet, LocalSet},
};

/// Requests to send in turn, and what each answer must hold.
pub struct Load {
    pub to: SocketAddr,
    pub requests: Vec<Vec<u8>>,
    /// The loopback address that each request comes from. If empty, the system chooses.
    pub sources: Vec<Ipv4Addr>,
    pub connections: usize,
    pub keep_alive: bool,
    /// Requests a second. If there is none, each follows the last answer at once.
    pub rate: Option<f64>,
    /// A text, and how often it must occur.
    pub expect: (&'static str, usize),
}

#[derive(Default)]
pub struct Outcome {
    pub latencies: Vec<Duration>,
    pub body_bytes: usize,
}

/// Reads one answer, and returns where its body begins.
async fn read_answer(stream: &mut TcpStream, answer: &mut Vec<u8>) -> Result<usize> {
    answer.clear();
    loop {
        ensure!(stream.read_buf(answer).await? > 0, "the server closed before it had answered");
        let Some(end) = memchr::memmem::find(answer, b"\r\n\r\n") else { continue };
        let head = str::from_utf8(&answer[..end])?;
        ensure!(head.get(9..12) == Some("200"), "an answer began {head:?}");
        let length = head
            .split_once("ength: ")
            .and_then(|(_, rest)| rest.lines().next()?.parse::<usize>().ok());
        if answer.len() >= end + 4 + length.context("no Content-Length")? {
            return Ok(end + 4);
        }
    }
}

impl Load {
    pub fn run(self, time: Duration) -> Result<Outcome> {
        let (load, turn, start) = (Rc::new(self), Rc::new(Cell::new(0)), Instant::now());
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        LocalSet::new().block_on(&runtime, async {
            let mut callers = JoinSet::new();
            for _ in 0..load.connections {
                callers.spawn_local(load.clone().call(turn.clone(), start..start + time));
            }
            let mut all = Outcome::default();
            for outcome in
                tokio::time::timeout(time + Duration::from_secs(20), callers.join_all()).await?
            {
                let outcome = outcome?;
                all.body_bytes += outcome.body_bytes;
                all.latencies.extend(outcome.latencies);
            }
            Ok(all)
        })
    }

    async fn connect(&self, request: usize) -> Result<TcpStream> {
        let socket = TcpSocket::new_v4()?;
        if let Some(&source) = self.sources.get(request) {
            socket.bind((source, 0).into())?;
        }
        Ok(socket.connect(self.to).await?)
    }

    async fn call(self: Rc<Self>, turn: Rc<Cell<usize>>, time: Range<Instant>) -> Result<Outcome> {
        let (mut outcome, mut answer, mut open) =
            (Outcome::default(), Vec::with_capacity(8192), None);
        let wanted = memchr::memmem::Finder::new(self.expect.0);
        loop {
            let number = turn.replace(turn.get() + 1);
            // A server that falls behind a rate still has to answer every request that was due.
            let due = match self.rate {
                Some(rate) => time.start + Duration::from_secs_f64(number as f64 / rate),
                None => Instant::now(),
            };
            if due >= time.end {
                break;
            }
            if self.rate.is_some() {
                tokio::time::sleep_until(due.into()).await;
            }
            let (began, number) = (Instant::now(), number % self.requests.len());
            let mut stream = match open.take() {
                Some(stream) => stream,
                None => self.connect(number).await?,
            };
            stream.write_all(&self.requests[number]).await?;
            let body = read_answer(&mut stream, &mut answer).await?;
            outcome.latencies.push(began.elapsed());
            outcome.body_bytes += answer.len() - body;
            let real = wanted.find_iter(&answer[body..]).count() == self.expect.1;
            ensure!(real, "not a real answer: {}", String::from_utf8_lossy(&answer));
            if self.keep_alive {
                open = Some(stream);
            } else {
                // As real clients do, so that the server is the one to close.
                let _ = stream.read_buf(&mut answer).await;
            }
        }
        Ok(outcome)
    }
}

/// Has each socket send its request and read the answer, 32 at a time. Returns the answers.
pub fn datagrams(
    callers: &[(UdpSocket, Vec<u8>)],
    answer_bytes: usize,
    time: Duration,
) -> Result<usize> {
    let (end, mut answers, mut answer) = (Instant::now() + time, 0, [0; 2048]);
    for window in callers.chunks(32).cycle().take_while(|_| Instant::now() < end) {
        window.iter().try_for_each(|(socket, request)| socket.send(request).map(drop))?;
        for (socket, _) in window {
            match socket.recv(&mut answer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => continue,
                length => ensure!(length? == answer_bytes, "a datagram does not hold 20 peers"),
            }
            answers += 1;
        }
    }
    Ok(answers)
}
