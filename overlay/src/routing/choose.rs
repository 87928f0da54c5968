//! Two-stage selection, with remote links against islands and caps against eclipse.

use std::{
    collections::{HashMap, HashSet},
    net::{IpAddr, Ipv4Addr},
};

use ipnet::IpNet;
use nearpeer_rir::Scope;
use nearpeer_wire::{Metric, Peer, api::remote_share};
use rand::{Rng, seq::SliceRandom};

use super::{RoutingMetric, two_stage_key};

/// IPv4 prefix length, IPv6 prefix length, and the most peers in one such prefix.
const CAPS: [(u8, u8, usize); 2] = [(24, 48, 2), (16, 32, 10)];

/// Chooses up to `links` neighbours in the order of [`sort`], with one in eight remote, and with
/// caps on how many may share a public prefix.
pub fn choose(
    routing: &dyn RoutingMetric,
    own: Option<IpAddr>,
    mut peers: Vec<Peer>,
    links: usize,
    rng: &mut impl Rng,
) -> Vec<Peer> {
    let mut seen = HashSet::new();
    peers.retain(|peer| peer.metric > Metric::ZERO && seen.insert(peer.addr));
    sort(routing, own, &mut peers);
    let links = links.min(peers.len());

    let mut far: Vec<usize> =
        (0..peers.len()).filter(|&at| peers[at].remote || at >= peers.len() / 2).collect();
    far.shuffle(rng);
    far.sort_by_key(|&at| !peers[at].remote);

    let mut picker = Picker { peers: &peers, taken: HashSet::new(), in_prefix: HashMap::new() };
    let remote = picker.pick(&far, remote_share(links));
    let near = picker.pick(&Vec::from_iter(0..peers.len()), links - remote.len());
    let marked = |at: usize, remote| {
        let mut peer = peers[at].clone();
        peer.remote = remote;
        peer
    };
    let near = near.into_iter().map(|at| marked(at, false));
    near.chain(remote.into_iter().map(|at| marked(at, true))).collect()
}

/// Best first. Peers whose round trip is unmeasured follow, in the order of the cheaper metric.
pub fn sort(routing: &dyn RoutingMetric, own: Option<IpAddr>, peers: &mut [Peer]) {
    let own = own.unwrap_or(Ipv4Addr::UNSPECIFIED.into());
    let cheaper = routing.shortlist().map(|(_, cheaper)| cheaper);
    peers.sort_by_cached_key(|peer| {
        let cost = routing.cost(own, peer);
        let estimate = || cheaper?.cost(own, peer);
        (cost.is_none(), two_stage_key(cost.or_else(estimate), peer.metric))
    });
}

struct Picker<'a> {
    peers: &'a [Peer],
    taken: HashSet<usize>,
    in_prefix: HashMap<IpNet, usize>,
}

impl Picker<'_> {
    fn pick(&mut self, order: &[usize], count: usize) -> Vec<usize> {
        let mut picked = Vec::new();
        // The caps are lifted one at a time, the wider prefix first.
        for caps in (0..=CAPS.len()).rev() {
            for &at in order {
                if picked.len() == count {
                    return picked;
                }
                let ip = self.peers[at].addr.ip();
                let has_room = |(prefix, most)| self.in_prefix.get(&prefix).unwrap_or(&0) < &most;
                if prefixes(ip).take(caps).all(has_room) && self.taken.insert(at) {
                    prefixes(ip).for_each(|(net, _)| *self.in_prefix.entry(net).or_default() += 1);
                    picked.push(at);
                }
            }
        }
        picked
    }
}

/// Private space has no caps: a whole mesh often lies in one /24.
fn prefixes(ip: IpAddr) -> impl Iterator<Item = (IpNet, usize)> {
    CAPS.into_iter().filter(move |_| !Scope::of(ip).is_local()).filter_map(move |(v4, v6, most)| {
        Some((IpNet::new(ip, if ip.is_ipv4() { v4 } else { v6 }).ok()?.trunc(), most))
    })
}
