//! Tallies by network, step and region, at three resolutions.

use std::collections::{BTreeMap, BTreeSet};

use nearpeer_rir::Region;
use nearpeer_wire::NetworkName;

use super::{PerRegion, Tally};
use crate::clock::UnixTime;

#[derive(Clone, Copy)]
pub struct Resolution {
    pub step_s: u32,
    pub steps: u32,
}

impl Resolution {
    pub const DAY: Self = Self { step_s: 900, steps: 96 };
    pub const MONTH: Self = Self { step_s: 6 * 3600, steps: 124 };
    pub const YEAR: Self = Self { step_s: 86_400, steps: 366 };
    pub const ALL: [Self; 3] = [Self::DAY, Self::MONTH, Self::YEAR];

    /// When the step that holds `time` began.
    pub fn start_of(self, time: UnixTime) -> UnixTime {
        time - time % self.step_s
    }

    /// When the oldest step that is kept began.
    pub fn horizon(self, now: UnixTime) -> UnixTime {
        self.start_of(now).saturating_sub((self.steps - 1) * self.step_s)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Slot {
    pub step_s: u32,
    pub start: UnixTime,
    pub region: Region,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Book(BTreeMap<NetworkName, BTreeMap<Slot, Tally>>);

impl Book {
    pub fn networks(&self) -> impl Iterator<Item = &NetworkName> {
        self.0.keys()
    }

    pub fn rows(&self) -> impl Iterator<Item = (&NetworkName, Slot, Tally)> {
        self.0
            .iter()
            .flat_map(|(name, rows)| rows.iter().map(move |(slot, tally)| (name, *slot, *tally)))
    }

    pub fn row(&mut self, network: &NetworkName, slot: Slot) -> &mut Tally {
        self.0.entry(network.clone()).or_default().entry(slot).or_default()
    }

    /// Adds to the current step of each resolution.
    pub fn record(&mut self, network: &NetworkName, now: UnixTime, tallies: &PerRegion<Tally>) {
        // One region always gets a row, which shows that a server ran.
        let regions = Region::ALL.into_iter().zip(tallies);
        for (region, tally) in regions
            .filter(|(region, tally)| *region == Region::Unknown || **tally != Tally::default())
        {
            for resolution in Resolution::ALL {
                *self.row(
                    network,
                    Slot { step_s: resolution.step_s, start: resolution.start_of(now), region },
                ) += *tally;
            }
        }
    }

    pub fn steps(
        &self,
        network: &NetworkName,
        resolution: Resolution,
        now: UnixTime,
    ) -> impl Iterator<Item = (Slot, Tally)> {
        let slot = |start, region| Slot { step_s: resolution.step_s, start, region };
        let range = slot(resolution.horizon(now), Region::ALL[0])
            ..slot(now.saturating_add(1), Region::ALL[0]);
        let rows = self.0.get(network).map(|rows| rows.range(range));
        rows.into_iter().flatten().map(|(slot, tally)| (*slot, *tally))
    }

    /// Keeps the latest steps of each resolution. It counts the steps that were recorded and does
    /// not go by their age, so that a clock that is ahead cannot erase them.
    pub fn trim(&mut self, now: UnixTime) {
        let oldest = Resolution::ALL.map(|Resolution { step_s, steps }| {
            let slots = self.0.values().flat_map(BTreeMap::keys);
            let past = slots.filter(|slot| slot.step_s == step_s && slot.start <= now);
            let starts: BTreeSet<_> = past.map(|slot| slot.start).collect();
            (step_s, starts.into_iter().nth_back(steps as usize - 1).unwrap_or(0))
        });
        let kept = |slot: &Slot| {
            oldest.iter().any(|(step_s, start)| *step_s == slot.step_s && slot.start >= *start)
        };
        self.0.retain(|_, rows| {
            rows.retain(|slot, _| kept(slot));
            !rows.is_empty()
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::history::Sum;

    #[test]
    fn two_years_roll_up_into_a_bounded_number_of_rows() {
        let (network, mut book) = ("test".parse().unwrap(), Book::default());
        let mut tallies = PerRegion::<Tally>::default();
        (tallies[Region::Arin as usize].peers, tallies[Region::Arin as usize][Sum::Joins]) = (7, 1);
        let end = 20_730 * 86_400 - 900;
        for now in (20_000 * 86_400..=end).step_by(900) {
            book.record(&network, now, &tallies);
        }
        book.trim(end);
        assert_eq!(book.rows().count(), 2 * (96 + 124 + 366));
        for (resolution, joins) in
            [(Resolution::DAY, 1), (Resolution::MONTH, 24), (Resolution::YEAR, 96)]
        {
            let mut arin = book
                .steps(&network, resolution, end)
                .filter(|(slot, _)| slot.region == Region::Arin);
            assert!(arin.all(|(_, tally)| (tally.peers, tally[Sum::Joins]) == (7, joins)));
        }
    }
}
