//! Audits of the tracker's peers, which must not stall it.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::{Duration, Instant},
};

use data_encoding::HEXLOWER;
use nearpeer_rir::Locator;
use nearpeer_wire::{Metric, NetworkName};
use parking_lot::Mutex;
use tokio::task::spawn_blocking;

use super::{
    assemble::{Context, assemble},
    census::{Census, Counts, Known},
    providers::ProviderCensus,
    report::{Audit, SwarmTotals, TrackerTotals},
};
use crate::{
    clock::{self, UnixTime},
    directory::Stored,
    service::Service,
    swarms::{InfoHash, Kind, Role, Swarms, Tracked},
};

/// Stands where other audits name their network. No network's name has a space.
pub const TRACKED_PEERS: &str = "tracked peers";
/// A census serves this many times as long as it took, so askers get a twentieth of a core at most.
const REST_FACTOR: u32 = 19;
/// Nobody waits for a census that takes longer than this, while the last one is recent.
const QUICK: Duration = Duration::from_millis(100);
const RECENT: Duration = Duration::from_secs(120);

struct Snapshot {
    counts: Counts,
    took: Duration,
    ended: Instant,
}

impl Snapshot {
    fn is_fresh(&self) -> bool {
        self.ended.elapsed() < self.took * REST_FACTOR
    }

    fn serves_meanwhile(&self) -> bool {
        self.took > QUICK && self.ended.elapsed() < RECENT
    }
}

pub struct TrackerAuditor {
    service: Arc<Service>,
    last: Arc<Mutex<Option<Arc<Snapshot>>>>,
    /// Held by the census itself, and not by its asker, who may hang up and ask again.
    turn: Arc<tokio::sync::Mutex<()>>,
}

impl TrackerAuditor {
    pub fn new(service: Arc<Service>) -> Self {
        Self { service, last: Arc::default(), turn: Arc::default() }
    }

    /// All tracked peers, or `None` if the tracker is off.
    pub async fn of_all(&self, show_prefixes: bool) -> Option<Audit> {
        self.service.tracker()?;
        Some(finish(&self.snapshot().await?.counts, show_prefixes))
    }

    /// The native and the browser peers of one hash. Only for the admin, since it is counted afresh.
    pub async fn of_swarm(&self, hash: InfoHash) -> Option<Audit> {
        let service = self.service.clone();
        let audit = move || Some(finish(&count_swarm(&service.tracker()?.swarms, &hash), true));
        spawn_blocking(audit).await.ok()?
    }

    async fn snapshot(&self) -> Option<Arc<Snapshot>> {
        let last = || self.last.lock().clone();
        let stand_in = last().filter(|last| last.serves_meanwhile());
        let turn = match (self.turn.clone().try_lock_owned(), &stand_in) {
            (Ok(turn), _) => turn,
            (Err(_), Some(_)) => return stand_in,
            (Err(_), None) => self.turn.clone().lock_owned().await,
        };
        if let Some(fresh) = last().filter(|last| last.is_fresh()) {
            return Some(fresh);
        }
        let (service, last) = (self.service.clone(), self.last.clone());
        let census = spawn_blocking(move || {
            let (_turn, began) = (turn, Instant::now());
            let counts = count_all(&service.tracker()?.swarms);
            let snapshot = Snapshot { counts, took: began.elapsed(), ended: Instant::now() };
            Some(last.lock().insert(Arc::new(snapshot)).clone())
        });
        match stand_in {
            Some(last) => Some(last),
            None => census.await.ok()?,
        }
    }
}

fn finish(counts: &Counts, show_prefixes: bool) -> Audit {
    assemble(counts, Context { past: None, caches: Vec::new(), show_prefixes, current: None })
}

/// A peer in one swarm. Its order is that of addresses, which a census needs.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    ip: IpAddr,
    is_browser: bool,
    tag: u32,
    seen: UnixTime,
}

impl Entry {
    fn new(kind: Kind, Tracked { member, seen, .. }: Tracked) -> Self {
        Self { ip: member.ip, is_browser: kind == Kind::Browser, tag: member.tag, seen }
    }

    fn is_same_peer(&self, other: &Self) -> bool {
        (self.ip, self.is_browser, self.tag) == (other.ip, other.is_browser, other.tag)
    }
}

fn count_all(swarms: &Swarms) -> Counts {
    let [native, browser] = [Kind::Native, Kind::Browser].map(|kind| {
        let totals = swarms.totals(kind);
        SwarmTotals {
            swarms: totals.swarms as u64,
            seeds: totals.seeds as u64,
            leechers: totals.leechers as u64,
        }
    });
    // With room for newcomers, so that the list is not moved while a lock is held.
    let expected = (native.seeds + native.leechers + browser.seeds + browser.leechers) as usize;
    let mut entries = Vec::with_capacity(expected + expected / 16);
    for kind in [Kind::Native, Kind::Browser] {
        swarms.visit(kind, |_, tracked| entries.push(Entry::new(kind, tracked)));
    }
    count(TRACKED_PEERS, entries, TrackerTotals { native, browser }, &swarms.locator())
}

fn count_swarm(swarms: &Swarms, hash: &InfoHash) -> Counts {
    let mut entries = Vec::new();
    let [native, browser] = [Kind::Native, Kind::Browser].map(|kind| {
        let members = swarms.members(kind, hash);
        entries.extend(members.iter().map(|tracked| Entry::new(kind, *tracked)));
        let seeds = members.iter().filter(|tracked| tracked.role == Role::Seed).count() as u64;
        let all = members.len() as u64;
        SwarmTotals { swarms: all.min(1), seeds, leechers: all - seeds }
    });
    let name = format!("swarm {}", HEXLOWER.encode(hash));
    count(&name, entries, TrackerTotals { native, browser }, &swarms.locator())
}

/// A BitTorrent client that is in many swarms counts once, as of its latest announce. A browser
/// has another tag in each.
fn count(name: &str, mut entries: Vec<Entry>, totals: TrackerTotals, locator: &Locator) -> Counts {
    entries.sort_unstable();
    let (mut census, mut providers) = (Census::new(clock::now()), ProviderCensus::new(locator));
    for peer in entries.chunk_by(Entry::is_same_peer).filter_map(<[Entry]>::last) {
        let stored = Stored {
            addr: SocketAddr::new(peer.ip, 0),
            metric: Metric::NEUTRAL,
            seen: peer.seen,
            location: locator.locate(peer.ip),
            details: None,
        };
        // A browser is there for as long as its socket is, whenever it last announced.
        census.add(stored, Known { time: !peer.is_browser, metric: false });
        providers.add(peer.ip);
    }
    // No answer is tried out, since each depends on its swarm.
    let mut counts = census.finish(name, &NetworkName::default(), providers, |_| {});
    counts.audit.tracker = Some(totals);
    counts
}
