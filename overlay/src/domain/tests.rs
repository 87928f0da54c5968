use super::*;
use crate::{Role, tests::mesh::config};

const WAIT: Duration = Duration::from_secs(1);

fn newcomer(now: Instant) -> (Membership, Context) {
    let context = Context::new(config("10.0.0.1", Role::Ultrapeer), 1);
    (Membership::new(now, context.id, DomainRules::default(), WAIT), context)
}

fn note(group: u8, hops: u8) -> DomainNote {
    let id = DomainId { group: group.into(), super_node: NodeId([group; 16]) };
    let seat = Seat { claim: Claim { id, term: 0, degree: 1 }, hops, full: false };
    DomainNote { seat: Some(seat), ..DomainNote::default() }
}

/// A member of group 2, whose neighbours are two hops from group 1's super node and one from its own.
fn member(now: Instant) -> (Membership, Context) {
    let (mut membership, mut context) = newcomer(now);
    for (link, note) in [(LinkId(1), note(1, 2)), (LinkId(2), note(2, 1))] {
        membership.link_up(now, link, NodeId([link.0 as u8; 16]), &mut context);
        membership.handle_note(now, link, note, &mut context);
    }
    membership.handle_timeout(now + 2 * WAIT, &mut context);
    (membership, context)
}

#[test]
fn a_node_with_no_neighbour_founds_a_domain() {
    let now = Instant::now();
    let (mut membership, mut context) = newcomer(now);
    membership.handle_timeout(membership.next_deadline().unwrap(), &mut context);
    let domain = membership.domain().unwrap();
    assert_eq!((domain.id.super_node, domain.hops), (context.id, 0));
}

#[test]
fn a_newcomer_joins_the_domain_with_the_nearest_super_node() {
    let (membership, _) = member(Instant::now());
    let domain = membership.domain().unwrap();
    assert_eq!((domain.id.group, domain.hops), (2, 2));
}

#[test]
fn a_newcomer_joins_the_domain_that_the_list_named_without_waiting() {
    let now = Instant::now();
    let (mut membership, mut context) = newcomer(now);
    membership.expect(vec![2, 1, 1]);
    for (link, note, joined) in [(LinkId(2), note(2, 1), None), (LinkId(1), note(1, 2), Some(1))] {
        membership.link_up(now, link, NodeId([link.0 as u8; 16]), &mut context);
        membership.handle_note(now, link, note, &mut context);
        assert_eq!(membership.domain().map(|domain| domain.id.group), joined);
    }
}

#[test]
fn the_second_stage_takes_the_tree_the_gates_and_every_link_to_an_older_fellow() {
    let now = Instant::now();
    let (mut membership, mut context) = newcomer(now);
    let tree = Some(TreeNote { gate_level: 3, ..TreeNote::default() });
    // The ids differ from this node's first in the given bit, which is the link's rank as a gate.
    let neighbours = [
        ("parent", 0, DomainNote { tree, ..note(2, 1) }, true),
        ("child", 0, DomainNote { tree, members: 1, ..note(2, 3) }, true),
        ("fellow", 0, DomainNote { tree, ..note(2, 2) }, false),
        ("fellow of the first release", 0, note(2, 2), true),
        ("exit", 2, DomainNote { tree, ..note(1, 2) }, false),
        ("gate", 3, DomainNote { tree, ..note(1, 2) }, true),
    ];
    for (number, (_, bit, note, _)) in neighbours.iter().enumerate() {
        let (link, mut id) = (LinkId(number as u64), context.id);
        id.0[0] ^= 1 << bit;
        membership.link_up(now, link, id, &mut context);
        membership.handle_note(now, link, *note, &mut context);
    }
    membership.handle_timeout(now + 2 * WAIT, &mut context);
    for (number, (what, _, _, is_taken)) in neighbours.iter().enumerate() {
        assert_eq!(membership.second_stage_takes(LinkId(number as u64)), *is_taken, "{what}");
    }
}

#[test]
fn a_member_that_is_cut_off_claims_the_next_term() {
    let now = Instant::now();
    let (mut membership, mut context) = member(now);
    for link in [LinkId(1), LinkId(2)] {
        membership.link_down(now + 3 * WAIT, link, &mut context);
    }
    assert_eq!(membership.domain(), None);
    membership.handle_timeout(now + 7 * WAIT, &mut context);
    let domain = membership.domain().unwrap();
    assert_eq!((domain.id.group, domain.id.super_node, domain.term), (2, context.id, 1));
}

#[test]
fn a_member_that_is_cut_off_joins_a_neighbouring_domain_if_there_is_one() {
    let now = Instant::now();
    let (mut membership, mut context) = member(now);
    membership.link_down(now + 3 * WAIT, LinkId(2), &mut context);
    membership.handle_timeout(now + 4 * WAIT, &mut context);
    assert_eq!(membership.domain().map(|domain| (domain.id.group, domain.hops)), Some((1, 3)));
}
