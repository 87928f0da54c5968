//! The peers of an answer so far, and the rules that keep another out.

use nearpeer_rir::Scope;

use crate::directory::{
    index::{
        address::{Address, Block, Level, provider_of},
        group::Candidate,
    },
    limits::Limits,
};

/// The most peers of one public prefix in an answer.
#[derive(Clone, Copy)]
pub struct Caps {
    subnet: u8,
    provider: u8,
}

impl Caps {
    pub const NONE: Self = Self { subnet: u8::MAX, provider: u8::MAX };

    /// The operator's caps, then the looser ones that apply when no other peer is left.
    /// `one_per_subnet` is for callers that would discard a second peer of a subnet anyway.
    pub fn stages(limits: &Limits, one_per_subnet: bool) -> impl Iterator<Item = Self> {
        let narrow = |cap: usize| u8::try_from(cap).unwrap_or(u8::MAX);
        let subnet = if one_per_subnet { 1 } else { narrow(limits.answer_per_subnet) };
        let strict = Self { subnet, provider: narrow(limits.answer_per_provider) };
        let stages = [strict, Self { subnet, ..Self::NONE }, Self::NONE];
        stages.into_iter().take(if one_per_subnet { 2 } else { 3 })
    }
}

/// Why a peer cannot be in the answer.
pub enum Obstacle {
    /// No peer of this block can be: it is at its cap, or is the caller's own address.
    Block(Block),
    /// Only this peer cannot: it is the caller, or is picked already.
    Itself,
}

/// What the rules need to know of a peer.
pub trait Pickable: Copy {
    /// See [`Address::subnet_number`].
    fn subnet(&self) -> u64;
    /// Its address, and what tells it from others there, such as its port.
    fn identity(&self) -> (Address, u32);
}

impl Pickable for Candidate<'_> {
    fn subnet(&self) -> u64 {
        self.subnet
    }

    fn identity(&self) -> (Address, u32) {
        let endpoint = self.endpoint();
        (endpoint.address, endpoint.port.into())
    }
}

/// Which entries at the caller's address are the caller.
#[derive(Clone, Copy)]
pub enum OwnEntries {
    All,
    One(u32),
    None,
}

/// Enough that few of a tracker's 50 or more picks share one.
const HASHES: usize = 1024;

/// The peers picked so far, which must be fewer than 255.
pub struct Picks<P> {
    pub caps: Caps,
    pub own_entries: OwnEntries,
    list: Vec<P>,
    caller: Address,
    /// Counts by hash, which are never too low. They clear most candidates without a search.
    providers: [u8; HASHES],
    subnets: [u8; HASHES],
}

fn hash(number: u64) -> usize {
    (number.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - HASHES.ilog2())) as usize
}

impl<P: Pickable> Picks<P> {
    pub fn new(count: usize, caller: Address, own_entries: OwnEntries) -> Self {
        let (providers, mut subnets) = ([0; HASHES], [0; HASHES]);
        subnets[hash(caller.subnet_number())] = 1;
        let list = Vec::with_capacity(count);
        Self { caps: Caps::NONE, list, caller, own_entries, providers, subnets }
    }

    pub fn list(&self) -> &[P] {
        &self.list
    }

    pub fn remove(&mut self, index: usize) {
        let subnet = self.list.remove(index).subnet();
        self.providers[hash(provider_of(subnet))] -= 1;
        self.subnets[hash(subnet)] -= 1;
    }

    /// Returns the picks, and starts again with none.
    pub fn take(&mut self) -> Vec<P> {
        let empty = Self::new(self.list.capacity(), self.caller, self.own_entries);
        std::mem::replace(self, Self { caps: self.caps, ..empty }).list
    }

    #[inline]
    pub fn add(&mut self, candidate: P) -> Result<(), Obstacle> {
        let (provider, subnet) = (hash(provider_of(candidate.subnet())), hash(candidate.subnet()));
        if (self.providers[provider] >= self.caps.provider || self.subnets[subnet] > 0)
            && let Some(obstacle) = self.obstacle(candidate)
        {
            return Err(obstacle);
        }
        self.providers[provider] += 1;
        self.subnets[subnet] += 1;
        self.list.push(candidate);
        Ok(())
    }

    #[cold]
    fn obstacle(&self, candidate: P) -> Option<Obstacle> {
        let (address, tag) = candidate.identity();
        match (address == self.caller, self.own_entries) {
            (true, OwnEntries::All) => {
                return Some(Obstacle::Block(Block { first: address, last: address }));
            }
            (true, OwnEntries::One(own)) if own == tag => {
                return Some(Obstacle::Itself);
            }
            _ => {}
        }
        let (mut in_provider, mut in_subnet) = (0, 0);
        for other in self.list.iter().map(P::subnet) {
            in_provider += usize::from(provider_of(other) == provider_of(candidate.subnet()));
            in_subnet += usize::from(other == candidate.subnet());
        }
        // Nobody rents private addresses beside a victim.
        let is_capped = || !Scope::of(address.ip()).is_local();
        if in_provider >= usize::from(self.caps.provider) && is_capped() {
            Some(Obstacle::Block(address.block(Level::Provider)))
        } else if in_subnet >= usize::from(self.caps.subnet) && is_capped() {
            Some(Obstacle::Block(address.block(Level::Subnet)))
        } else if in_subnet == 0 {
            None
        } else {
            let mut in_subnet =
                self.list.iter().filter(|other| other.subnet() == candidate.subnet());
            in_subnet.any(|other| other.identity() == (address, tag)).then_some(Obstacle::Itself)
        }
    }
}
