use nearpeer_rir::{Cell, Locator, Source};
use nearpeer_wire::Metric;
use rand::{SeedableRng, rngs::SmallRng};

use super::*;
use crate::directory::{Peer, latency::predicted_ms};

const NOW: UnixTime = 1_000_000;

/// The peer `number` at the equator, `longitude` degrees east. Each has a /16 of its own.
fn at(longitude: u8, number: u8) -> SocketAddr {
    ([11 + number / 64, number % 64 * 4 + longitude % 4, longitude, 1], 6346).into()
}

fn locator() -> Locator {
    Locator::embedded().with_places(Source::new("line", "", ""), |ip| match ip {
        std::net::IpAddr::V4(ip) => {
            Some((Cell::containing(0.0, ip.octets()[2].into())?, "DE".parse().ok()))
        }
        _ => None,
    })
}

struct Cache {
    directory: Directory,
    learner: Learner,
    rng: SmallRng,
    network: NetworkName,
}

struct Answer {
    peers: Vec<SocketAddr>,
    ticket: String,
    moved_to: Option<Location>,
}

impl Cache {
    fn with(peers: impl IntoIterator<Item = SocketAddr>, period: Option<Duration>) -> Self {
        let (mut rng, network) = (SmallRng::seed_from_u64(1), NetworkName::default());
        let mut directory = Directory::new(locator(), 10_000);
        for addr in peers {
            let peer = Peer { addr, metric: Metric::NEUTRAL, seen: NOW, details: None };
            directory.store(&network, peer, &mut Vec::new());
        }
        Self { directory, learner: Learner::new(b"secret", 10_000, period, &mut rng), rng, network }
    }

    fn join(&mut self, addr: SocketAddr, ticket: &str, measured: &[Measurement]) -> Answer {
        let holder = Holder { network: &self.network, addr };
        let report = Report { holder, ticket, measured, handshake: None };
        let outlook = self.learner.hear(&self.directory, report, NOW, &mut self.rng);
        let query = Query { count: 8, remote: 0, ..Query::new(addr.ip()) };
        let found =
            self.learner.select(&self.directory, &self.network, &query, &outlook, &mut self.rng);
        let peers: Vec<_> = found.neighbours.iter().map(|peer| peer.addr).collect();
        let moved_to = outlook.moved_to;
        let ticket =
            self.learner.ticket(holder, outlook, peers.iter().copied(), NOW, &mut self.rng);
        Answer { peers, ticket, moved_to }
    }

    /// Joins, measures the answer, and joins again.
    fn report(&mut self, addr: SocketAddr, rtt_ms: impl Fn(SocketAddr) -> f32) -> Answer {
        let first = self.join(addr, "", &[]);
        self.join(addr, &first.ticket, &measure(&first.peers, rtt_ms))
    }
}

fn measure(peers: &[SocketAddr], rtt_ms: impl Fn(SocketAddr) -> f32) -> Vec<Measurement> {
    peers.iter().map(|addr| Measurement { addr: *addr, rtt_ms: rtt_ms(*addr) }).collect()
}

/// The RTT that geography predicts for a caller that really is at `longitude`.
fn from(longitude: u8) -> impl Fn(SocketAddr) -> f32 {
    let locator = locator();
    let here = locator.locate(at(longitude, 0).ip());
    move |peer| predicted_ms(here.distance_km(&locator.locate(peer.ip())).unwrap())
}

fn line() -> impl Iterator<Item = SocketAddr> {
    (0..160).map(|longitude| at(longitude, longitude))
}

#[test]
fn a_slow_peer_drops_out_of_everybodys_answers_but_not_of_pure_geography() {
    let (mut cache, slow) = (Cache::with(line(), None), at(50, 50));
    let rtt_ms = |peer| from(50)(peer) + if peer == slow { 80.0 } else { 0.0 };
    assert!(!cache.report(at(50, 200), rtt_ms).peers.contains(&slow));
    assert_eq!(cache.join(at(50, 210), "", &[]).peers[0], slow, "one witness is not enough");
    cache.report(at(50, 201), rtt_ms);
    assert!(!cache.join(at(50, 210), "", &[]).peers.contains(&slow));

    let Cache { directory, learner, rng, network } = &mut cache;
    let query = Query { rank: Rank::Geo, ..Query::new(at(50, 210).ip()) };
    let geo = learner.select(directory, network, &query, &Outlook::default(), rng);
    assert_eq!(geo.neighbours[0].addr, slow);

    learner.forget_stale(NOW + 7 * 3600);
    assert_eq!(cache.join(at(50, 210), "", &[]).peers[0], slow);
}

