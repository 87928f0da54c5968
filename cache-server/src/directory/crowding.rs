//! Who makes room in a full directory.
//!
//! A prefix is as crowded as the peers that it holds beyond its first, over all networks, divided by
//! a weight that grows 16-fold from each [`Level`] to the next wider one. [`Crowding`] counts the two
//! widest levels, and so knows the most crowded of those prefixes. Counting narrower ones would cost
//! memory for each peer, so [`victim`] finds the most crowded spot in a [`Sample`] of that prefix.
//!
//! Every choice depends only on which peers are here, not on how they came, so replicas agree.

use std::collections::{BTreeSet, HashMap};

use nearpeer_wire::NetworkName;

use super::index::{
    PeerIndex,
    address::{Address, Block, Endpoint, Level},
    group::Entry,
};
use crate::clock::UnixTime;

/// This many peers share a wide prefix by chance, and are no crowd.
const FREE_IN_WIDE: u32 = 4;
/// The peers of a sample on each side of its centre.
const SIDE: usize = 32;

/// A wide or a provider's prefix, by its leading bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Prefix {
    WideV4(u8),
    WideV6(u16),
    ProviderV4(u16),
    ProviderV6(u32),
}

impl Prefix {
    fn around(address: Address) -> [Self; 2] {
        let bits = address.0;
        if address.is_v4() {
            [Self::WideV4((bits >> 24) as u8), Self::ProviderV4((bits >> 16) as u16)]
        } else {
            [Self::WideV6((bits >> 112) as u16), Self::ProviderV6((bits >> 96) as u32)]
        }
    }

    fn block(self) -> Block {
        match self {
            Self::WideV4(bits) => Address::from_v4(u32::from(bits) << 24).block(Level::Wide),
            Self::WideV6(bits) => Address(u128::from(bits) << 112).block(Level::Wide),
            Self::ProviderV4(bits) => {
                Address::from_v4(u32::from(bits) << 16).block(Level::Provider)
            }
            Self::ProviderV6(bits) => Address(u128::from(bits) << 96).block(Level::Provider),
        }
    }

    /// How crowded it is with this many peers; 0 for not at all.
    fn score(self, peers: u32) -> u64 {
        match self {
            Self::WideV4(_) | Self::WideV6(_) => peers.saturating_sub(FREE_IN_WIDE).into(),
            Self::ProviderV4(_) | Self::ProviderV6(_) => 16 * u64::from(peers.saturating_sub(1)),
        }
    }
}

/// The number of peers in each wide and each provider's prefix.
pub struct Crowding {
    wide_v4: Vec<u32>,
    wide_v6: Vec<u32>,
    providers_v4: Vec<u32>,
    providers_v6: HashMap<u32, u32>,
    /// The crowded prefixes by score. Made on first use, so a directory with room does not pay for it.
    ranking: Option<BTreeSet<(u64, Prefix)>>,
}

impl Crowding {
    pub fn new() -> Self {
        Self {
            wide_v4: vec![0; 1 << 8],
            wide_v6: vec![0; 1 << 16],
            providers_v4: vec![0; 1 << 16],
            providers_v6: HashMap::new(),
            ranking: None,
        }
    }

    pub fn add(&mut self, address: Address) {
        self.change(address, 1);
    }

    pub fn remove(&mut self, address: Address) {
        self.change(address, -1);
    }

    fn peers_in(&mut self, prefix: Prefix) -> &mut u32 {
        match prefix {
            Prefix::WideV4(bits) => &mut self.wide_v4[usize::from(bits)],
            Prefix::WideV6(bits) => &mut self.wide_v6[usize::from(bits)],
            Prefix::ProviderV4(bits) => &mut self.providers_v4[usize::from(bits)],
            Prefix::ProviderV6(bits) => self.providers_v6.entry(bits).or_default(),
        }
    }

    fn change(&mut self, address: Address, by: i32) {
        for prefix in Prefix::around(address) {
            let peers = self.peers_in(prefix);
            let (before, after) = (*peers, peers.saturating_add_signed(by));
            *peers = after;
            if let (Prefix::ProviderV6(bits), 0) = (prefix, after) {
                self.providers_v6.remove(&bits);
            }
            if let Some(ranking) = &mut self.ranking {
                ranking.remove(&(prefix.score(before), prefix));
                if prefix.score(after) > 0 {
                    ranking.insert((prefix.score(after), prefix));
                }
            }
        }
    }

