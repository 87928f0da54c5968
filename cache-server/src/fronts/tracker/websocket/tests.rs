//! The relay's rules, against a plain model of them.

use std::collections::{BTreeMap, BTreeSet};

use proptest::{collection::vec, prelude::*, sample::Index, test_runner::RngSeed};

use super::relay::*;

fn identity(swarm: u8, peer: u8) -> Identity {
    Identity { hash: [swarm; 20], peer_id: [peer; 20] }
}

/// A relay whose outlets are small numbers, before swarms that always list the lowest tags.
struct Bench {
    relay: Relay<usize>,
    sockets: Vec<SocketId>,
    swarms: BTreeSet<([u8; 20], Tag)>,
    now: Second,
}

impl Bench {
    fn new(sockets: usize) -> Self {
        let mut relay = Relay::new();
        let sockets = (0..sockets).map(|outlet| relay.open(outlet)).collect();
        Self { relay, sockets, swarms: BTreeSet::new(), now: 0 }
    }

    /// Returns the announcer's tag, and the tag and outlet that each offer goes to.
    fn announce(
        &mut self,
        socket: usize,
        who: Identity,
        offers: &[[u8; 20]],
    ) -> Result<(Tag, Vec<(Tag, usize)>), Refusal> {
        let (mut own_tag, mut chosen) = (0, Vec::new());
        let choose = |own, want, skip: &[Tag]| {
            self.swarms.insert((who.hash, own));
            let swarm = self.swarms.iter().filter(|(hash, _)| *hash == who.hash);
            let others =
                swarm.map(|(_, tag)| *tag).filter(|tag| *tag != own && !skip.contains(tag));
            let listed: Vec<_> = others.take(want).collect();
            own_tag = own;
            chosen.extend(listed.clone());
            Ok::<_, Refusal>(listed)
        };
        let outlets = self.relay.announce(self.sockets[socket], who, offers, self.now, choose)?;
        assert_eq!(outlets.len(), chosen.len());
        Ok((own_tag, chosen.into_iter().zip(outlets).collect()))
    }

    fn offer_from_first(&mut self, offers: usize) -> Vec<usize> {
        let (_, sent) = self.announce(0, identity(0, 0), &vec![[0; 20]; offers]).unwrap();
        sent.into_iter().map(|(_, outlet)| outlet).collect()
    }

    fn one_swarm(peers: u8) -> Self {
        let mut bench = Self::new(peers.into());
        for peer in 0..peers {
            bench.announce(peer.into(), identity(0, peer), &[]).unwrap();
        }
        bench
    }
}

#[test]
fn announces_meet_new_peers_first_and_old_ones_again_later() {
    let mut bench = Bench::one_swarm(6);
    assert_eq!(bench.offer_from_first(2), [1, 2]);
    bench.now += PARTNER_LIFE - 1;
    assert_eq!(bench.offer_from_first(2), [3, 4]);
    bench.now += 1;
    assert_eq!(bench.offer_from_first(1), [1]);
    assert_eq!(bench.offer_from_first(4), [2, 5, 1, 3]);
}

#[test]
fn a_peer_that_answered_does_not_offer_back_at_once() {
    let mut bench = Bench::one_swarm(3);
    assert_eq!(bench.offer_from_first(1), [1]);
    assert_eq!(bench.relay.answer(bench.sockets[1], identity(0, 1), [0; 20], [0; 20], 0), Ok(0));
    let (_, sent) = bench.announce(1, identity(0, 1), &[[0; 20]]).unwrap();
    assert_eq!(sent[0].1, 2);
}

#[test]
fn what_a_socket_holds_is_bounded_and_lapses() {
    let mut bench = Bench::new(3);
    for socket in 0..3 {
        for swarm in 0..=u8::MAX {
            bench.announce(socket, identity(swarm, socket as u8), &[]).unwrap();
        }
    }
    assert_eq!(bench.announce(0, identity(0, 9), &[]), Err(Refusal::TooManySwarms));
    for swarm in (0..=u8::MAX).chain(0..9) {
        bench.announce(0, identity(swarm, 0), &[[0; 20]; 2]).unwrap();
    }
    assert_eq!(bench.relay.held(), [3 * SWARMS_PER_SOCKET, OPEN_OFFERS, PARTNERS]);
    bench.relay.tidy(bench.sockets[0], PARTNER_LIFE);
    assert_eq!(bench.relay.held(), [3 * SWARMS_PER_SOCKET, 0, 0]);
}

#[test]
fn a_swarm_that_refuses_changes_nothing() {
    let mut bench = Bench::one_swarm(2);
    let before = bench.relay.clone();
    let refuse = |_, _, _: &[Tag]| Err(Refusal::Closed);
    assert!(bench.relay.announce(bench.sockets[0], identity(1, 0), &[], 0, refuse).is_err());
    assert_eq!(bench.relay, before);
}

#[derive(Clone, Debug)]
enum Step {
    Announce(usize, Identity, Vec<u8>),
    /// Answers any offer that was ever sent, from its recipient's socket or from another.
    Answer {
        offer: Index,
        socket: Option<usize>,
        offer_id: Option<u8>,
    },
    Leave(usize, Identity),
    Reconnect(usize),
    Wait(Second),
}

