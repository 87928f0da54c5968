//! Draws peers from a tier of equally near ones, weighted by metric and under the eclipse caps.

use std::ops::Range;

use nearpeer_client::Metric;
use rand::{Rng, RngExt};
use smallvec::SmallVec;

use super::{
    address::{Address, Block, Level},
    lists::{Entry, PeerList},
};

/// Up to this many peers, a tier is read whole. No more than a chunk: see `dense_pieces`.
const SMALL_TIER: usize = 48;
/// Peers looked at for one weighted draw from a large tier, at most.
const LOOKS: usize = 16;

/// The most peers of one prefix in an answer.
#[derive(Clone, Copy)]
pub(super) struct Caps {
    subnet: usize,
    provider: usize,
}

impl Caps {
    /// The caps, and how they give way when no other peer is left.
    pub const STAGES: [Self; 3] = [
        Self { subnet: 2, provider: 10 },
        Self { subnet: 2, provider: usize::MAX },
        Self { subnet: usize::MAX, provider: usize::MAX },
    ];
    /// For callers that would discard a second peer of a subnet anyway.
    pub const ONE_PER_SUBNET: [Self; 2] =
        [Self { subnet: 1, provider: 10 }, Self { subnet: 1, provider: usize::MAX }];
}

/// Equally near peers, as ranges of slots.
#[derive(Default)]
pub(super) struct Tier<'a> {
    spans: SmallVec<[(&'a PeerList, Range<usize>); 8]>,
    slots: usize,
}

impl<'a> Tier<'a> {
    pub fn add(&mut self, list: &'a PeerList, slots: Range<usize>) {
        for piece in list.dense_pieces(slots) {
            if !piece.is_empty() {
                self.slots += piece.len();
                self.spans.push((list, piece));
            }
        }
    }

    /// Takes out the slots that `hole` names in each list.
    fn cut(&mut self, hole: impl Fn(&PeerList) -> Range<usize>) {
        for (list, span) in std::mem::take(self).spans {
            let hole = hole(list);
            if hole.is_empty() {
                self.add(list, span);
            } else {
                self.add(list, span.start..span.end.min(hole.start));
                self.add(list, span.start.max(hole.end)..span.end);
            }
        }
    }

    fn lies_within(&self, block: Block) -> bool {
        let inside = |list: &PeerList, slot| {
            list.at(slot).is_some_and(|entry| block.contains(entry.endpoint.address))
        };
        self.spans.iter().all(|(list, span)| inside(list, span.start) && inside(list, span.end - 1))
    }

    fn random_slot(&self, rng: &mut impl Rng) -> Option<(&'a PeerList, usize)> {
        let mut offset = rng.random_range(0..self.slots);
        self.spans.iter().find_map(|(list, span)| {
            let slot = span.start + offset;
            offset = offset.saturating_sub(span.len());
            (slot < span.end).then_some((*list, slot))
        })
    }

    /// Draws `count` slots and reads them together, so that their cache misses overlap.
    fn look(&self, count: usize, looks: &mut Looks<'a>, rng: &mut impl Rng) {
        let slots = (0..count.min(looks.inline_size())).filter_map(|_| self.random_slot(rng));
        looks.extend(slots.map(|(list, slot)| (0, list, slot)));
        for (found, list, slot) in looks.iter_mut() {
            *found = list.metric_at(*slot).map_or(0, weight);
        }
    }

    /// Rejection sampling. Where every look is rejected, the weighted best of them will do.
    fn weighted_slot(
        &self,
        top: u32,
        wanted: usize,
        looks: &mut Looks<'a>,
        rng: &mut impl Rng,
    ) -> Option<(&'a PeerList, usize)> {
        let (mut reserve, mut weight_seen) = (None, 0);
        for _ in 0..LOOKS {
            if looks.is_empty() {
                self.look(wanted + 1, looks, rng);
            }
            let (weight, list, slot) = looks.pop()?;
            if weight == 0 {
                continue;
            } else if weight >= top || rng.random_range(0..top) < weight {
                return Some((list, slot));
            }
            weight_seen += weight;
            if rng.random_range(0..weight_seen) < weight {
                reserve = Some((list, slot));
            }
        }
        reserve
    }
}

/// Slots with their weights; 0 for a hole.
type Looks<'a> = SmallVec<[(u32, &'a PeerList, usize); 24]>;

