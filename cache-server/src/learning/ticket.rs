//! What the cache must remember of an answer, signed and kept by the caller instead.
//!
//! A ticket is the URL-safe base64 of: version 1; the time, 4 bytes; a random number, 4; the place
//! to which the caller was moved, 6, or zeros; the number of peers in the answer, 1; a 4-byte mark
//! for each of those, and for each earlier peer that is carried forward; and a 16-byte signature.
//! Marks and signature are SipHash-2-4 under the database's secret. The signature also covers the
//! network and the caller's address and port.

use std::{
    hash::Hasher,
    net::{IpAddr, SocketAddr},
};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use nearpeer_rir::{Cell, Location, Region};
use nearpeer_wire::{
    NetworkName,
    api::{MAX_COUNT, MAX_MEASURED, MAX_TICKET_CHARS},
};
use sha2::{Digest, Sha256};
use siphasher::{
    sip::SipHasher24,
    sip128::{Hasher128, SipHasher24 as WideSipHasher24},
};
use subtle::ConstantTimeEq;

use crate::clock::{UnixTime, latest_plausible};

const VERSION: u8 = 1;
/// An older ticket is stale: the routes that it was measured on may have changed.
const VALID_S: u32 = 24 * 3600;
const HEAD_BYTES: usize = 16;
const SIGNATURE_BYTES: usize = 16;
const MOST_BYTES: usize = HEAD_BYTES + 4 * (MAX_COUNT + MAX_MEASURED) + SIGNATURE_BYTES;
const _: () = assert!(MOST_BYTES.div_ceil(3) * 4 <= MAX_TICKET_CHARS);

/// Stands for a peer. Nobody without the secret can tell which address has which mark.
pub type Mark = [u8; 4];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ticket {
    pub issued: UnixTime,
    /// Tells apart the answers of one second.
    pub nonce: u32,
    /// Only its country and cell are kept.
    pub moved_to: Option<Location>,
    /// The peers of the answer.
    pub given: Vec<Mark>,
    /// Peers of earlier answers that the caller has gone on reporting.
    pub carried: Vec<Mark>,
}

/// To whom a ticket is issued.
#[derive(Clone, Copy)]
pub struct Holder<'a> {
    pub network: &'a NetworkName,
    pub addr: SocketAddr,
}

pub struct Signer {
    marking: SipHasher24,
    signing: WideSipHasher24,
}

impl Signer {
    pub fn new(secret: &[u8]) -> Self {
        let key = |purpose: &str| {
            let digest = Sha256::new_with_prefix(purpose).chain_update(secret).finalize();
            std::array::from_fn(|index| digest[index])
        };
        Self {
            marking: SipHasher24::new_with_key(&key("mark")),
            signing: WideSipHasher24::new_with_key(&key("sign")),
        }
    }

    /// Differs from holder to holder, so that tickets cannot be compared.
    pub fn mark(&self, holder: Holder<'_>, peer: SocketAddr) -> Mark {
        let mut hasher = self.marking;
        hasher.write(&bytes_of(holder.addr));
        hasher.write(&bytes_of(peer));
        (hasher.finish() as u32).to_be_bytes()
    }

    fn signature(&self, holder: Holder<'_>, body: &[u8]) -> [u8; SIGNATURE_BYTES] {
        let mut hasher = self.signing;
        hasher.write(&bytes_of(holder.addr));
        hasher.write(holder.network.as_str().as_bytes());
        hasher.write(&[0]);
        hasher.write(body);
        hasher.finish128().as_u128().to_be_bytes()
    }

    pub fn write(&self, holder: Holder<'_>, ticket: &Ticket) -> String {
        let given = &ticket.given[..ticket.given.len().min(MAX_COUNT)];
        let mut bytes = Vec::with_capacity(MOST_BYTES);
        bytes.push(VERSION);
        bytes.extend(ticket.issued.to_be_bytes());
        bytes.extend(ticket.nonce.to_be_bytes());
        bytes.extend(ticket.moved_to.and_then(write_place).unwrap_or_default());
        bytes.push(given.len() as u8);
        bytes.extend(given.iter().chain(ticket.carried.iter().take(MAX_MEASURED)).flatten());
        let signature = self.signature(holder, &bytes);
        bytes.extend(signature);
        URL_SAFE_NO_PAD.encode(bytes)
    }

