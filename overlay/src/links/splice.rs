//! Splicing a newcomer into an overlay of full nodes.
//!
//! Where peers are equally near, dials fill the slots of the older nodes and no swap ever frees one.
//! Newcomers could then link only to each other, and the overlay would become a chain of cliques.
//! So a full node gives up one link, and both of its ends take the caller:
//!
//! ```text
//! B ─── C    becomes    B ─── caller ─── C
//! ```
//!
//! Only a caller that lacks two links asks for this. C loses one at most, so it sets off no other.

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use nearpeer_wire::{
    Metric,
    gnutella::{Body, Message, Pong},
};
use rand::seq::SliceRandom;

use super::{Links, connection::Connection};
use crate::{
    Config, LinkId, Role,
    common::{context::Context, rate::Rate},
};

/// The code of a bye that asks the other side to dial the peer that was just advertised.
pub const SPLICED_BYE: u16 = 201;
/// So that strangers cannot turn a node's links over quickly.
const SPLICES: Rate = Rate { per_second: 1, burst: 8 };
/// How long a caller keeps a slot free for the other end of the link that was given up.
const CALL_EXPECTED: Duration = Duration::from_secs(3);

/// A connection's part in a splice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Splice {
    None,
    /// The caller asked for one.
    Asked,
    /// This node was full, and gives up a link once this one is established.
    Granted,
    /// This node called and was granted one, so another call should come by then.
    Expecting(Instant),
    /// This is the link that is given up, for the caller at that address with that metric.
    GivenUp(SocketAddr, Metric),
}

impl Links {
    /// The slots that are kept free for the second half of this node's splices.
    pub(super) fn slots_kept_for_splices(&self, now: Instant) -> usize {
        let keeps_slot = |open: &&Connection| match open.splice {
            Splice::Asked => open.link.outgoing && !open.is_up(),
            Splice::Expecting(until) => now < until,
            Splice::None | Splice::Granted | Splice::GivenUp(..) => false,
        };
        self.connections.values().filter(keeps_slot).count()
    }

    /// Whether a dial should ask for a splice. A remote link has to be found however many others
    /// the node has.
    pub(super) fn should_ask_for_splice(
        &self,
        now: Instant,
        remote: bool,
        config: &Config,
    ) -> bool {
        let lacks_two = self.ultrapeer_links() + 2 <= config.links;
        let has_room = self.slots_taken(now) + 2 <= config.max_links;
        config.splice && config.role == Role::Ultrapeer && has_room && (remote || lacks_two)
    }

    /// Notes whether the answer to a dial granted a splice.
    pub(super) fn note_splice_answer(&mut self, now: Instant, id: LinkId, granted: bool) {
        if let Some(connection) = self.connections.get_mut(&id) {
            let expects_call = granted && connection.splice == Splice::Asked;
            connection.splice =
                if expects_call { Splice::Expecting(now + CALL_EXPECTED) } else { Splice::None };
        }
    }

    /// An ultrapeer has called, which is what one kept slot was waiting for.
    pub(super) fn release_kept_slot(&mut self) {
        let mut connections = self.connections.values_mut();
        if let Some(waiting) = connections.find(|open| matches!(open.splice, Splice::Expecting(_)))
        {
            waiting.splice = Splice::None;
        }
    }

    /// Returns true if this node, which is full, will make room for the caller. One that swaps for
    /// closer links does so only if that leaves its links no longer.
    pub(super) fn grant_splice(&mut self, now: Instant, id: LinkId, config: &Config) -> bool {
        let Some(cost) = self.connections.get(&id).map(|caller| caller.cost) else { return false };
        let promised = self.connections.values().filter(|open| open.splice == Splice::Granted);
        let no_nearer = self.expendable().filter(|(_, open)| !config.revise || open.cost >= cost);
        let has_link_to_give = no_nearer.count() > promised.count();
        let Some(caller) = self.connections.get_mut(&id) else { return false };
        let asked = caller.splice == Splice::Asked && caller.link.role == Role::Ultrapeer;
        let granted = config.splice
            && asked
            && caller.listens
            && has_link_to_give
            && self.splices.spend(now, SPLICES);
        if granted {
            caller.splice = Splice::Granted;
        }
        granted
    }

    /// The link to give up now that `id` is established: the farthest, and among equals any.
    pub fn complete_splice(&mut self, id: LinkId, context: &mut Context) -> Option<LinkId> {
        let caller = self.connections.get(&id).filter(|open| open.splice == Splice::Granted)?;
        let given_up = Splice::GivenUp(caller.link.addr, caller.link.metric);
        let mut choices: Vec<_> = self.expendable().map(|(id, open)| (id, open.cost)).collect();
        choices.shuffle(&mut context.rng);
        self.connections.get_mut(&id)?.splice = Splice::None;
        let (farthest, _) = choices.into_iter().max_by_key(|(_, cost)| *cost)?;
        self.connections.get_mut(&farthest)?.splice = given_up;
        Some(farthest)
    }

    /// A caller never displaces a link that this node chose, a remote one, or another program's.
    fn expendable(&self) -> impl Iterator<Item = (LinkId, &Connection)> {
        let connections = self.connections.iter().map(|(id, open)| (*id, open));
        connections.filter(|(_, open)| {
            let is_nearpeer = open.link.id.is_some();
            let is_settled = open.is_up() && open.splice != Splice::Granted;
            is_settled && open.is_near() && !open.link.outgoing && is_nearpeer
        })
    }

    /// The peer that the other side of `id` advertised just before it gave the link up.
    pub fn introduced_by(&self, id: LinkId) -> Option<SocketAddr> {
        self.connections.get(&id)?.last_advertised
    }
}

/// Tells the other end of a link that is given up whom to dial instead. A node of the first release
/// takes this for a UADV and an ordinary bye.
pub(super) fn introduce(link: LinkId, addr: SocketAddr, metric: Metric, context: &mut Context) {
    let (files, kilobytes, metric) = (0, 0, Some(metric));
    let caller = Pong { addr, files, kilobytes, ultrapeer: true, metric, advertisement: true };
    let bye = Body::Bye { code: SPLICED_BYE, text: "Making room".into() };
    for (hops, body) in [(1, Body::Pong(caller)), (0, bye)] {
        let guid = context.new_guid();
        context.send(link, Message { guid, ttl: 1, hops, body });
    }
}