#[test]
fn a_callers_own_slow_link_is_nobodys_fault() {
    let mut cache = Cache::with(line(), None);
    for number in 200..210 {
        let answer = cache.report(at(50, number), |peer| from(50)(peer) + 30.0);
        assert_eq!(answer.moved_to, None);
    }
    assert!(line().all(|peer| cache.learner.penalty_ms(peer) == 0));
}

#[test]
fn a_misplaced_caller_is_moved_for_its_own_answers_and_listed_where_it_was() {
    let (mut cache, caller) = (Cache::with(line(), None), at(10, 10));
    let (mut answer, mut measured) = (cache.join(caller, "", &[]), Vec::new());
    for _ in 0..3 {
        measured.extend(measure(&answer.peers, from(140)));
        answer = cache.join(caller, &answer.ticket, &measured);
    }
    assert!(answer.peers.iter().all(|peer| from(140)(*peer) < 40.0), "{:?}", answer.peers);
    assert_eq!(cache.learner.witnessed(), 0);
    assert_eq!(cache.join(at(10, 200), "", &[]).peers[0], caller);
    assert!(!cache.join(at(140, 200), "", &[]).peers.contains(&caller));
}

#[test]
fn a_report_neither_finds_nor_harms_a_member_that_was_never_given() {
    let (mut cache, stranger) = (Cache::with(line(), None), at(56, 56));
    for (number, rtt_ms) in (200..210).zip([0.1, 200.0].into_iter().cycle()) {
        let first = cache.join(at(50, number), "", &[]);
        assert!(!first.peers.contains(&stranger));
        let mut measured = measure(&first.peers, from(50));
        measured.push(Measurement { addr: stranger, rtt_ms });
        assert!(!cache.join(at(50, number), &first.ticket, &measured).peers.contains(&stranger));
    }
    assert_eq!(cache.learner.penalty_ms(stranger), 0);
}

#[test]
fn a_quick_peer_is_kept_for_as_long_as_it_is_reported() {
    let crowd = (0..200).map(|number| at(50, number));
    let (mut cache, caller) = (Cache::with(crowd, None), at(50, 250));
    let mut answer = cache.join(caller, "", &[]);
    let mut measured = measure(&answer.peers, |_| 9.0);
    measured[5].rtt_ms = 1.0;
    for _ in 0..5 {
        answer = cache.join(caller, &answer.ticket, &measured);
        assert_eq!(answer.peers[0], measured[5].addr);
    }
}

#[test]
fn a_ticket_counts_once_and_an_address_only_now_and_then() {
    let (mut cache, caller) = (Cache::with(line(), Some(Duration::from_secs(3600))), at(50, 200));
    let answers: Vec<_> = (0..4).map(|_| cache.join(caller, "", &[])).collect();
    let counted = [0, 0, 1, 0, 2, 3].map(|number| {
        cache.join(caller, &answers[number].ticket, &measure(&answers[number].peers, |_| 20.0));
        cache.learner.round_trips(&cache.network)[0].reports
    });
    assert_eq!(counted, [1, 1, 2, 2, 3, 3]);
    assert!((19.0..21.0).contains(&cache.learner.round_trips(&cache.network)[0].median_ms));
    cache.learner.forget_stale(NOW + 25 * 3600);
    assert!(cache.learner.round_trips(&cache.network).is_empty());
}

#[test]
fn a_handshake_that_beats_light_moves_the_caller_to_the_cache() {
    let Cache { directory, learner, mut rng, network } = Cache::with(line(), None);
    let cache = directory.locator().locate(at(140, 0).ip());
    let mut nearest = |rtt_ms| {
        let handshake = Some(Handshake { cache, rtt_ms });
        let query = Query { handshake, ..Query::new(at(10, 200).ip()) };
        learner.select(&directory, &network, &query, &Outlook::default(), &mut rng).neighbours[0]
            .addr
    };
    assert_eq!([nearest(20.0), nearest(150.0)], [at(140, 140), at(10, 10)]);
}