fn weight(metric: Metric) -> u32 {
    u32::from(metric.steps()).max(1)
}

/// Why a peer cannot be in the answer.
enum Obstacle {
    Block(Block),
    Itself,
}

/// An answer in the making.
pub(super) struct Draw<'r, R> {
    pub picked: Vec<Entry>,
    pub caps: Caps,
    /// Drawing stops at this many peers.
    pub goal: usize,
    pub caller: Address,
    pub own_entries: OwnEntries,
    pub top_metric: Metric,
    pub rng: &'r mut R,
}

/// Which entries at the caller's address are the caller.
#[derive(Clone, Copy)]
pub(super) enum OwnEntries {
    All,
    Port(u16),
    None,
}

impl<R: Rng> Draw<'_, R> {
    pub fn is_done(&self) -> bool {
        self.picked.len() >= self.goal
    }

    fn obstacle(&self, entry: &Entry) -> Option<Obstacle> {
        let address = entry.endpoint.address;
        if address == self.caller {
            match self.own_entries {
                OwnEntries::All => {
                    return Some(Obstacle::Block(Block { first: address, last: address }));
                }
                OwnEntries::Port(port) if port == entry.endpoint.port => {
                    return Some(Obstacle::Itself);
                }
                _ => {}
            }
        }
        let (provider, subnet) = (address.block(Level::Provider), address.block(Level::Subnet));
        let (mut in_provider, mut in_subnet, mut taken) = (0, 0, false);
        for other in self.picked.iter().filter(|other| provider.contains(other.endpoint.address)) {
            in_provider += 1;
            in_subnet += usize::from(subnet.contains(other.endpoint.address));
            taken |= other.endpoint == entry.endpoint;
        }
        if in_provider >= self.caps.provider {
            Some(Obstacle::Block(provider))
        } else if in_subnet >= self.caps.subnet {
            Some(Obstacle::Block(subnet))
        } else {
            taken.then_some(Obstacle::Itself)
        }
    }

    /// Picks from `tier` until the goal is met or the tier has no eligible peer left.
    pub fn take_from(&mut self, tier: &mut Tier<'_>) {
        let (top, mut looks) = (weight(self.top_metric), Looks::new());
        // Each miss cuts its cause out of the tier, so a crowded prefix costs one draw, not many.
        while tier.slots > SMALL_TIER && !self.is_done() {
            let wanted = self.goal - self.picked.len();
            let Some((list, slot)) = tier.weighted_slot(top, wanted, &mut looks, self.rng) else {
                continue;
            };
            let Some(entry) = list.at(slot) else { continue };
            match self.obstacle(&entry) {
                None => self.picked.push(entry),
                Some(Obstacle::Block(block)) => {
                    tier.cut(|list| list.slots_of(block));
                    looks.clear();
                }
                Some(Obstacle::Itself) => {
                    tier.cut(|other| if std::ptr::eq(other, list) { slot..slot + 1 } else { 0..0 });
                }
            }
        }
        if tier.slots > 0 && !self.is_done() {
            self.take_from_small(tier);
        }
    }

    fn take_from_small(&mut self, tier: &Tier<'_>) {
        let mut left: SmallVec<[(u32, &PeerList, usize); SMALL_TIER]> = SmallVec::new();
        for (list, span) in &tier.spans {
            left.extend(span.clone().filter_map(|s| Some((weight(list.metric_at(s)?), *list, s))));
        }
        let mut total: u32 = left.iter().map(|(weight, ..)| weight).sum();
        while total > 0 && !self.is_done() {
            let (ticket, mut passed) = (self.rng.random_range(0..total), 0);
            let winner = left.iter().position(|(weight, ..)| {
                passed += weight;
                ticket < passed
            });
            let (weight, list, slot) = left.swap_remove(winner.unwrap_or(0));
            total -= weight;
            let Some(entry) = list.at(slot) else { continue };
            match self.obstacle(&entry) {
                None => self.picked.push(entry),
                // A tier is often one prefix, and is done as soon as that is capped.
                Some(Obstacle::Block(block)) if tier.lies_within(block) => return,
                Some(_) => {}
            }
        }
    }
}
