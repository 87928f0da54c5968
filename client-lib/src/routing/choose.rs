//! Two-stage selection, with remote links against islands and caps against eclipse.

use std::{
    collections::{HashMap, HashSet},
    net::{IpAddr, Ipv4Addr},
};

use ipnet::IpNet;
use nearpeer_rir::Scope;
use rand::{Rng, seq::SliceRandom};

use super::{RoutingMetric, two_stage_key};
use crate::{Metric, Peer, wire::api::remote_share};

/// IPv4 prefix length, IPv6 prefix length, and the most peers in one such prefix.
const CAPS: [(u8, u8, usize); 2] = [(24, 48, 2), (16, 32, 10)];

/// Chooses up to `links` neighbours: the lowest routing cost first, and among equals the highest
/// P2P metric. Peers that are equal in both keep their order.
///
/// One link in eight is [`Peer::remote`], and these come last. They are taken from the candidates
/// marked so, or else at random from the farther half. At most 2 neighbours share a public /24
/// (IPv6 /48) and 10 a /16 (/32), unless no other candidate is left. Repeats and peers with metric
/// 0 are left out.
pub fn choose(
    routing: &dyn RoutingMetric,
    own: Option<IpAddr>,
    candidates: Vec<Peer>,
    links: usize,
) -> Vec<Peer> {
    choose_with(routing, own, candidates, links, &mut rand::rng())
}

/// [`choose`], with the randomness passed in.
pub fn choose_with(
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
    let marked = |at: usize, remote| Peer { remote, ..peers[at].clone() };
    let near = near.into_iter().map(|at| marked(at, false));
    near.chain(remote.into_iter().map(|at| marked(at, true))).collect()
}

/// Best first. Peers whose round trip is unmeasured follow, in the order of the cheaper metric.
pub(crate) fn sort(routing: &dyn RoutingMetric, own: Option<IpAddr>, peers: &mut [Peer]) {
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
        // The caps give way one at a time, the wider prefix first.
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