    fn rank(&self) -> BTreeSet<(u64, Prefix)> {
        let wide_v4 = (0..=u8::MAX).map(Prefix::WideV4).zip(&self.wide_v4);
        let wide_v6 = (0..=u16::MAX).map(Prefix::WideV6).zip(&self.wide_v6);
        let providers_v4 = (0..=u16::MAX).map(Prefix::ProviderV4).zip(&self.providers_v4);
        let providers_v6 =
            self.providers_v6.iter().map(|(bits, peers)| (Prefix::ProviderV6(*bits), peers));
        (wide_v4.chain(wide_v6).chain(providers_v4).chain(providers_v6))
            .map(|(prefix, peers)| (prefix.score(*peers), prefix))
            .filter(|(score, _)| *score > 0)
            .collect()
    }

    /// The most crowded prefix, if any is crowded. In a tie it is that of `newcomer`, who is counted.
    pub fn most_crowded(&mut self, newcomer: Address) -> Option<Block> {
        if self.ranking.is_none() {
            self.ranking = Some(self.rank());
        }
        let (top, prefix) = *self.ranking.as_ref()?.last()?;
        let mut own = Prefix::around(newcomer).into_iter().rev();
        Some(own.find(|own| own.score(*self.peers_in(*own)) == top).unwrap_or(prefix).block())
    }
}

/// A peer that may have to make room.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Resident<'a> {
    pub endpoint: Endpoint,
    pub network: &'a NetworkName,
    pub seen: UnixTime,
}

/// The peers of a prefix that lie next to one point of it, in address order.
pub struct Sample<'a>(Vec<Resident<'a>>);

impl<'a> Sample<'a> {
    /// The centre is `newcomer`, or else the point of `block` that has the same trailing bits.
    pub fn new(
        indexes: impl Iterator<Item = (&'a NetworkName, &'a PeerIndex)>,
        block: Block,
        newcomer: Endpoint,
    ) -> Self {
        let trailing = newcomer.address.0 & (block.last.0 - block.first.0);
        let centre = Endpoint { address: Address(block.first.0 | trailing), ..newcomer };
        let (mut below, mut above) = (Vec::with_capacity(2 * SIDE), Vec::with_capacity(SIDE + 1));
        for (network, index) in indexes {
            for group in index.regions.iter().filter(|group| group.len() > 0) {
                let slots = group.slots_of(block);
                if slots.is_empty() {
                    continue;
                }
                let middle = group.slot_after(centre).clamp(slots.start, slots.end);
                let resident =
                    |entry: Entry| Resident { endpoint: entry.endpoint, network, seen: entry.seen };
                let downward = group.entries(slots.start..middle).rev().map(resident);
                keep_nearest(&mut below, downward, |a, b| a > b);
                let upward = group.entries(middle..slots.end).map(resident);
                keep_nearest(&mut above, upward, |a, b| a < b);
            }
        }
        below.reverse();
        below.append(&mut above);
        Self(below)
    }
}

/// Merges `more` into `kept`, both nearest first, and reads no further than it has to.
fn keep_nearest<T>(
    kept: &mut Vec<T>,
    more: impl Iterator<Item = T>,
    is_nearer: impl Fn(&T, &T) -> bool,
) {
    for peer in more {
        let place = kept.partition_point(|other| is_nearer(other, &peer));
        if place == SIDE {
            return;
        }
        kept.insert(place, peer);
        kept.truncate(SIDE);
    }
}

/// The stalest peer of the most crowded spot. Among equally stale ones, the newcomer stays.
pub fn victim<'a>(sample: &Sample<'a>, newcomer: (&NetworkName, Endpoint)) -> Option<Resident<'a>> {
    let peers = sample.0.as_slice();
    // Four steps lead from one level to the next, and each doubles the weight of a peer.
    let (widest_bits, step_bits) =
        if peers.first()?.endpoint.address.is_v4() { (24, 2) } else { (112, 4) };
    let (mut top_score, mut crowd) = (0, peers);
    for step in 0..=12 {
        let prefix = |peer: &Resident| peer.endpoint.address.0 >> (widest_bits - step * step_bits);
        let mut is_shared = false;
        for spot in peers.chunk_by(|a, b| prefix(a) == prefix(b)).filter(|spot| spot.len() > 1) {
            is_shared = true;
            let score = (spot.len() - 1) << step;
            if score > top_score {
                (top_score, crowd) = (score, spot);
            }
        }
        if !is_shared {
            break;
        }
    }
    crowd.iter().min_by_key(|peer| (peer.seen, (peer.network, peer.endpoint) == newcomer)).copied()
}
