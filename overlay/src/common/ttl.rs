//! How far requests and replies travel, by their time to live (TTL).

use nearpeer_wire::gnutella::Message;

use crate::{Config, Role};

/// No reply travels farther, whatever TTL it claims.
pub const MAX_REPLY_HOPS: u8 = 64;

/// A request as the next hop gets it, if it may go on. Its reach is cut to this node's own TTL.
pub fn forward_request(config: &Config, request: &Message) -> Option<Message> {
    let hops = request.hops.saturating_add(1);
    let ttl = request.ttl.saturating_sub(1).min(config.ttl.saturating_sub(hops));
    if ttl == 0 || config.role != Role::Ultrapeer {
        return None;
    }
    Some(Message { ttl, hops, ..request.clone() })
}

/// A reply as the next hop on its way back gets it, if it may go on.
pub fn forward_reply(config: &Config, reply: &Message) -> Option<Message> {
    if reply.ttl <= 1 || reply.hops >= MAX_REPLY_HOPS || config.role != Role::Ultrapeer {
        return None;
    }
    Some(Message { ttl: reply.ttl - 1, hops: reply.hops + 1, ..reply.clone() })
}
