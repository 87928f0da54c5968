//! Reads the query of an announce or a scrape.
//!
//! Hashes and peer ids are escaped bytes, which a parser that expects UTF-8 would spoil.

use std::borrow::Cow;

use percent_encoding::percent_decode;

use crate::bittorrent::{Announce, Event};

/// The most hashes in one scrape. Transmission sends 60.
pub const MAX_SCRAPE_HASHES: usize = 256;

/// Why a query is refused. No message repeats the caller's text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum QueryError {
    /// A required parameter is absent.
    #[error("the announce has no {0}")]
    Missing(&'static str),
    /// A hash or a peer id has another length.
    #[error("{0} must be 20 percent-encoded bytes")]
    NotTwentyBytes(&'static str),
    /// A count is something else.
    #[error("{0} must be a whole number")]
    NotANumber(&'static str),
    /// The port is out of range, or no number.
    #[error("port must be a number from 0 to 65535")]
    BadPort,
    /// The event is unknown.
    #[error("event must be started, completed, stopped, paused or empty")]
    BadEvent,
    /// A scrape names no hash, and so asks for all of them.
    #[error("a scrape must name an info_hash; this tracker does not list its torrents")]
    FullScrape,
    /// A scrape names more than [`MAX_SCRAPE_HASHES`].
    #[error("a scrape may name at most {MAX_SCRAPE_HASHES} hashes")]
    TooManyHashes,
}

/// Reads the query of an announce. Unknown parameters are skipped, and of repeated ones the last counts.
pub fn parse_announce(query: &[u8]) -> Result<Announce, QueryError> {
    let (mut hash, mut peer_id, mut port) = (None, None, None);
    let (mut is_seed, mut event, mut want) = (false, Event::None, None);
    for (name, value) in parameters(query) {
        match name {
            b"info_hash" => hash = Some(twenty_bytes("info_hash", value)?),
            b"peer_id" => peer_id = Some(twenty_bytes("peer_id", value)?),
            b"port" => {
                let number = count("port", value).ok().flatten();
                port = Some(number.and_then(|it| it.try_into().ok()).ok_or(QueryError::BadPort)?);
            }
            b"left" => is_seed = count("left", value)? == Some(0),
            b"numwant" => want = count("numwant", value)?,
            b"event" => event = parse_event(value)?,
            _ => {}
        }
    }
    let hash = hash.ok_or(QueryError::Missing("info_hash"))?;
    peer_id.ok_or(QueryError::Missing("peer_id"))?;
    let port = port.ok_or(QueryError::Missing("port"))?;
    Ok(Announce { hash, port, is_seed, event, want })
}

/// Reads the hashes of a scrape, sorted and without repeats, as the answer needs them.
pub fn parse_scrape(query: &[u8]) -> Result<Vec<[u8; 20]>, QueryError> {
    let mut hashes = Vec::new();
    for (_, value) in parameters(query).filter(|(name, _)| *name == b"info_hash") {
        if hashes.len() == MAX_SCRAPE_HASHES {
            return Err(QueryError::TooManyHashes);
        }
        hashes.push(twenty_bytes("info_hash", value)?);
    }
    if hashes.is_empty() {
        return Err(QueryError::FullScrape);
    }
    hashes.sort_unstable();
    hashes.dedup();
    Ok(hashes)
}

/// Names and values, both still escaped.
fn parameters(query: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    query.split(|byte| *byte == b'&').map(|pair| match pair.iter().position(|byte| *byte == b'=') {
        Some(at) => (&pair[..at], &pair[at + 1..]),
        None => (pair, &[][..]),
    })
}

fn twenty_bytes(name: &'static str, mut text: &[u8]) -> Result<[u8; 20], QueryError> {
    let error = QueryError::NotTwentyBytes(name);
    let hex_digit = |digit: u8| char::from(digit).to_digit(16).map(|it| it as u8).ok_or(error);
    let mut bytes = [0; 20];
    for byte in &mut bytes {
        (*byte, text) = match text {
            [b'%', high, low, rest @ ..] => (hex_digit(*high)? << 4 | hex_digit(*low)?, rest),
            [] | [b'%', ..] => return Err(error),
            // The form encoders of Python, Go and Java write a space so.
            [b'+', rest @ ..] => (b' ', rest),
            [plain, rest @ ..] => (*plain, rest),
        };
    }
    if text.is_empty() { Ok(bytes) } else { Err(error) }
}

/// A number, cut to 32 bits' worth. Clients say "unknown" by an empty or a negative one.
fn count(name: &'static str, text: &[u8]) -> Result<Option<u32>, QueryError> {
    let is_number = |text: &[u8]| text.iter().all(u8::is_ascii_digit);
    let text = if is_number(text) { Cow::Borrowed(text) } else { percent_decode(text).into() };
    match &*text {
        [] => Ok(None),
        [b'-', digits @ ..] if !digits.is_empty() && is_number(digits) => Ok(None),
        digits if is_number(digits) => {
            let append = |number: u32, digit: &u8| {
                number.saturating_mul(10).saturating_add(u32::from(digit - b'0'))
            };
            Ok(Some(digits.iter().fold(0, append)))
        }
        _ => Err(QueryError::NotANumber(name)),
    }
}

fn parse_event(text: &[u8]) -> Result<Event, QueryError> {
    match text {
        b"" | b"empty" | b"none" | b"update" => Ok(Event::None),
        b"started" => Ok(Event::Started),
        b"completed" => Ok(Event::Completed),
        b"stopped" => Ok(Event::Stopped),
        b"paused" => Ok(Event::Paused),
        _ => Err(QueryError::BadEvent),
    }
}
