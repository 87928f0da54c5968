//! The UDP tracker protocol (BEP 15 and 41). All numbers are big-endian.
//!
//! A client first *connects*, and is given a connection id. By repeating the id in its announces
//! and scrapes it proves that it receives at its source address.

#[cfg(test)]
mod tests;

use std::net::SocketAddr;

use super::{Announce, Counts, Event, native::write_peer};

/// The longest answer. With its headers it fills the 1,280 bytes that every IPv6 link carries whole.
pub const MAX_ANSWER_BYTES: usize = 1232;
/// The most IPv4 peers in an answer.
pub const MAX_IPV4_PEERS: usize = (MAX_ANSWER_BYTES - ANNOUNCE_ANSWER_HEAD) / 6;
/// The most IPv6 peers in an answer.
pub const MAX_IPV6_PEERS: usize = (MAX_ANSWER_BYTES - ANNOUNCE_ANSWER_HEAD) / 18;
/// The most hashes of a scrape that are read.
pub const MAX_SCRAPE_HASHES: usize = 74;
/// No byte of a request beyond these is read.
pub const MAX_REQUEST_BYTES: usize = 16 + 20 * MAX_SCRAPE_HASHES;

const ANNOUNCE_ANSWER_HEAD: usize = 20;
/// Stands in the place of the connection id when a client connects.
const PROTOCOL_ID: u64 = 0x0417_2710_1980;

const CONNECT: u32 = 0;
const ANNOUNCE: u32 = 1;
const SCRAPE: u32 = 2;
const ERROR: u32 = 3;

/// Events by their numbers. The last is libtorrent's addition.
const EVENTS: [Event; 5] =
    [Event::None, Event::Completed, Event::Started, Event::Stopped, Event::Paused];

/// A datagram from a client.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request<'a> {
    /// What the tracker gave the client. It means nothing in [`Action::Connect`].
    pub connection_id: u64,
    /// The client's own number for the request.
    pub transaction: Transaction,
    /// What it asks for, or why that cannot be read.
    pub action: Result<Action<'a>, PacketError>,
}

/// What a client asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action<'a> {
    /// A connection id.
    Connect,
    /// Peers.
    Announce(Announce),
    /// The sizes of these swarms, in this order.
    Scrape(&'a [[u8; 20]]),
}

/// Why the body of a request cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PacketError {
    /// It is none of the three requests.
    #[error("the request is no connect, announce or scrape")]
    UnknownAction,
    /// An announce is cut short.
    #[error("an announce must have at least 98 bytes")]
    ShortAnnounce,
    /// The event's number is unknown.
    #[error("the event must be from 0 to 4")]
    BadEvent,
    /// A scrape holds no whole hash.
    #[error("a scrape must name a hash; this tracker does not list its torrents")]
    FullScrape,
}

impl<'a> Request<'a> {
    /// Reads a datagram, unless it is too short for a header.
    ///
    /// Further bytes are skipped. After an announce they are options, of which the only one carries
    /// the path of the tracker's URL, and few clients send it.
    pub fn decode(datagram: &'a [u8]) -> Option<Self> {
        let mut fields = Fields(datagram);
        let connection_id = u64::from_be_bytes(fields.next()?);
        let action = u32::from_be_bytes(fields.next()?);
        let transaction = Transaction(u32::from_be_bytes(fields.next()?));
        let action = match action {
            CONNECT if connection_id == PROTOCOL_ID => Ok(Action::Connect),
            ANNOUNCE => decode_announce(fields).unwrap_or(Err(PacketError::ShortAnnounce)),
            SCRAPE => match fields.0.as_chunks().0 {
                [] => Err(PacketError::FullScrape),
                hashes => Ok(Action::Scrape(&hashes[..hashes.len().min(MAX_SCRAPE_HASHES)])),
            },
            _ => Err(PacketError::UnknownAction),
        };
        Some(Self { connection_id, transaction, action })
    }
}

