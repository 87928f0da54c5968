//! Asks a Gnutella servent whether it takes connections.

use std::time::Duration;

use tokio::{
    io::{AsyncBufRead, AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    time::{Instant, timeout, timeout_at},
};

use super::outbound::Stream;
use crate::service::Refusal;

/// From the status line to the last header.
const HEADERS_WAIT: Duration = Duration::from_secs(1);
const FAREWELL_WAIT: Duration = Duration::from_millis(250);
const MAX_REPLY: u64 = 16 * 1024;
const USER_AGENT: &str = concat!("nearpeer/", env!("CARGO_PKG_VERSION"), " (cache)");
/// The status with which gtk-gnutella refuses as a leaf.
const SHIELDED: u16 = 204;
/// What leaves give as their reason. Full ultrapeers speak of leaves too, so that word is no sign.
const LEAF_REASONS: [&str; 5] =
    ["shielded", "i am a leaf", "need an ultrapeer", "ultrapeer disabled", "need a g2 hub"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Protocol {
    Gnutella,
    Gnutella2,
}

/// Any status will do, since a servent that is full is a servent, but a leaf is of no use to others.
pub async fn shake_hands(
    mut stream: Box<dyn Stream>,
    protocol: Protocol,
    deadline: Instant,
) -> Result<(), Refusal> {
    let accept = match protocol {
        Protocol::Gnutella => "application/x-gnutella-packets",
        Protocol::Gnutella2 => "application/x-gnutella2",
    };
    let hello = format!(
        "GNUTELLA CONNECT/0.6\r\nUser-Agent: {USER_AGENT}\r\nAccept: {accept}\r\n\
         X-Ultrapeer: False\r\n\r\n"
    );
    let mut reply = BufReader::new((&mut stream).take(MAX_REPLY));
    let greeting = async {
        reply.get_mut().get_mut().write_all(hello.as_bytes()).await.ok()?;
        status(&read_line(&mut reply).await?)
    };
    let (code, reason) =
        timeout_at(deadline, greeting).await.ok().flatten().ok_or(Refusal::NoHandshake)?;

    let (mut ultrapeer, mut hub) = (None, None);
    let headers = async {
        while let Some(line) = read_line(&mut reply).await.filter(|line| !line.is_empty()) {
            let Some((name, value)) = line.split_once(':') else { continue };
            let value = value.trim().to_ascii_lowercase().parse::<bool>().ok();
            match name.trim().to_ascii_lowercase().as_str() {
                "x-ultrapeer" => ultrapeer = value,
                "x-hub" if protocol == Protocol::Gnutella2 => hub = value,
                _ => {}
            }
        }
    };
    let _ = timeout_at(deadline.min(Instant::now() + HEADERS_WAIT), headers).await;
    if code == 200 {
        // Declining frees the slot at once.
        let farewell = stream.write_all(b"GNUTELLA/0.6 503 Only checking\r\n\r\n");
        let _ = timeout(FAREWELL_WAIT, farewell).await;
    }
    let is_leaf = code == SHIELDED
        || hub.or(ultrapeer) == Some(false)
        || LEAF_REASONS.iter().any(|words| reason.contains(words));
    if is_leaf { Err(Refusal::Leaf) } else { Ok(()) }
}

/// A whole line, without its end.
async fn read_line(reader: &mut (impl AsyncBufRead + Unpin)) -> Option<String> {
    let mut line = Vec::new();
    reader.read_until(b'\n', &mut line).await.ok()?;
    line.ends_with(b"\n").then(|| String::from_utf8_lossy(line.trim_ascii_end()).into_owned())
}

/// The code, and the reason in lower case.
fn status(line: &str) -> Option<(u16, String)> {
    let rest = line.strip_prefix("GNUTELLA/0.6 ")?;
    let (code, reason) = rest.split_once([' ', '\t']).unwrap_or((rest, ""));
    let code = code.parse().ok().filter(|code| (100..1000).contains(code))?;
    Some((code, reason.to_ascii_lowercase()))
}
