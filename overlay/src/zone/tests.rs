use nearpeer_wire::{
    gnutella::Body,
    zp2p::{Batch, Listing, Part},
};

use super::*;
use crate::tests::mesh::{config, item};

const OWN: NodeId = NodeId([0xaa; 16]);
const NEIGHBOUR: NodeId = NodeId([0xbb; 16]);
const LINK: LinkId = LinkId(1);

fn addr() -> SocketAddr {
    "10.9.9.9:1".parse().unwrap()
}

fn zone_with_a_neighbour(now: Instant) -> Zone {
    let config = Config { zone_budget: usize::MAX, ..config("10.0.0.1", Role::Ultrapeer) };
    let mut zone = Zone::new(now, OWN, addr(), &config);
    let role = Role::Ultrapeer;
    let other =
        Introduction { id: NEIGHBOUR, addr: addr(), role, radius: 3, offers_digests: false };
    zone.link_up(LINK, &other, &mut Outbox::new());
    zone
}

/// Has the neighbour offer members behind itself, and supply `batches` times 200 items for each.
fn offer(zone: &mut Zone, now: Instant, members: u32, path: &[NodeId], batches: usize) {
    let out = &mut Outbox::new();
    for number in 0..members {
        let member = NodeId(u128::from(number).to_le_bytes());
        let offer = ZoneBody::Iadv { version: 0, path: path.into(), content: None };
        zone.handle(now, LINK, member, offer, out);
    }
    let items = Listing::Items(Batch::new(vec![item("junk"); 200]));
    while let Some(Action::Send(_, message)) = out.pop_front() {
        let Body::Zone(ZoneMessage { node, body: ZoneBody::Want, .. }) = message.body else {
            panic!("{message:?}");
        };
        for index in 0..batches {
            let (first, last) = (index == 0, index + 1 == batches);
            let content = Part { first, last, leaf: false, addr: addr(), items: items.clone() };
            zone.handle(now, LINK, node, ZoneBody::Radv { version: 0, content }, out);
        }
    }
}

#[test]
fn members_come_with_their_offers_and_go_with_their_link() {
    let now = Instant::now();
    let mut zone = zone_with_a_neighbour(now);
    offer(&mut zone, now, 2, &[NEIGHBOUR], 1);
    let members: Vec<_> = zone.members().map(|member| (member.hops, member.items)).collect();
    assert_eq!(members, [(2, 200), (2, 200)]);
    zone.link_down(now, LINK, &mut Outbox::new());
    assert_eq!((zone.members().count(), zone.items), (0, 0));
}

#[test]
fn a_route_that_loops_or_leaves_the_radius_is_not_taken() {
    let now = Instant::now();
    let other = NodeId([0xcc; 16]);
    for path in [&[OWN, NEIGHBOUR][..], &[other, NodeId([0xdd; 16]), NEIGHBOUR], &[other]] {
        let mut zone = zone_with_a_neighbour(now);
        offer(&mut zone, now, 1, path, 1);
        assert_eq!(zone.members().count(), 0, "{path:?}");
    }
}

#[test]
fn a_neighbour_can_fill_only_its_share_of_the_zone() {
    let now = Instant::now();
    let mut zone = zone_with_a_neighbour(now);
    offer(&mut zone, now, 3000, &[NEIGHBOUR], 11);
    let items: Vec<_> = zone.members().map(|member| member.items).collect();
    assert_eq!(items.len(), MEMBERS_PER_LINK);
    assert_eq!(items.iter().max(), Some(&MAX_ZONE_ITEMS));
    assert_eq!(items.iter().sum::<usize>(), ITEMS_PER_LINK);
}