const SOCKETS: usize = 4;

fn step() -> impl Strategy<Value = Step> {
    let who = || (0..2_u8, 0..5_u8).prop_map(|(swarm, peer)| identity(swarm, peer));
    let rarely = 0.15;
    let answer = (
        any::<Index>(),
        prop::option::weighted(rarely, 0..SOCKETS),
        prop::option::weighted(rarely, 0..4_u8),
    );
    prop_oneof![
        6 => (0..SOCKETS, who(), vec(0..4_u8, 0..4)).prop_map(|(socket, who, ids)| Step::Announce(socket, who, ids)),
        6 => answer.prop_map(|(offer, socket, offer_id)| Step::Answer { offer, socket, offer_id }),
        1 => (0..SOCKETS, who()).prop_map(|(socket, who)| Step::Leave(socket, who)),
        1 => (0..SOCKETS).prop_map(Step::Reconnect),
        1 => (0..OFFER_LIFE + 9).prop_map(Step::Wait),
    ]
}

#[derive(Clone, Copy)]
struct Sent {
    from: Identity,
    to: Identity,
    to_socket: usize,
    id: [u8; 20],
    at: Second,
}

#[derive(Default)]
struct Model {
    members: BTreeMap<Tag, (Identity, usize)>,
    ever_sent: Vec<Sent>,
    open: Vec<Sent>,
}

impl Model {
    fn socket_of(&self, who: Identity) -> Option<usize> {
        self.members.values().find(|(member, _)| *member == who).map(|(_, socket)| *socket)
    }

    fn remove(&mut self, bench: &mut Bench, tag: Tag, socket: usize) {
        let (who, owner) = self.members.remove(&tag).unwrap();
        assert_eq!(owner, socket);
        assert!(bench.swarms.remove(&(who.hash, tag)));
        self.open.retain(|sent| sent.from != who && sent.to != who);
    }

    /// Takes the step in both, and returns whether the relay refused it.
    fn take(&mut self, bench: &mut Bench, step: Step) -> bool {
        match step {
            Step::Announce(socket, who, ids) => {
                let ids: Vec<_> = ids.into_iter().map(|id| [id; 20]).collect();
                let outcome = bench.announce(socket, who, &ids);
                assert_eq!(outcome.is_err(), self.socket_of(who).is_some_and(|has| has != socket));
                let Ok((own, sent)) = outcome else { return true };
                self.members.insert(own, (who, socket));
                let others = self.members.values();
                let others = others.filter(|(to, at)| to.hash == who.hash && *at != socket).count();
                assert_eq!(sent.iter().collect::<BTreeSet<_>>().len(), ids.len().min(others));
                for (id, (tag, outlet)) in ids.into_iter().zip(sent) {
                    let (to, to_socket) = self.members[&tag];
                    assert!(to_socket == outlet && outlet != socket);
                    let sent = Sent { from: who, to, to_socket, id, at: bench.now };
                    self.ever_sent.push(sent);
                    self.open.push(sent);
                }
                false
            }
            Step::Answer { .. } if self.ever_sent.is_empty() => false,
            Step::Answer { offer, socket, offer_id } => {
                let Sent { from, to, to_socket, id, .. } = *offer.get(&self.ever_sent);
                let (socket, id) =
                    (socket.unwrap_or(to_socket), offer_id.map_or(id, |id| [id; 20]));
                let open = self.open.iter().rposition(|sent| {
                    (sent.from, sent.to, sent.to_socket, sent.id) == (from, to, socket, id)
                        && bench.now < sent.at + OFFER_LIFE
                });
                let expected = open.and_then(|at| {
                    self.open.remove(at);
                    self.socket_of(from)
                });
                let outlet =
                    bench.relay.answer(bench.sockets[socket], to, from.peer_id, id, bench.now);
                assert_eq!(outlet.ok(), expected);
                outlet.is_err()
            }
            Step::Leave(socket, who) => {
                let left = bench.relay.leave(bench.sockets[socket], who);
                assert_eq!(matches!(left, Ok(Some(_))), self.socket_of(who) == Some(socket));
                if let Ok(Some(tag)) = left {
                    self.remove(bench, tag, socket);
                }
                left.is_err()
            }
            Step::Reconnect(socket) => {
                for (_, tag) in bench.relay.close(bench.sockets[socket]) {
                    self.remove(bench, tag, socket);
                }
                assert!(self.members.values().all(|(_, owner)| *owner != socket));
                bench.sockets[socket] = bench.relay.open(socket);
                false
            }
            Step::Wait(seconds) => {
                bench.now += seconds;
                bench.relay.tidy(bench.sockets[0], bench.now);
                false
            }
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn only_open_offers_are_answered_and_a_refusal_changes_nothing(steps in vec(step(), 1..120)) {
        let (mut bench, mut model) = (Bench::new(SOCKETS), Model::default());
        for step in steps {
            let before = bench.relay.clone();
            if model.take(&mut bench, step) {
                prop_assert_eq!(&bench.relay, &before);
            }
            prop_assert_eq!(bench.relay.held()[0], model.members.len());
        }
        for socket in bench.sockets {
            bench.relay.close(socket);
        }
        prop_assert_eq!(bench.relay.held(), [0; 3]);
    }
}
