//! Decides who fetches which piece, and whom to blame. Does no I/O.
//!
//! Only the whole file has a hash, so a mismatch names nobody. One source is then put on trial: it
//! replaces every piece that is not its own. Either the file now matches, or that source lied and
//! the others start again. So each liar costs at most two more copies of the file.

use std::collections::BTreeSet;

use super::part::Layout;

/// Sources are numbered from 0.
pub(super) type SourceId = usize;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    Missing,
    Resumed,
    Source(SourceId),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    Together,
    /// The pieces do not match the hash, and nobody is on trial.
    Suspicious,
    Trial(SourceId),
}

pub(super) struct Plan {
    layout: Layout,
    origins: Vec<Origin>,
    mode: Mode,
    wanted: BTreeSet<usize>,
    wanted_bytes: u64,
    /// Who is fetching what.
    fetching: Vec<(SourceId, usize)>,
}

impl Plan {
    pub(super) fn new(layout: Layout, held: &[bool]) -> Self {
        let origins = held.iter().map(|&held| if held { Origin::Resumed } else { Origin::Missing });
        let (wanted, wanted_bytes, fetching) = Default::default();
        let mut plan = Self {
            layout,
            origins: origins.collect(),
            mode: Mode::Together,
            wanted,
            wanted_bytes,
            fetching,
        };
        plan.enter(Mode::Together);
        plan
    }

    fn enter(&mut self, mode: Mode) {
        self.mode = mode;
        let is_wanted = |&piece: &usize| match mode {
            Mode::Together => self.origins[piece] == Origin::Missing,
            Mode::Suspicious => true,
            Mode::Trial(id) => self.origins[piece] != Origin::Source(id),
        };
        self.wanted = (0..self.origins.len()).filter(is_wanted).collect();
        self.wanted_bytes = self.wanted.iter().map(|&piece| self.layout.bytes(piece)).sum();
    }

    fn listens_to(&self, id: SourceId) -> bool {
        self.mode == Mode::Together || self.mode == Mode::Trial(id)
    }

    /// The first of the wanted pieces that the fewest are fetching: near the end, idle sources
    /// race the slow ones.
    pub(super) fn assign(&mut self, id: SourceId) -> Option<usize> {
        let rivals = |piece: &usize| {
            self.fetching.iter().filter(|(by, at)| at == piece && self.listens_to(*by)).count()
        };
        let first = self.wanted.iter().copied().take(self.fetching.len() + 1);
        let piece = first.min_by_key(rivals).filter(|_| self.listens_to(id))?;
        self.fetching.push((id, piece));
        Some(piece)
    }

    /// Whether the piece is to be stored.
    pub(super) fn delivered(&mut self, id: SourceId, piece: usize) -> bool {
        self.fetching.retain(|&(by, _)| by != id);
        let taken = self.listens_to(id) && self.wanted.remove(&piece);
        if taken {
            self.origins[piece] = Origin::Source(id);
            self.wanted_bytes -= self.layout.bytes(piece);
        }
        taken
    }

    pub(super) fn lost(&mut self, id: SourceId) {
        self.fetching.retain(|&(by, _)| by != id);
        if self.on_trial() == Some(id) {
            self.enter(Mode::Suspicious);
        }
    }

    /// The complete file does not match its hash. Names the liar if all of it is from one source.
    pub(super) fn mismatch(&mut self) -> Option<SourceId> {
        let sole =
            self.origins.first().filter(|first| self.origins.iter().all(|other| other == *first));
        let liar = match sole {
            Some(&Origin::Source(id)) => Some(id),
            _ => None,
        };
        if sole.is_some() {
            self.origins.fill(Origin::Missing);
            self.enter(Mode::Together);
        } else {
            self.enter(Mode::Suspicious);
        }
        liar
    }

    pub(super) fn needs_trial(&self) -> bool {
        self.mode == Mode::Suspicious
    }

    pub(super) fn put_on_trial(&mut self, id: SourceId) {
        self.enter(Mode::Trial(id));
    }

    pub(super) fn on_trial(&self) -> Option<SourceId> {
        if let Mode::Trial(id) = self.mode { Some(id) } else { None }
    }

    pub(super) fn wanted_bytes(&self) -> u64 {
        self.wanted_bytes
    }

    pub(super) fn held(&self) -> Vec<bool> {
        self.origins.iter().map(|&origin| origin != Origin::Missing).collect()
    }

    pub(super) fn bytes_from(&self, origin: Origin) -> u64 {
        let pieces = (0..self.origins.len()).filter(|&piece| self.origins[piece] == origin);
        pieces.map(|piece| self.layout.bytes(piece)).sum()
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    /// Source 0 is honest. The others lie about some pieces, and die at random.
    #[test]
    fn one_honest_source_is_enough_and_work_is_bounded() {
        for seed in 0..500 {
            let mut rng = StdRng::seed_from_u64(seed);
            let (pieces, sources) = (rng.random_range(1..20), rng.random_range(1..6));
            let mut flags = |odds| (0..pieces).map(|_| rng.random_bool(odds)).collect::<Vec<_>>();
            let (held, mut right) = (flags(0.3), flags(0.8));
            let truthful: Vec<_> =
                (0..sources).map(|id| flags(if id == 0 { 1.0 } else { 0.8 })).collect();
            let mut plan = Plan::new(Layout::new(pieces as u64 * 65_536), &held);
            let (mut live, mut jobs, mut stored) =
                (Vec::from_iter(0..sources), vec![None; sources], 0);
            for step in 0.. {
                assert!(step < 100_000 && stored <= 2 * sources * pieces, "seed {seed}");
                let id = live[rng.random_range(0..live.len())];
                if plan.wanted_bytes() == 0 {
                    if !right.contains(&false) {
                        break;
                    } else if let Some(liar) = plan.mismatch() {
                        assert!(truthful[liar].contains(&false), "seed {seed}");
                        live.retain(|&other| other != liar);
                        plan.lost(liar);
                    }
                } else if plan.needs_trial() {
                    plan.put_on_trial(id);
                } else if id != 0 && rng.random_bool(0.02) {
                    live.retain(|&other| other != id);
                    plan.lost(id);
                } else if let Some(piece) = jobs[id].take() {
                    if plan.delivered(id, piece) {
                        (right[piece], stored) = (truthful[id][piece], stored + 1);
                    }
                } else {
                    jobs[id] = plan.assign(id);
                }
            }
        }
    }
}