impl Action<'_> {
    /// The datagram in which a client asks for this. The fields that a tracker skips are zero.
    pub fn encode(&self, connection_id: u64, transaction: Transaction) -> Vec<u8> {
        let (connection_id, action) = match self {
            Self::Connect => (PROTOCOL_ID, CONNECT),
            Self::Announce(_) => (connection_id, ANNOUNCE),
            Self::Scrape(_) => (connection_id, SCRAPE),
        };
        let mut out = connection_id.to_be_bytes().to_vec();
        transaction.write_head(&mut out, action);
        match self {
            Self::Connect => {}
            Self::Announce(announce) => encode_announce(&mut out, announce),
            Self::Scrape(hashes) => out.extend(hashes.as_flattened()),
        }
        out
    }
}

/// The unread rest of a datagram.
struct Fields<'a>(&'a [u8]);

impl Fields<'_> {
    fn next<const BYTES: usize>(&mut self) -> Option<[u8; BYTES]> {
        let (field, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*field)
    }
}

/// `None` if the fields run out.
fn decode_announce(mut fields: Fields<'_>) -> Option<Result<Action<'static>, PacketError>> {
    let hash = fields.next()?;
    let _peer_id_and_downloaded = fields.next::<28>()?;
    let is_seed = u64::from_be_bytes(fields.next()?) == 0;
    let _uploaded = fields.next::<8>()?;
    let event = u32::from_be_bytes(fields.next()?);
    let _claimed_address_and_key = fields.next::<8>()?;
    let want = i32::from_be_bytes(fields.next()?).try_into().ok();
    let port = u16::from_be_bytes(fields.next()?);
    Some(match EVENTS.get(event as usize) {
        Some(&event) => Ok(Action::Announce(Announce { hash, port, is_seed, event, want })),
        None => Err(PacketError::BadEvent),
    })
}

fn encode_announce(out: &mut Vec<u8>, announce: &Announce) {
    let event = EVENTS.iter().take_while(|event| **event != announce.event).count() as u32;
    let want = announce.want.map_or(-1, |want| want.try_into().unwrap_or(i32::MAX));
    out.extend(announce.hash);
    out.extend([0; 28]);
    out.extend(u64::from(!announce.is_seed).to_be_bytes());
    out.extend([0; 8]);
    out.extend(event.to_be_bytes());
    out.extend([0; 8]);
    out.extend(want.to_be_bytes());
    out.extend(announce.port.to_be_bytes());
}

/// Ties an answer to its request. Each method appends one kind of answer to `out`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Transaction(pub u32);

impl Transaction {
    /// Gives a connection id, in as many bytes as asked for it.
    pub fn answer_connect(self, out: &mut Vec<u8>, connection_id: u64) {
        self.write_head(out, CONNECT);
        out.extend(connection_id.to_be_bytes());
    }

    /// Lists peers, which must all be of the family that the request came by.
    pub fn answer_announce(
        self,
        out: &mut Vec<u8>,
        interval_s: u32,
        counts: Counts,
        peers: impl Iterator<Item = SocketAddr>,
    ) {
        self.write_head(out, ANNOUNCE);
        write_numbers(out, [interval_s, counts.leechers, counts.seeds]);
        peers.for_each(|peer| write_peer(out, peer));
    }

    /// Gives the sizes of swarms, in the order of the request.
    pub fn answer_scrape(self, out: &mut Vec<u8>, swarms: impl Iterator<Item = Counts>) {
        self.write_head(out, SCRAPE);
        for counts in swarms {
            write_numbers(out, [counts.seeds, counts.completed, counts.leechers]);
        }
    }

    /// Refuses the request.
    pub fn refuse(self, out: &mut Vec<u8>, reason: &str) {
        self.write_head(out, ERROR);
        out.extend_from_slice(reason.as_bytes());
    }

    fn write_head(self, out: &mut Vec<u8>, action: u32) {
        write_numbers(out, [action, self.0]);
    }
}

fn write_numbers<const COUNT: usize>(out: &mut Vec<u8>, numbers: [u32; COUNT]) {
    out.extend_from_slice(numbers.map(u32::to_be_bytes).as_flattened());
}
