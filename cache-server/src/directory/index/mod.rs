//! How peers are kept: in address order, by region and by place.

pub mod address;
mod ages;
mod dense_table;
pub mod details;
pub mod group;
pub mod penalties;
pub mod places;
pub mod sorted;

use nearpeer_rir::Region;
use nearpeer_wire::Metric;

use self::{
    address::{Block, Endpoint},
    group::{Entry, Group},
    places::Places,
};
use crate::clock::UnixTime;

/// The peers of one network and address family. Each is in a region and in a place.
pub struct PeerIndex {
    pub regions: [Group; Region::ALL.len()],
    pub places: Places,
    /// No metric here is higher. Weighted draws scale by it.
    pub top_metric: Metric,
}

impl PeerIndex {
    pub fn new(v4: bool) -> Self {
        Self { regions: Group::per_region(v4), places: Places::new(v4), top_metric: Metric::ZERO }
    }

    pub fn len(&self) -> usize {
        self.regions.iter().map(Group::len).sum()
    }

    pub fn stalest(&self) -> Option<(UnixTime, Endpoint)> {
        self.regions.iter().filter_map(Group::stalest).min()
    }

    pub fn get(&self, region: Region, endpoint: Endpoint) -> Option<Entry> {
        self.regions[region as usize].get(endpoint)
    }

    /// An upper bound on the number of peers in `block`, found without reading them.
    pub fn upper_bound_within(&self, block: Block) -> usize {
        self.regions.iter().map(|group| group.slots_of(block).len()).sum()
    }

    /// Every peer in `block`, which may straddle regions.
    pub fn within(&self, block: Block) -> impl Iterator<Item = Entry> {
        self.regions.iter().flat_map(move |group| group.entries(group.slots_of(block)))
    }

    /// The peers after `endpoint`, in address order.
    pub fn after(&self, endpoint: Option<Endpoint>) -> impl Iterator<Item = Entry> {
        let mut regions = self.regions.each_ref().map(|group| group.after(endpoint));
        let mut heads = regions.each_mut().map(Iterator::next);
        std::iter::from_fn(move || {
            let lowest = heads
                .iter()
                .enumerate()
                .filter_map(|(region, head)| Some((head.as_ref()?.endpoint, region)));
            let (_, region) = lowest.min()?;
            std::mem::replace(&mut heads[region], regions[region].next())
        })
    }

    /// Adds `entry`, in place of the same peer's last one.
    pub fn insert(&mut self, entry: Entry) {
        self.regions[entry.location.region as usize].insert(entry);
        self.places.insert(entry);
        self.top_metric = self.top_metric.max(entry.metric);
    }

    pub fn remove(&mut self, entry: &Entry) {
        self.regions[entry.location.region as usize].remove(entry.endpoint);
        self.places.remove(entry);
    }
}
