//! Messages that carry an application's own bytes, and the credit that paces them.

use std::sync::Arc;

use super::take;
use crate::NodeId;

/// A message between applications. Only nodes that offered `messages` are sent one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum AppMessage {
    /// For the other end of the link.
    Direct(Arc<[u8]>),
    /// For one member of the sender's zone.
    Routed {
        /// The node that wrote it.
        from: NodeId,
        /// The node that it is for.
        to: NodeId,
        /// The application's bytes.
        data: Arc<[u8]>,
    },
    /// For many nodes.
    Broadcast(Broadcast),
    /// The sender has dealt with this many bytes of a lane, so as many more may be sent.
    Credit(Lane, u32),
}

/// A message for a broadcast domain, or for everyone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Broadcast {
    /// The node that wrote it.
    pub from: NodeId,
    /// The group id of the domain that it stays in, if it does.
    pub group: Option<u32>,
    /// Whether it goes over every link, because it met a gap in a domain's tree.
    pub flooded: bool,
    /// The application's bytes.
    pub data: Arc<[u8]>,
}

/// A link has two lanes, each with its own credit, so that an application that reads slowly does
/// not hold up what its node relays.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    /// [`AppMessage::Direct`].
    Direct,
    /// [`AppMessage::Routed`] and [`AppMessage::Broadcast`].
    Relayed,
}

const DIRECT: u8 = 0;
const ROUTED: u8 = 1;
const BROADCAST: u8 = 2;
const DIRECT_CREDIT: u8 = 3;
const RELAYED_CREDIT: u8 = 4;

const HAS_GROUP: u8 = 1;
const FLOODED: u8 = 2;

impl AppMessage {
    /// The most bytes of an application in one message.
    pub const MAX_DATA: usize = 32 * 1024;

    /// The application's bytes. Credit has none.
    pub fn data(&self) -> &[u8] {
        match self {
            Self::Direct(data) | Self::Routed { data, .. } => data,
            Self::Broadcast(broadcast) => &broadcast.data,
            Self::Credit(..) => &[],
        }
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::Direct(_) => out.push(DIRECT),
            Self::Routed { from, to, .. } => {
                out.push(ROUTED);
                out.extend(from.0);
                out.extend(to.0);
            }
            Self::Broadcast(Broadcast { from, group, flooded, .. }) => {
                let has_group = if group.is_some() { HAS_GROUP } else { 0 };
                let flooded = if *flooded { FLOODED } else { 0 };
                out.extend([BROADCAST, has_group | flooded]);
                out.extend(from.0);
                out.extend(group.unwrap_or(0).to_le_bytes());
            }
            Self::Credit(lane, bytes) => {
                out.push(if *lane == Lane::Direct { DIRECT_CREDIT } else { RELAYED_CREDIT });
                out.extend(bytes.to_le_bytes());
            }
        }
        out.extend_from_slice(self.data());
    }

    pub(super) fn decode(mut payload: &[u8]) -> Option<Self> {
        let bytes = &mut payload;
        let data = |rest: &[u8]| (rest.len() <= Self::MAX_DATA).then(|| Arc::from(rest));
        match take(bytes)? {
            [DIRECT] => data(bytes).map(Self::Direct),
            [ROUTED] => {
                let (from, to) = (NodeId(take(bytes)?), NodeId(take(bytes)?));
                Some(Self::Routed { from, to, data: data(bytes)? })
            }
            [BROADCAST] => {
                let [flags] = take(bytes)?;
                let from = NodeId(take(bytes)?);
                let group = u32::from_le_bytes(take(bytes)?);
                Some(Self::Broadcast(Broadcast {
                    from,
                    group: (flags & HAS_GROUP != 0).then_some(group),
                    flooded: flags & FLOODED != 0,
                    data: data(bytes)?,
                }))
            }
            [DIRECT_CREDIT] => Some(Self::Credit(Lane::Direct, u32::from_le_bytes(take(bytes)?))),
            [RELAYED_CREDIT] => Some(Self::Credit(Lane::Relayed, u32::from_le_bytes(take(bytes)?))),
            _ => None,
        }
    }
}
