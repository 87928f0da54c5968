//! Peers grouped by where they are, and the walk outward from a caller.

use std::{cmp::Reverse, collections::BTreeMap};

use nearpeer_rir::{Cell, Location, Region};
use rstar::{RTree, iterators::NearestNeighborIterator, primitives::GeomWithData};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::{
    address::{Address, provider_of},
    group::{Entry, Group},
};

/// A cell on the unit sphere, where straight-line distance orders like distance over the ground.
type Point = GeomWithData<[f64; 3], Cell>;

fn point(cell: Cell) -> Point {
    Point::new(cell.unit_vector(), cell)
}

pub struct Places {
    /// There are too few cells for a stranger to choose colliding ones.
    sites: FxHashMap<Cell, Vec<Group>>,
    occupied: RTree<Point>,
    /// Peers whose cell is unknown.
    pub unplaced: [Group; Region::ALL.len()],
    /// How many of those each provider has, which spares most callers a search of them.
    unplaced_by_provider: BTreeMap<u64, usize>,
}

impl Places {
    pub fn new(v4: bool) -> Self {
        Self {
            sites: FxHashMap::default(),
            occupied: RTree::new(),
            unplaced: Group::per_region(v4),
            unplaced_by_provider: BTreeMap::new(),
        }
    }

    pub fn has_unplaced_in_provider_of(&self, address: Address) -> bool {
        self.unplaced_by_provider.contains_key(&provider_of(address.subnet_number()))
    }

    fn change_unplaced(&mut self, entry: &Entry, change: impl FnOnce(&mut Group)) {
        let group = &mut self.unplaced[entry.location.region as usize];
        let (provider, before) = (provider_of(entry.endpoint.address.subnet_number()), group.len());
        change(group);
        let count = self.unplaced_by_provider.entry(provider).or_default();
        *count = *count + group.len() - before;
        if *count == 0 {
            self.unplaced_by_provider.remove(&provider);
        }
    }

    pub fn insert(&mut self, entry: Entry) {
        let location = entry.location;
        let Some(cell) = location.cell else {
            return self.change_unplaced(&entry, |group| group.insert(entry));
        };
        let sites = self.sites.entry(cell).or_insert_with(|| {
            self.occupied.insert(point(cell));
            Vec::with_capacity(1)
        });
        let index = sites.iter().position(|site| site.shared == location).unwrap_or_else(|| {
            sites.push(Group::of_site(location, entry.endpoint.address.is_v4()));
            sites.len() - 1
        });
        sites[index].insert(entry);
    }

    pub fn remove(&mut self, entry: &Entry) {
        let Some(cell) = entry.location.cell else {
            return self.change_unplaced(entry, |group| group.remove(entry.endpoint));
        };
        let Some(sites) = self.sites.get_mut(&cell) else { return };
        if let Some(site) = sites.iter_mut().find(|site| site.shared == entry.location) {
            site.remove(entry.endpoint);
        }
        sites.retain(|site| site.len() > 0);
        if sites.is_empty() {
            self.sites.remove(&cell);
            self.occupied.remove(&point(cell));
        }
    }
}

/// Occupied cells of one index, nearest first.
struct Frontier<'a> {
    places: &'a Places,
    /// Started late: most answers are found in the caller's own cell.
    cells: Option<Box<NearestNeighborIterator<'a, Point>>>,
    next: Option<(u32, Cell)>,
}

/// Yields sites in order of distance, and looks at no more cells than that takes.
pub struct Outward<'a> {
    from: Location,
    home: Cell,
    frontiers: SmallVec<[Frontier<'a>; 2]>,
    /// Sites seen and not yet yielded, farthest first. The border cost makes a site wait here.
    waiting: Vec<(u32, &'a Group)>,
}

impl<'a> Outward<'a> {
    pub fn new(from: Location, home: Cell, indexes: impl Iterator<Item = &'a Places>) -> Self {
        let frontiers =
            indexes.map(|places| Frontier { places, cells: None, next: Some((0, home)) }).collect();
        Self { from, home, frontiers, waiting: Vec::with_capacity(8) }
    }

    /// Opens the nearest cell that could hold a site as near as the nearest waiting one.
    fn open_cell(&mut self) -> Option<()> {
        let horizon = self.waiting.last().map_or(u32::MAX, |(km, _)| *km);
        let home = self.home;
        let frontier = self
            .frontiers
            .iter_mut()
            .filter(|frontier| frontier.next.is_some_and(|(km, _)| km <= horizon))
            .min_by_key(|frontier| frontier.next)?;
        let (km, cell) = frontier.next?;
        let places = frontier.places;
        // The home cell stands in the queue twice: at 0 km for its sites, and at 1 km, the least
        // that any other cell is away, as the signal to start the search of the tree.
        if cell != home || km == 0 {
            for site in places.sites.get(&cell).into_iter().flatten() {
                let km = self.from.distance_km(&site.shared).unwrap_or(u32::MAX);
                let place =
                    self.waiting.partition_point(|(other, _)| Reverse(*other) < Reverse(km));
                self.waiting.insert(place, (km, site));
            }
        }
        frontier.next = if cell == home && km == 0 {
            Some((1, home))
        } else {
            let start = || Box::new(places.occupied.nearest_neighbor_iter(home.unit_vector()));
            let cells = frontier.cells.get_or_insert_with(start);
            cells.find(|point| point.data != home).map(|p| (home.distance_km(p.data), p.data))
        };
        Some(())
    }

    /// How far the nearest site is that has not been taken.
    pub fn next_km(&mut self) -> Option<u32> {
        while self.open_cell().is_some() {}
        self.waiting.last().map(|(km, _)| *km)
    }

    /// The next site, if it is `km` away. Call [`Self::next_km`] first.
    pub fn take_at(&mut self, km: u32) -> Option<&'a Group> {
        self.waiting.pop_if(|(other, _)| *other == km).map(|(_, site)| site)
    }
}