    /// None for a ticket that is false, stale or somebody else's.
    pub fn read(&self, holder: Holder<'_>, text: &str, now: UnixTime) -> Option<Ticket> {
        let mut buffer = [0; MAX_TICKET_CHARS];
        let length = URL_SAFE_NO_PAD.decode_slice(text, &mut buffer).ok()?;
        let (body, signature) = buffer[..length].split_last_chunk::<SIGNATURE_BYTES>()?;
        if !bool::from(self.signature(holder, body).ct_eq(signature)) {
            return None;
        }
        let rest = body.strip_prefix(&[VERSION])?;
        let (issued, rest) = rest.split_first_chunk()?;
        let (nonce, rest) = rest.split_first_chunk()?;
        let (place, rest) = rest.split_first_chunk()?;
        let (given, marks) = rest.split_first()?;
        let (given, carried) = marks.as_chunks().0.split_at_checked(usize::from(*given))?;
        let issued = UnixTime::from_be_bytes(*issued);
        (now.saturating_sub(VALID_S)..=latest_plausible(now)).contains(&issued).then(|| Ticket {
            issued,
            nonce: u32::from_be_bytes(*nonce),
            moved_to: read_place(*place),
            given: given.to_vec(),
            carried: carried.to_vec(),
        })
    }
}

fn bytes_of(addr: SocketAddr) -> [u8; 18] {
    let ip = match addr.ip() {
        IpAddr::V4(ip) => ip.to_ipv6_mapped(),
        IpAddr::V6(ip) => ip,
    };
    let mut bytes = [0; 18];
    bytes[..16].copy_from_slice(&ip.octets());
    bytes[16..].copy_from_slice(&addr.port().to_be_bytes());
    bytes
}

/// A 1, the cell's south-west corner in whole degrees, and the country's letters.
fn write_place(place: Location) -> Option<[u8; 6]> {
    let cell = place.cell?;
    let [latitude] = (cell.latitude().floor() as i8).to_be_bytes();
    let [high, low] = (cell.longitude().floor() as i16).to_be_bytes();
    let letters = place.country.map_or(&[0, 0][..], |country| country.as_str().as_bytes());
    Some([1, latitude, high, low, letters[0], letters[1]])
}

fn read_place([is_set, latitude, high, low, letters @ ..]: [u8; 6]) -> Option<Location> {
    let (latitude, longitude) = (i8::from_be_bytes([latitude]), i16::from_be_bytes([high, low]));
    let cell = Cell::containing(latitude.into(), longitude.into());
    let country = str::from_utf8(&letters).ok().and_then(|code| code.parse().ok());
    (is_set == 1).then(|| Location::new(Region::Unknown, country, cell))
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn a_ticket_reads_back_only_unchanged_in_time_and_for_its_holder() {
        let (signer, mut rng) = (Signer::new(b"secret"), SmallRng::seed_from_u64(1));
        let (network, other_network) = (NetworkName::default(), "other".parse().unwrap());
        let holder = Holder { network: &network, addr: "11.1.1.1:1".parse().unwrap() };
        for _ in 0..200 {
            let cell =
                Cell::containing(rng.random_range(-90.0..90.0), rng.random_range(-180.0..180.0));
            let country = rng.random::<bool>().then(|| "NZ".parse().unwrap());
            let mut marks = |most| (0..rng.random_range(0..=most)).map(|_| rng.random()).collect();
            let (given, carried) = (marks(MAX_COUNT), marks(MAX_MEASURED));
            let moved_to =
                rng.random::<bool>().then(|| Location::new(Region::Unknown, country, cell));
            let ticket = Ticket { issued: 500_000, nonce: rng.random(), moved_to, given, carried };
            let text = signer.write(holder, &ticket);
            assert_eq!(Signer::new(b"secret").read(holder, &text, 503_600), Some(ticket));

            let mut changed = text.clone().into_bytes();
            *changed.choose_mut(&mut rng).unwrap() ^= 1 << rng.random_range(0..7);
            let cut = &text[..rng.random_range(0..text.len())];
            for false_text in [str::from_utf8(&changed).unwrap(), cut, &text.repeat(40)] {
                assert_eq!(signer.read(holder, false_text, 500_000), None);
            }
            for now in [499_000, 500_001 + VALID_S] {
                assert_eq!(signer.read(holder, &text, now), None);
            }
            let addr = "11.1.1.1:2".parse().unwrap();
            for other in [Holder { addr, ..holder }, Holder { network: &other_network, ..holder }] {
                assert_eq!(signer.read(other, &text, 500_000), None);
            }
            assert_eq!(Signer::new(b"another").read(holder, &text, 500_000), None);
        }
    }
}
