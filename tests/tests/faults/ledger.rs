//! What was asked and acknowledged, and so what the database may hold.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::SocketAddrV4,
    ops::Range,
    time::Instant,
};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Contents {
    /// Each with its metric, in per cent.
    pub peers: BTreeMap<SocketAddrV4, u8>,
    pub bans: BTreeSet<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Change {
    Join(SocketAddrV4, u8),
    Leave(SocketAddrV4),
    Ban(String),
    Unban(String),
}

#[derive(Debug)]
pub struct Entry {
    pub change: Change,
    pub sent: Instant,
    /// Without this, the change may take effect at any later time, or never.
    pub acknowledged: Option<Instant>,
}

/// The only prefix around a peer that is ever banned.
pub fn prefix_of(peer: SocketAddrV4) -> String {
    let [a, b, ..] = peer.ip().octets();
    format!("{a}.{b}.0.0/16")
}

impl Contents {
    /// What is here and not in `other`.
    pub fn without(&self, other: &Self) -> Self {
        let mut peers = self.peers.clone();
        peers.retain(|peer, metric| other.peers.get(peer) != Some(metric));
        Self { peers, bans: &self.bans - &other.bans }
    }
}

pub struct Ledger {
    pub before: Contents,
    pub entries: Vec<Entry>,
}

impl Ledger {
    /// A failover may lose what was committed in this time.
    pub fn forgive(&mut self, lost: &Range<Instant>) {
        for entry in &mut self.entries {
            entry.acknowledged.take_if(|answered| entry.sent < lost.end && *answered > lost.start);
        }
    }

    /// Describes each way in which `after` cannot have come from the entries.
    pub fn violations(&self, after: &Contents) -> Vec<String> {
        let mut peers: BTreeSet<_> = self.before.peers.keys().chain(after.peers.keys()).collect();
        let mut prefixes: BTreeSet<_> = self.before.bans.union(&after.bans).collect();
        for entry in &self.entries {
            match &entry.change {
                Change::Join(peer, _) | Change::Leave(peer) => peers.insert(peer),
                Change::Ban(prefix) | Change::Unban(prefix) => prefixes.insert(prefix),
            };
        }
        let mut violations = Vec::new();
        for peer in peers {
            let mut allowed =
                self.outcomes(self.before.peers.get(peer).copied(), |change| match change {
                    Change::Join(joined, metric) if joined == peer => Some(Some(*metric)),
                    Change::Leave(left) if left == peer => Some(None),
                    _ => None,
                });
            // A replica that has not yet heard that a ban was lifted still removes its peers.
            let prefix = prefix_of(*peer);
            if after.bans.contains(&prefix) {
                allowed = vec![None];
            } else if self.was_ever_banned(&prefix) {
                allowed.push(None);
            }
            let found = after.peers.get(peer).copied();
            if !allowed.contains(&found) {
                violations.push(format!("{peer} has the metric {found:?}, not one of {allowed:?}"));
            }
        }
        for prefix in prefixes {
            let allowed = self.outcomes(self.before.bans.contains(prefix), |change| match change {
                Change::Ban(banned) if banned == prefix => Some(true),
                Change::Unban(lifted) if lifted == prefix => Some(false),
                _ => None,
            });
            if !allowed.contains(&after.bans.contains(prefix)) {
                violations.push(format!("the ban of {prefix} should be {:?}", allowed[0]));
            }
        }
        violations
    }

    fn was_ever_banned(&self, prefix: &str) -> bool {
        let ban = Change::Ban(prefix.to_owned());
        self.before.bans.contains(prefix) || self.entries.iter().any(|entry| entry.change == ban)
    }

    /// The values that one row may end with. `effect` gives what a change sets it to, if anything.
    fn outcomes<T>(&self, first: T, effect: impl Fn(&Change) -> Option<T>) -> Vec<T> {
        let writes: Vec<_> =
            self.entries.iter().filter_map(|entry| Some((entry, effect(&entry.change)?))).collect();
        let acknowledged = writes.iter().filter(|(entry, _)| entry.acknowledged.is_some());
        let Some(last_sent) = acknowledged.map(|(entry, _)| entry.sent).max() else {
            return writes.into_iter().map(|(_, value)| value).chain([first]).collect();
        };
        // A write is overruled only by an acknowledged one that was sent after its own answer.
        let standing = |entry: &Entry| entry.acknowledged.is_none_or(|at| at >= last_sent);
        writes.into_iter().filter(|(entry, _)| standing(entry)).map(|(_, value)| value).collect()
    }
}

#[test]
fn the_ledger_notices_a_lost_change_unless_a_failover_took_it() {
    let (peer, start) = ("8.8.8.8:1".parse().unwrap(), Instant::now());
    let at = |seconds| start + std::time::Duration::from_secs(seconds);
    let entries = vec![
        Entry { change: Change::Join(peer, 10), sent: at(0), acknowledged: Some(at(1)) },
        Entry { change: Change::Join(peer, 20), sent: at(3), acknowledged: Some(at(4)) },
        Entry { change: Change::Join(peer, 30), sent: at(5), acknowledged: None },
    ];
    let mut ledger = Ledger { before: Contents::default(), entries };
    let allowed = |ledger: &Ledger| {
        [None, Some(10), Some(20), Some(30)].map(|metric| {
            let peers = metric.map(|metric| (peer, metric)).into_iter().collect();
            ledger.violations(&Contents { peers, ..Contents::default() }).is_empty()
        })
    };
    assert_eq!(allowed(&ledger), [false, false, true, true]);
    ledger.forgive(&(at(2)..at(6)));
    assert_eq!(allowed(&ledger), [false, true, true, true]);
}
