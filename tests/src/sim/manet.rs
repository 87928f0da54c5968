//! A mobile ad hoc network: moving radios, shortest-path routes that go stale, and batteries.
//!
//! docs/background/evaluation.md states the model and what it leaves out.

use std::collections::VecDeque;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::time::Duration;

use nearpeer_client::Peer;
use nearpeer_client::routing::RoutingMetric;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::{Host, Underlay};

/// How many radios there are.
pub const HOSTS: usize = 100;
const FIELD_M: [f64; 2] = [3000.0, 600.0];
const RANGE_M: f64 = 250.0;
const STEP: Duration = Duration::from_millis(250);

const BITS_PER_S: f64 = 2e6;
/// TCP, IP and 802.11 headers.
const HEADER_BYTES: usize = 74;
/// Preambles, RTS, CTS and the link's acknowledgement.
const FRAME_OVERHEAD_S: f64 = 0.001;

const PERIODIC_UPDATE: Duration = Duration::from_secs(15);
const TRIGGERED_UPDATE: Duration = Duration::from_secs(1);
const NO_ROUTE: u8 = u8::MAX;

const SEND_W: f64 = 0.66;
const RECEIVE_W: f64 = 0.395;
const IDLE_W: f64 = 0.035;
const FULL_BATTERY_J: f64 = 100.0;

/// Random waypoint: rest, walk straight to a random spot, and again.
#[derive(Clone, Copy, Debug)]
pub struct Mobility {
    /// Each walk's speed is uniform up to this, in m/s.
    pub top_speed: f64,
    /// The rest at the start and after each walk.
    pub pause: Duration,
}

struct Radio {
    at: [f64; 2],
    goal: [f64; 2],
    speed: f64,
    rests_until: Duration,
    charged_j: f64,
    /// Spent on frames, beyond what idling takes.
    traffic_j: f64,
}

/// The routing tables of all hosts, as the routing metric that their nodes read.
#[derive(Debug)]
pub struct HopCount(Vec<AtomicU8>);

impl HopCount {
    fn get(&self, from: Host, to: Host) -> u8 {
        self.0[from * HOSTS + to].load(Relaxed)
    }
}

impl RoutingMetric for HopCount {
    fn cost(&self, own: IpAddr, peer: &Peer) -> Option<u32> {
        let hops = self.get(host_of(own)?, host_of(peer.addr.ip())?);
        (hops != NO_ROUTE).then_some(hops.into())
    }
}

fn address_of(host: Host) -> IpAddr {
    Ipv4Addr::new(10, 0, 0, host as u8 + 1).into()
}

fn host_of(ip: IpAddr) -> Option<Host> {
    let IpAddr::V4(v4) = ip else { return None };
    let host = usize::from(v4.octets()[3]).checked_sub(1)?;
    (host < HOSTS && address_of(host) == ip).then_some(host)
}

/// The cross-layer paper's field. Movement depends on the seed alone, never on traffic.
pub struct Manet {
    addresses: Vec<IpAddr>,
    mobility: Mobility,
    rng: StdRng,
    now: Duration,
    radios: Vec<Radio>,
    in_range: Vec<Vec<Host>>,
    /// Who was in range at the last routing update.
    believed_in_range: Vec<Vec<Host>>,
    routes: Arc<HopCount>,
    next_update: Duration,
}

impl Manet {
    /// Radios at random spots.
    pub fn new(mobility: Mobility, seed: u64) -> Self {
        let mut rng = StdRng::seed_from_u64(seed);
        let radio = |_| {
            let at = FIELD_M.map(|side| rng.random_range(0.0..side));
            let charged_j = rng.random_range(0.8..=1.0) * FULL_BATTERY_J;
            let rests_until = Duration::ZERO;
            Radio { at, goal: at, speed: 0.0, rests_until, charged_j, traffic_j: 0.0 }
        };
        let mut manet = Self {
            addresses: (0..HOSTS).map(address_of).collect(),
            mobility,
            radios: (0..HOSTS).map(radio).collect(),
            rng,
            now: Duration::ZERO,
            in_range: vec![Vec::new(); HOSTS],
            believed_in_range: Vec::new(),
            routes: Arc::new(HopCount((0..HOSTS * HOSTS).map(|_| NO_ROUTE.into()).collect())),
            next_update: Duration::ZERO,
        };
        manet.step();
        manet
    }

    /// The routing tables, which keep changing as the run goes on.
    pub fn hop_count(&self) -> Arc<HopCount> {
        self.routes.clone()
    }

