//! Made-up peers and their swarms. Each peer has a loopback address of its own.

use std::{collections::BTreeMap, fmt, net::Ipv4Addr};

use nearpeer_rir::Locator;
use nearpeer_tests::population;
use nearpeer_wire::bittorrent::{Announce, Event};
use rand::{RngExt, SeedableRng, rngs::SmallRng, seq::index};

/// How many peers each announce asks for.
pub const WANT: u32 = 50;
const SEED_SHARE: f64 = 0.25;
/// The first address of a peer, 127.1.0.0, and how many follow it.
const FIRST_ADDRESS: u32 = 0x7f01_0000;
const ADDRESSES: usize = 254 << 16;
const SITE_PREFIX_BITS: u32 = 22;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Shape {
    /// The nth swarm has an nth of the peers of the first
    Unequal,
    /// All peers are in one swarm
    One,
    /// Each peer has a swarm to itself; only memory is measured
    Singles,
}

pub struct Peer {
    pub ip: Ipv4Addr,
    pub announce: Announce,
    /// How many peers an answer to it must list, once all have joined.
    pub due: usize,
}

pub struct Crowd {
    /// In random order.
    pub peers: Vec<Peer>,
    /// The leechers and the seeds of each swarm.
    swarms: BTreeMap<[u8; 20], [usize; 2]>,
}

impl Crowd {
    pub fn new(shape: Shape, count: usize) -> Self {
        let mut rng = SmallRng::seed_from_u64(1);
        let (mut peers, mut swarms) = (Vec::new(), BTreeMap::<_, [usize; 2]>::new());
        for offset in index::sample(&mut rng, ADDRESSES, count) {
            let swarm = match shape {
                Shape::Unequal => (count as f64 / 10.0).powf(rng.random()) as u64,
                Shape::One => 0,
                Shape::Singles => offset as u64,
            };
            let announce = Announce {
                hash: SmallRng::seed_from_u64(swarm).random(),
                port: rng.random_range(1024..=u16::MAX),
                is_seed: rng.random_bool(SEED_SHARE),
                event: Event::None,
                want: Some(WANT),
            };
            swarms.entry(announce.hash).or_default()[usize::from(announce.is_seed)] += 1;
            let ip = Ipv4Addr::from_bits(FIRST_ADDRESS + offset as u32);
            peers.push(Peer { ip, announce, due: 0 });
        }
        for peer in &mut peers {
            let [leechers, seeds] = swarms[&peer.announce.hash];
            let useful = if peer.announce.is_seed { leechers } else { leechers + seeds - 1 };
            peer.due = useful.min(WANT as usize);
        }
        Self { peers, swarms }
    }

    pub fn hashes(&self) -> impl Iterator<Item = &[u8; 20]> {
        self.swarms.keys()
    }
}

impl fmt::Display for Crowd {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let largest = self.swarms.values().map(|[leechers, seeds]| leechers + seeds).max();
        let (peers, swarms) = (self.peers.len(), self.swarms.len());
        write!(out, "{peers} peers in {swarms} swarms of up to {}", largest.unwrap_or(0))
    }
}

impl Peer {
    /// The request as libtorrent words it.
    pub fn http_announce(&self) -> String {
        let Announce { hash, port, is_seed, .. } = self.announce;
        let hash: String = hash.iter().map(|byte| format!("%{byte:02x}")).collect();
        let (number, left) = (self.ip.to_bits(), u8::from(!is_seed));
        format!(
            "GET /announce?info_hash={hash}&peer_id=-XX0000-{number:012}&port={port}&uploaded=0\
             &downloaded=0&left={left}&corrupt=0&key={number:08X}&numwant={WANT}&compact=1\
             &no_peer_id=1&supportcrypto=1&redundant=0 HTTP/1.1\r\nHost: tracker.example.org\r\n\
             User-Agent: nearpeer-lab\r\nAccept-Encoding: gzip\r\nConnection: close\r\n\r\n"
        )
    }
}

/// Puts each block of the peers' addresses where a random public address is.
pub fn site_map() -> String {
    let places = population::addresses(3).map(|ip| Locator::embedded().locate(ip.into()));
    let places = places.filter_map(|place| place.cell.zip(place.country));
    let blocks = (FIRST_ADDRESS..).take(ADDRESSES).step_by(1 << (32 - SITE_PREFIX_BITS));
    let mut map = "prefix,lat,lon,country\n".to_owned();
    for (block, (cell, country)) in blocks.map(Ipv4Addr::from_bits).zip(places) {
        map += &format!(
            "{block}/{SITE_PREFIX_BITS},{},{},{country}\n",
            cell.latitude(),
            cell.longitude()
        );
    }
    map
}
