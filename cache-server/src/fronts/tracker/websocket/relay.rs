//! The relay's rules: who has which peer id, who is offered to whom, and which answers pass.
//!
//! It does no I/O and reads no clock. `O` is whatever the caller needs to reach a socket.

use std::collections::{HashMap, VecDeque};

use nearpeer_wire::bittorrent::webtorrent::Id;
use rustc_hash::FxHashMap;

pub const SWARMS_PER_SOCKET: usize = 256;
/// What a socket may join even when all sockets together have reached `MEMBERS`.
const ASSURED_SWARMS: usize = 8;
const MEMBERS: usize = 1_000_000;
/// A socket's unanswered offers, beyond which the oldest lapse early.
pub const OPEN_OFFERS: usize = 512;
/// Clients give up on an offer after 50 seconds.
pub const OFFER_LIFE: Second = 60;
/// A socket's remembered partners in all its swarms, beyond which the oldest are forgotten.
pub const PARTNERS: usize = 256;
/// How many of them one announce passes over.
pub const SKIPPED_PARTNERS: usize = 64;
/// The tracker never learns whether two peers did connect, so after this it lets them try again.
pub const PARTNER_LIFE: Second = 600;

/// Seconds since any fixed moment.
pub type Second = u32;
/// Stands for one peer id in one swarm. A number returns only after four billion others.
pub type Tag = u32;
pub type SocketId = u64;

#[derive(Clone, Copy, Debug, Hash, PartialEq, Eq)]
pub struct Identity {
    pub hash: Id,
    pub peer_id: Id,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("another socket has this peer_id in this swarm")]
    PeerIdTaken,
    #[error("this socket is in too many swarms")]
    TooManySwarms,
    #[error("no such offer is open; it may have expired, or its peer has left")]
    NoSuchOffer,
    #[error("the socket is closed")]
    Closed,
}

#[derive(Clone, Debug, PartialEq)]
struct Member {
    identity: Identity,
    socket: SocketId,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Pairing {
    own: Tag,
    other: Tag,
    at: Second,
}

#[derive(Clone, Debug, PartialEq)]
struct Socket<O> {
    outlet: O,
    members: Vec<(Id, Tag)>,
    /// Both lists have the oldest first.
    offers: VecDeque<(Id, Pairing)>,
    partners: VecDeque<Pairing>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Relay<O> {
    sockets: FxHashMap<SocketId, Socket<O>>,
    members: FxHashMap<Tag, Member>,
    /// Strangers choose these keys, so the hash function is the keyed one.
    tags: HashMap<Identity, Tag>,
    last_socket: SocketId,
    last_tag: Tag,
}

impl<O: Clone> Relay<O> {
    pub fn new() -> Self {
        Self {
            sockets: FxHashMap::default(),
            members: FxHashMap::default(),
            tags: HashMap::new(),
            last_socket: 0,
            last_tag: 0,
        }
    }

    pub fn open(&mut self, outlet: O) -> SocketId {
        self.last_socket += 1;
        let (offers, partners) = Default::default();
        let socket = Socket { outlet, members: Vec::new(), offers, partners };
        self.sockets.insert(self.last_socket, socket);
        self.last_socket
    }

    /// Returns the swarms that the socket was in, each with its tag there.
    pub fn close(&mut self, socket: SocketId) -> Vec<(Id, Tag)> {
        let members = self.sockets.remove(&socket).map(|socket| socket.members).unwrap_or_default();
        for (_, tag) in &members {
            self.remove_member(*tag);
        }
        members
    }

    /// Joins or stays in a swarm, and returns where to send the first of `offers`, the second and so on.
    ///
    /// `choose` is given the announcer's tag, how many others to pick, and whom to leave out. Near
    /// peers are the same each time, so recent partners are left out at first. If that leaves offers
    /// over, it is asked again, so that the peers of a small swarm can always find each other anew.
    pub fn announce<E: From<Refusal>>(
        &mut self,
        socket_id: SocketId,
        identity: Identity,
        offers: &[Id],
        now: Second,
        mut choose: impl FnMut(Tag, usize, &[Tag]) -> Result<Vec<Tag>, E>,
    ) -> Result<Vec<O>, E> {
        let known = self.own_tag(socket_id, &identity)?;
        let socket = self.sockets.get(&socket_id).ok_or(Refusal::Closed)?;
        let allowed = if self.members.len() < MEMBERS { SWARMS_PER_SOCKET } else { ASSURED_SWARMS };
        if known.is_none() && socket.members.len() >= allowed {
            return Err(Refusal::TooManySwarms.into());
        }
        let own = known.unwrap_or_else(|| self.unused_tag());

        let mut skip: Vec<_> = socket.other_tags_in(&identity.hash, own).collect();
        let on_same_socket = skip.len();
        skip.extend(socket.recent_partners(own, now));
        let mut chosen = choose(own, offers.len(), &skip)?;
        if chosen.len() < offers.len() && skip.len() > on_same_socket {
            skip.truncate(on_same_socket);
            skip.extend(&chosen);
            chosen.extend(choose(own, offers.len() - chosen.len(), &skip).unwrap_or_default());
        }
        // A peer that has just left may still be listed.
        let (chosen, outlets): (Vec<_>, Vec<_>) =
            chosen.into_iter().filter_map(|tag| Some((tag, self.outlet(tag)?))).unzip();

        let socket = self.sockets.get_mut(&socket_id).ok_or(Refusal::Closed)?;
        if known.is_none() {
            socket.members.push((identity.hash, own));
            self.members.insert(own, Member { identity, socket: socket_id });
            self.tags.insert(identity, own);
            self.last_tag = own;
        }
        for (offer, other) in offers.iter().zip(&chosen) {
            let pairing = Pairing { own, other: *other, at: now };
            push_bounded(&mut socket.offers, (*offer, pairing), OPEN_OFFERS);
        }
        socket.remember(own, &chosen, now);
        Ok(outlets)
    }

