//! Random graphs under random joins, leaves, crashes, link swaps and changes of content.

use std::collections::{BTreeMap, BTreeSet};

use nearpeer_wire::Item;
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use super::mesh::{Mesh, config, item};
use crate::*;

struct World {
    mesh: Mesh,
    rng: StdRng,
    radius: u8,
    digests: bool,
    rules: DomainRules,
    leaves: BTreeSet<usize>,
    shared: BTreeMap<usize, BTreeSet<Item>>,
}

impl World {
    fn join(&mut self) {
        let rng = &mut self.rng;
        let ip = format!(
            "10.{}.{}.{}",
            rng.random_range(0..3),
            rng.random_range(0..2),
            self.mesh.nodes.len() + 1
        );
        let role = if rng.random_bool(0.15) { Role::Leaf } else { Role::Ultrapeer };
        let known: Vec<_> = self.mesh.live().sample(rng, 2).copied().collect();
        let node = self.mesh.add(Config {
            links: rng.random_range(1..=3),
            remote_links: 0,
            max_links: 5,
            revise: rng.random_bool(0.3),
            zone_radius: self.radius,
            zone_budget: 16,
            zone_digests: self.digests,
            domains: Some(self.rules),
            ..config(&ip, role)
        });
        self.leaves.extend((role == Role::Leaf).then_some(node));
        self.change_content(node);
        self.mesh.introduce(node, &known);
    }

    fn change_content(&mut self, node: usize) {
        let items = self.shared.entry(node).or_default();
        items.retain(|_| self.rng.random_bool(0.7));
        let added = if self.rng.random_bool(0.03) { 250 } else { self.rng.random_range(0..3) };
        items.extend((0..added).map(|_| item(&format!("song {}", self.rng.random::<u16>()))));
        let items = items.iter().cloned().collect();
        self.mesh.tell(node, |node, now| node.share(now, items));
    }

    fn step(&mut self) {
        self.mesh.pace = *[3, 30, usize::MAX].choose(&mut self.rng).unwrap();
        let live = self.mesh.live();
        let Some(&node) = live.choose(&mut self.rng).filter(|_| live.len() > 8) else {
            return self.join();
        };
        match self.rng.random_range(0..10) {
            0 => self.mesh.crash(node),
            1 => {
                self.mesh.tell(node, Overlay::shutdown);
                self.mesh.crash(node);
            }
            2 | 3 => {
                let links: Vec<_> = self.mesh.node(node).links().map(|(id, _)| id).collect();
                if let Some(&link) = links.choose(&mut self.rng) {
                    self.mesh
                        .tell(node, |node, now| node.handle_closed(now, link, LinkEnd::Swapped));
                }
                self.mesh.introduce(node, &[*live.choose(&mut self.rng).unwrap()]);
            }
            4 | 5 => self.change_content(node),
            _ => self.join(),
        }
    }

    /// Runs until no link and no domain has changed for longer than any timer.
    fn quieten(&mut self) {
        self.mesh.pace = usize::MAX;
        self.mesh.run(120);
        let is_quiet = (0..30).any(|_| {
            self.mesh.events.clear();
            self.mesh.sent.clear();
            self.mesh.run(20);
            self.mesh.events.is_empty()
        });
        assert!(is_quiet, "it never settles: {:?}", self.mesh.events);
    }

    fn check_zone(&mut self, centre: usize) {
        let relays = self.mesh.distances(centre, |node| !self.leaves.contains(&node));
        let mut expected = relays.clone();
        for &leaf in self.leaves.iter().filter(|leaf| self.mesh.nodes[**leaf].is_some()) {
            let nearest = self
                .mesh
                .neighbours(leaf)
                .iter()
                .filter_map(|relay| relays.get(relay))
                .min()
                .copied();
            expected.extend(nearest.map(|hops| (leaf, hops + 1)));
        }
        let radius = self.mesh.node(centre).zone_radius();
        expected.retain(|_, hops| {
            (1..=usize::from(radius)).contains(hops) && !self.leaves.contains(&centre)
        });
        // A neighbour whose radius has shrunk by two or more cannot offer the whole zone.
        let is_complete = self.radius <= 3;
        let members: Vec<_> = self.mesh.node(centre).zone().collect();
        assert!(members.len() == expected.len() || !is_complete, "{members:?} {expected:?}");
        for member in members {
            let is_member =
                |node: &&usize| self.mesh.nodes[**node].as_ref().unwrap().id() == member.id;
            let node = *expected.keys().find(is_member).unwrap();
            assert!(usize::from(member.hops) == expected[&node] || !is_complete);
            assert_eq!(member.addr, self.mesh.node(node).own_addr());
            let shared = self.shared[&node].clone();
            assert_eq!(member.items, shared.len());
            let named: BTreeSet<_> =
                self.mesh.node(centre).zone_items(member.id).cloned().collect();
            if member.hops == 1 || !self.digests {
                assert_eq!(named, shared);
            } else if let Some(item) = shared.last().filter(|_| self.rng.random_bool(0.1)) {
                self.mesh.events.clear();
                self.mesh.tell(centre, |node, now| node.search(now, &item.name, Method::ZoneTable));
                let is_hit =
                    |event: &Event| matches!(event, Event::Hit(_, hit) if hit.addr == member.addr);
                assert!(self.mesh.events.iter().any(|(_, event)| is_hit(event)), "{item:?}");
            }
        }
    }

    fn check_domains(&mut self) {
        let ultrapeers = self.mesh.live().into_iter().filter(|node| !self.leaves.contains(node));
        let seats: BTreeMap<_, _> =
            ultrapeers.map(|node| (node, self.mesh.node(node).domain().unwrap())).collect();
        for (&node, seat) in &seats {
            let fellows = self
                .mesh
                .distances(node, |other| seats.get(&other).is_some_and(|s| s.id == seat.id));
            let supers: Vec<_> =
                fellows.iter().filter(|(other, _)| seats[*other].hops == 0).collect();
            let [(leader, hops)] = supers[..] else { panic!("{} super nodes", supers.len()) };
            assert_eq!(
                (self.mesh.node(*leader).id(), *hops),
                (seat.id.super_node, seat.hops.into())
            );
            assert_eq!(
                fellows.len(),
                seats.values().filter(|other| other.id == seat.id).count(),
                "a split domain"
            );
        }
    }
}

#[test]
fn once_quiet_zones_are_exact_and_every_connected_domain_has_one_super_node() {
    let seeds = std::env::var("NEARPEER_TEST_SEEDS").map_or(18, |seeds| seeds.parse().unwrap());
    for seed in 0..seeds {
        println!("seed {seed}");
        let rules = DomainRules {
            max_hops: 1 + (seed % 4) as u8,
            max_members: 12,
            literal_ids: (seed % 5 == 4).then_some(3),
        };
        let (mesh, rng, radius) =
            (Mesh::new(), StdRng::seed_from_u64(seed), 1 + (seed % 3 + seed % 2) as u8);
        let mut world = World {
            mesh,
            rng,
            radius,
            digests: seed % 7 < 5,
            rules,
            leaves: BTreeSet::new(),
            shared: BTreeMap::new(),
        };
        for _ in 0..2 {
            for _ in 0..45 {
                world.step();
                world.mesh.run(*[0, 0, 1, 5].choose(&mut world.rng).unwrap());
            }
            world.quieten();
            world.mesh.live().into_iter().for_each(|node| world.check_zone(node));
            world.check_domains();
        }
    }
}
