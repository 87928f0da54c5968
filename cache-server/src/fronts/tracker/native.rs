//! What the HTTP and UDP fronts share: the step from a request on the wire to the tracker's.

use std::net::{IpAddr, SocketAddr};

use nearpeer_wire::bittorrent as wire;

use crate::swarms::{Announce, Counts, Event, Kind, Member, Role};

/// How many peers a client gets that names no number.
const DEFAULT_WANT: usize = 50;

/// The announce of the caller at `ip`, for peers of its own family.
pub fn announce(request: &wire::Announce, ip: IpAddr) -> Announce<'static> {
    Announce {
        kind: Kind::Native,
        hash: request.hash,
        member: Member { ip, tag: request.port.into() },
        role: if request.is_seed { Role::Seed } else { Role::Leecher },
        event: match request.event {
            wire::Event::None | wire::Event::Started | wire::Event::Paused => Event::Update,
            wire::Event::Completed => Event::Completed,
            wire::Event::Stopped => Event::Stopped,
        },
        want: request.want.map_or(DEFAULT_WANT, |want| want as usize),
        both_families: false,
        skip: &[],
        handshake: None,
    }
}

/// A native member's tag is its port.
pub fn addresses(listed: &[Member]) -> impl Iterator<Item = SocketAddr> + Clone {
    listed.iter().map(|member| SocketAddr::new(member.ip, member.tag as u16))
}

pub fn counts(counts: Counts) -> wire::Counts {
    wire::Counts { seeds: counts.seeds, leechers: counts.leechers, completed: counts.completed }
}