    /// Uses up the offer that `to_peer_id` made to `from`, and returns where to send the answer.
    pub fn answer(
        &mut self,
        socket_id: SocketId,
        from: Identity,
        to_peer_id: Id,
        offer: Id,
        now: Second,
    ) -> Result<O, Refusal> {
        let answerer = self.own_tag(socket_id, &from)?.ok_or(Refusal::NoSuchOffer)?;
        let to = Identity { hash: from.hash, peer_id: to_peer_id };
        let offerer = *self.tags.get(&to).ok_or(Refusal::NoSuchOffer)?;
        let socket = self.members.get(&offerer).and_then(|to| self.sockets.get_mut(&to.socket));
        let socket = socket.ok_or(Refusal::NoSuchOffer)?;
        let is_answered = |(id, made): &(Id, Pairing)| {
            (made.own, made.other) == (offerer, answerer)
                && *id == offer
                && made.is_within(OFFER_LIFE, now)
        };
        let position = socket.offers.iter().rposition(is_answered).ok_or(Refusal::NoSuchOffer)?;
        socket.offers.remove(position);
        let outlet = socket.outlet.clone();
        if let Some(socket) = self.sockets.get_mut(&socket_id) {
            socket.remember(answerer, &[offerer], now);
        }
        Ok(outlet)
    }

    /// Leaves a swarm, and returns the tag that the peer had there, if it was in it.
    pub fn leave(&mut self, socket: SocketId, identity: Identity) -> Result<Option<Tag>, Refusal> {
        let Some(own) = self.own_tag(socket, &identity)? else { return Ok(None) };
        self.remove_member(own);
        if let Some(socket) = self.sockets.get_mut(&socket) {
            socket.members.retain(|(_, tag)| *tag != own);
        }
        Ok(Some(own))
    }

    /// Frees the memory of a socket's lapsed offers and partners.
    pub fn tidy(&mut self, socket: SocketId, now: Second) {
        let Some(socket) = self.sockets.get_mut(&socket) else { return };
        socket.offers.retain(|(_, made)| made.is_within(OFFER_LIFE, now));
        socket.partners.retain(|met| met.is_within(PARTNER_LIFE, now));
        socket.offers.shrink_to_fit();
        socket.partners.shrink_to_fit();
    }

    fn own_tag(&self, socket: SocketId, identity: &Identity) -> Result<Option<Tag>, Refusal> {
        let Some(tag) = self.tags.get(identity) else { return Ok(None) };
        let is_own = self.members.get(tag).is_some_and(|member| member.socket == socket);
        if is_own { Ok(Some(*tag)) } else { Err(Refusal::PeerIdTaken) }
    }

    fn unused_tag(&self) -> Tag {
        let mut tag = self.last_tag.wrapping_add(1);
        while self.members.contains_key(&tag) {
            tag = tag.wrapping_add(1);
        }
        tag
    }

    fn outlet(&self, tag: Tag) -> Option<O> {
        Some(self.sockets.get(&self.members.get(&tag)?.socket)?.outlet.clone())
    }

    fn remove_member(&mut self, tag: Tag) {
        if let Some(member) = self.members.remove(&tag) {
            self.tags.remove(&member.identity);
        }
    }

    /// The numbers of members, of open offers and of partners that are held.
    #[cfg(test)]
    pub fn held(&self) -> [usize; 3] {
        assert_eq!(self.members.len(), self.tags.len());
        let sum = |count: fn(&Socket<O>) -> usize| self.sockets.values().map(count).sum();
        [self.members.len(), sum(|socket| socket.offers.len()), sum(|socket| socket.partners.len())]
    }
}

impl<O> Socket<O> {
    /// Two players on one page share a socket, and could not tell whose an offer is.
    fn other_tags_in(&self, swarm: &Id, own: Tag) -> impl Iterator<Item = Tag> {
        let others = self.members.iter().filter(move |(hash, tag)| *tag != own && hash == swarm);
        others.map(|(_, tag)| *tag)
    }

    fn recent_partners(&self, own: Tag, now: Second) -> impl Iterator<Item = Tag> {
        let newest_first = self.partners.iter().rev();
        let recent =
            newest_first.filter(move |met| met.own == own && met.is_within(PARTNER_LIFE, now));
        recent.map(|met| met.other).take(SKIPPED_PARTNERS)
    }

    fn remember(&mut self, own: Tag, others: &[Tag], now: Second) {
        self.partners.retain(|met| met.own != own || !others.contains(&met.other));
        for other in others {
            push_bounded(&mut self.partners, Pairing { own, other: *other, at: now }, PARTNERS);
        }
    }
}

impl Pairing {
    fn is_within(&self, life: Second, now: Second) -> bool {
        now.saturating_sub(self.at) < life
    }
}

fn push_bounded<T>(list: &mut VecDeque<T>, item: T, limit: usize) {
    if list.len() == limit {
        list.pop_front();
    }
    list.push_back(item);
}