    /// The true shortest path now, whatever the tables say.
    pub fn hops(&self, from: Host, to: Host) -> Option<u8> {
        Some(self.hops_from(from)[to]).filter(|&hops| hops != NO_ROUTE)
    }

    /// Joules that a host has spent on frames, beyond idling.
    pub fn traffic_j(&self, host: Host) -> f64 {
        self.radios[host].traffic_j
    }

    /// All the joules that a host has spent.
    pub fn spent_j(&self, host: Host) -> f64 {
        self.traffic_j(host) + IDLE_W * self.now.as_secs_f64()
    }

    fn left_j(&self, host: Host) -> f64 {
        (self.radios[host].charged_j - self.spent_j(host)).max(0.0)
    }

    fn step(&mut self) {
        for radio in self.radios.iter_mut().filter(|radio| radio.rests_until <= self.now) {
            let (left, stride) = (distance(radio.at, radio.goal), radio.speed * STEP.as_secs_f64());
            if left > stride {
                radio.at =
                    [0, 1].map(|i| radio.at[i] + (radio.goal[i] - radio.at[i]) * stride / left);
            } else {
                radio.at = radio.goal;
                radio.rests_until = self.now + self.mobility.pause;
                radio.goal = FIELD_M.map(|side| self.rng.random_range(0.0..side));
                radio.speed = self.rng.random::<f64>() * self.mobility.top_speed;
            }
        }
        self.in_range.iter_mut().for_each(Vec::clear);
        let alive: Vec<_> = (0..HOSTS).filter(|&host| self.left_j(host) > 0.0).collect();
        for (position, &a) in alive.iter().enumerate() {
            for &b in &alive[..position] {
                if distance(self.radios[a].at, self.radios[b].at) <= RANGE_M {
                    self.in_range[a].push(b);
                    self.in_range[b].push(a);
                }
            }
        }
        if self.now >= self.next_update {
            self.update_routes();
        }
    }

    fn update_routes(&mut self) {
        self.next_update = self.now + PERIODIC_UPDATE;
        if self.believed_in_range == self.in_range {
            return;
        }
        self.believed_in_range.clone_from(&self.in_range);
        let all = (0..HOSTS).flat_map(|from| self.hops_from(from));
        self.routes.0.iter().zip(all).for_each(|(entry, hops)| entry.store(hops, Relaxed));
    }

    fn hops_from(&self, source: Host) -> [u8; HOSTS] {
        let mut hops = [NO_ROUTE; HOSTS];
        hops[source] = 0;
        let mut frontier = VecDeque::from([source]);
        while let Some(host) = frontier.pop_front() {
            for &next in &self.in_range[host] {
                if hops[next] == NO_ROUTE {
                    hops[next] = hops[host] + 1;
                    frontier.push_back(next);
                }
            }
        }
        hops
    }

    /// Sends one frame along the tables' route, and gives the seconds that it takes.
    fn forward(&mut self, from: Host, to: Host, bytes: usize) -> Option<f64> {
        let airtime = FRAME_OVERHEAD_S + ((HEADER_BYTES + bytes) * 8) as f64 / BITS_PER_S;
        let hops = Some(self.routes.get(from, to)).filter(|&hops| hops != NO_ROUTE)?;
        let mut at = from;
        for left in (0..hops).rev() {
            let mut neighbours = self.believed_in_range[at].iter().copied();
            let next = neighbours.find(|&next| self.routes.get(next, to) == left)?;
            self.radios[at].traffic_j += (SEND_W - IDLE_W) * airtime;
            for &listener in &self.in_range[at] {
                self.radios[listener].traffic_j += (RECEIVE_W - IDLE_W) * airtime;
            }
            if !self.in_range[at].contains(&next) {
                self.next_update = self.next_update.min(self.now + TRIGGERED_UPDATE);
                return None;
            }
            at = next;
        }
        Some(airtime * f64::from(hops))
    }
}

fn distance(a: [f64; 2], b: [f64; 2]) -> f64 {
    let (x, y) = (a[0] - b[0], a[1] - b[1]);
    (x * x + y * y).sqrt()
}

impl Underlay for Manet {
    fn addresses(&self) -> &[IpAddr] {
        &self.addresses
    }

    fn carry(&mut self, from: Host, to: Host, bytes: usize) -> Option<Duration> {
        self.forward(from, to, bytes).map(Duration::from_secs_f64)
    }

    fn advance(&mut self, now: Duration) {
        while self.now + STEP <= now {
            self.now += STEP;
            self.step();
        }
    }

    fn energy(&self, host: Host) -> Option<f64> {
        Some(self.left_j(host) / FULL_BATTERY_J)
    }
}
