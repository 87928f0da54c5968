//! A source of [`content`] that behaves as it is told.

use std::{
    future::pending,
    io,
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader},
    net::{TcpListener, TcpStream},
};

use super::{PIECE, content};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Habit {
    Honest,
    /// After this many answers, sends part of one and then only hangs up.
    DiesAfter(usize),
    StallsAfter(usize),
    /// Every byte is wrong. Stalls after this many answers.
    Lies(usize),
    /// One byte of the file is wrong.
    Fibs,
    Trickles,
    IgnoresRange,
    ShortRanges,
    Overruns,
    ShiftsRange,
    OtherSize,
    BusyOnce,
    /// Sends two pieces, hangs up three times, answers 404 once, and is honest from then on.
    Restarts,
    Redirects,
    Babbles,
}

pub struct Mock {
    pub addr: SocketAddr,
    requests: Arc<AtomicUsize>,
}

impl Mock {
    pub async fn start(habit: Habit) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mock = Self { addr: listener.local_addr().unwrap(), requests: Arc::default() };
        let requests = mock.requests.clone();
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                tokio::spawn(answer(stream, habit, requests.clone()));
            }
        });
        mock
    }

    pub fn requests(&self) -> usize {
        self.requests.load(Ordering::SeqCst)
    }

    pub async fn until_asked(&self, times: usize) {
        let asked = async {
            while self.requests() < times {
                tokio::time::sleep(Duration::from_millis(2)).await;
            }
        };
        tokio::time::timeout(super::DEADLINE, asked).await.unwrap();
    }
}

async fn answer(stream: TcpStream, habit: Habit, requests: Arc<AtomicUsize>) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let (reader, mut writer) = stream.into_split();
    let (mut lines, mut file) = (BufReader::new(reader).lines(), content());
    match habit {
        Habit::Lies(_) => file.iter_mut().for_each(|byte| *byte = !*byte),
        Habit::Fibs => file[PIECE + 5] ^= 1,
        _ => {}
    }
    while let Some(line) = lines.next_line().await? {
        let Some(range) = line.strip_prefix("Range: bytes=") else { continue };
        let (first, last) = range.split_once('-').unwrap();
        let (mut first, mut last) =
            (first.parse::<usize>().unwrap(), last.parse::<usize>().unwrap());
        let (answered, mut size) = (requests.fetch_add(1, Ordering::SeqCst), file.len());
        match habit {
            Habit::ShortRanges => last = last.min(first + 9_999),
            Habit::ShiftsRange => first += 1,
            Habit::OtherSize => size += 1,
            _ => {}
        }
        let mut body = file[first..=last].to_vec();
        let mut head = format!("206 Partial\r\nContent-Range: bytes {first}-{last}/{size}");
        match habit {
            Habit::IgnoresRange => (head, body) = ("200 OK".into(), file.clone()),
            Habit::Overruns => body.extend([7; 5000]),
            Habit::BusyOnce if answered == 0 => head = "503 Busy".into(),
            Habit::Restarts if (2..5).contains(&answered) => return Ok(()),
            Habit::Restarts if answered == 5 => head = "404 Not Found".into(),
            Habit::Redirects => head = "302 Found\r\nLocation: /elsewhere".into(),
            Habit::Babbles => head = "\0\0".into(),
            _ => {}
        }
        let head = format!("HTTP/1.1 {head}\r\nContent-Length: {}\r\n\r\n", body.len());
        writer.write_all(head.as_bytes()).await?;
        match habit {
            Habit::DiesAfter(n) if answered == n => return writer.write_all(&body[..100]).await,
            Habit::DiesAfter(n) if answered > n => return Ok(()),
            Habit::StallsAfter(n) | Habit::Lies(n) if answered >= n => pending().await,
            Habit::Trickles => {
                for byte in body {
                    writer.write_u8(byte).await?;
                    tokio::time::sleep(Duration::from_millis(20)).await;
                }
            }
            _ => writer.write_all(&body).await?,
        }
    }
    Ok(())
}
