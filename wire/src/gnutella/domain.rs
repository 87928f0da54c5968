//! What neighbours tell each other in SAOIBD, the search algorithm based on isolated broadcast
//! domains. The members of a domain form a tree, whose root is the super node.

use std::cmp::Reverse;

use super::take;
use crate::{DomainId, NodeId};

/// A node's claim to lead a group as its super node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Claim {
    /// The group and the claimant.
    pub id: DomainId,
    /// The election round. It goes up when a super node is replaced.
    pub term: u32,
    /// How many links the claimant had when it claimed.
    pub degree: u16,
}

impl Claim {
    /// The order of claims within a group. The higher term wins, then the higher degree, then the
    /// lower node id.
    pub fn strength(&self) -> impl Ord + use<> {
        (self.term, self.degree, Reverse(self.id.super_node))
    }
}

/// A node's place in a domain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seat {
    /// The claim of the super node that it follows.
    pub claim: Claim,
    /// Its distance from the super node, in links.
    pub hops: u8,
    /// Whether the domain is at its size limit.
    pub full: bool,
}

/// What a node adds to its note if it forwards queries along its domain's tree. Nodes of the first
/// release neither send nor read it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TreeNote {
    /// The links from the sender's subtree into other domains, if the receiver is its parent.
    /// Otherwise 0.
    pub exits: u16,
    /// One in two to the power of this of the domain's exits is a gate, which queries take.
    pub gate_level: u8,
    /// Whether the domain is so small that it should merge or grow.
    pub small: bool,
}

/// A node's state in its broadcast domain, which it sends to a neighbour whenever it changes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DomainNote {
    /// The sender's place in a domain, if it has one.
    pub seat: Option<Seat>,
    /// How many links the sender has.
    pub degree: u16,
    /// The number of members in the sender's subtree, itself included, if the receiver is its
    /// parent in the domain's tree. Otherwise 0.
    pub members: u16,
    /// The sender is the super node, is leaving, and names the receiver its successor.
    pub hand_over: bool,
    /// `None` from a node that floods within its domain.
    pub tree: Option<TreeNote>,
}

const HAS_SEAT: u8 = 1;
const FULL: u8 = 2;
const HAND_OVER: u8 = 4;
const HAS_TREE: u8 = 8;
const SMALL: u8 = 16;

impl DomainNote {
    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        let mut flags = 0;
        if let Some(seat) = self.seat {
            flags |= HAS_SEAT;
            if seat.full {
                flags |= FULL;
            }
        }
        if self.hand_over {
            flags |= HAND_OVER;
        }
        if let Some(tree) = self.tree {
            flags |= HAS_TREE;
            if tree.small {
                flags |= SMALL;
            }
        }
        out.push(flags);
        out.extend(self.degree.to_le_bytes());
        out.extend(self.members.to_le_bytes());
        if let Some(Seat { claim, hops, .. }) = self.seat {
            out.extend(claim.id.group.to_le_bytes());
            out.extend(claim.id.super_node.0);
            out.extend(claim.term.to_le_bytes());
            out.extend(claim.degree.to_le_bytes());
            out.push(hops);
        }
        if let Some(tree) = self.tree {
            out.extend(tree.exits.to_le_bytes());
            out.push(tree.gate_level);
        }
    }

    pub(super) fn decode(mut payload: &[u8]) -> Option<Self> {
        let bytes = &mut payload;
        let [flags] = take(bytes)?;
        let degree = u16::from_le_bytes(take(bytes)?);
        let members = u16::from_le_bytes(take(bytes)?);
        let mut seat = None;
        if flags & HAS_SEAT != 0 {
            let id = DomainId {
                group: u32::from_le_bytes(take(bytes)?),
                super_node: NodeId(take(bytes)?),
            };
            let term = u32::from_le_bytes(take(bytes)?);
            let degree = u16::from_le_bytes(take(bytes)?);
            let [hops] = take(bytes)?;
            seat = Some(Seat { claim: Claim { id, term, degree }, hops, full: flags & FULL != 0 });
        }
        let mut tree = None;
        if flags & HAS_TREE != 0 {
            let exits = u16::from_le_bytes(take(bytes)?);
            let [gate_level] = take(bytes)?;
            tree = Some(TreeNote { exits, gate_level, small: flags & SMALL != 0 });
        }
        Some(Self { seat, degree, members, hand_over: flags & HAND_OVER != 0, tree })
    }
}
