//! How few groups hold how many of the peers.

use super::{
    prefixes::Spread,
    report::{Concentration, Share},
};

/// For groups of which only the largest were kept.
pub fn of_spread<K>(
    by: &str,
    spread: &Spread<K>,
    peers: u64,
    name: impl Fn(&K) -> Option<String>,
) -> Concentration {
    let all = peers.max(1) as f64;
    let share = |(group, peers): &(K, u64)| Share {
        name: name(group),
        peers: *peers,
        share: *peers as f64 / all,
    };
    Concentration {
        by: by.to_owned(),
        groups: spread.groups,
        hhi: spread.sum_of_squares / all.powi(2),
        largest: spread.largest.iter().map(share).collect(),
        groups_for_third: None,
        groups_for_half: None,
    }
}

/// For all known groups, largest first. `peers` also counts those whose group is unknown.
pub fn of_ranked<K: Copy>(
    by: &str,
    groups: &[(K, u64)],
    peers: u64,
    name: impl Fn(&K) -> String,
) -> Concentration {
    let groups_for = |parts: u64| {
        let mut held = 0;
        let last = groups.iter().position(|(_, size)| {
            held += size;
            held * parts >= peers
        });
        last.map(|index| index as u64 + 1)
    };
    Concentration {
        groups_for_third: groups_for(3),
        groups_for_half: groups_for(2),
        ..of_spread(by, &groups.iter().copied().collect(), peers, |group| Some(name(group)))
    }
}
