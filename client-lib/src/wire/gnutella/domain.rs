//! What SAOIBD neighbours tell each other: one row of the receiver's neighbour table.

use std::cmp::Reverse;

use super::take;
use crate::{DomainId, NodeId};

/// A node's claim to lead a group.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Claim {
    pub id: DomainId,
    pub term: u32,
    /// The claimant's degree when it claimed.
    pub degree: u16,
}

impl Claim {
    /// Within a group, the greater claim wins.
    pub fn strength(&self) -> impl Ord + use<> {
        (self.term, self.degree, Reverse(self.id.super_node))
    }
}

/// A node's place in a domain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seat {
    pub claim: Claim,
    /// To the super node.
    pub hops: u8,
    /// The domain takes no more members.
    pub full: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DomainNote {
    pub seat: Option<Seat>,
    pub degree: u16,
    /// How many members, the sender included, reach the super node through the receiver by way of it.
    pub members: u16,
    /// The sender is the super node, is leaving, and names the receiver its successor.
    pub hand_over: bool,
}

const SEATED: u8 = 1;
const FULL: u8 = 2;
const HAND_OVER: u8 = 4;

impl DomainNote {
    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        let seat = self.seat.map_or(0, |seat| SEATED | if seat.full { FULL } else { 0 });
        out.push(seat | if self.hand_over { HAND_OVER } else { 0 });
        out.extend([self.degree, self.members].map(u16::to_le_bytes).as_flattened());
        if let Some(Seat { claim, hops, .. }) = self.seat {
            out.extend(claim.id.group.to_le_bytes());
            out.extend(claim.id.super_node.0);
            out.extend(claim.term.to_le_bytes());
            out.extend(claim.degree.to_le_bytes());
            out.push(hops);
        }
    }

    pub(super) fn decode(mut payload: &[u8]) -> Option<Self> {
        let bytes = &mut payload;
        let [flags] = take(bytes)?;
        let (degree, members) =
            (u16::from_le_bytes(take(bytes)?), u16::from_le_bytes(take(bytes)?));
        let mut seat = None;
        if flags & SEATED != 0 {
            let id = DomainId {
                group: u32::from_le_bytes(take(bytes)?),
                super_node: NodeId(take(bytes)?),
            };
            let (term, degree) =
                (u32::from_le_bytes(take(bytes)?), u16::from_le_bytes(take(bytes)?));
            let [hops] = take(bytes)?;
            seat = Some(Seat { claim: Claim { id, term, degree }, hops, full: flags & FULL != 0 });
        }
        Some(Self { seat, degree, members, hand_over: flags & HAND_OVER != 0 })
    }
}
