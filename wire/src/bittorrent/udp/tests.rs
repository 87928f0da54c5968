use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};

use super::*;

const TRANSACTION: Transaction = Transaction(0x0a0b_0c0d);

fn bytes(fields: &str) -> Vec<u8> {
    hex::decode(fields.replace(' ', "")).unwrap()
}

fn action_of(datagram: &[u8]) -> Result<Action<'_>, PacketError> {
    Request::decode(datagram).unwrap().action
}

/// With 5 bytes left, a claimed address, port 6881, and the option that holds `/announce`.
fn announce_with_event(event: u32) -> Vec<u8> {
    let (hash, peer_id) = ("aa".repeat(20), "bb".repeat(20));
    bytes(&format!(
        "0102030405060708 00000001 0a0b0c0d {hash} {peer_id} 0000000000000000 0000000000000005 \
         0000000000000000 {event:08x} c0000207 11223344 ffffffff 1ae1 0209 2f616e6e6f756e6365"
    ))
}

#[test]
fn an_announce_is_read_with_each_event_and_with_options() {
    let events = [Event::None, Event::Completed, Event::Started, Event::Stopped, Event::Paused];
    for (number, event) in (0..).zip(events) {
        let announce = Announce { hash: [0xaa; 20], port: 6881, is_seed: false, event, want: None };
        let expected = Request {
            connection_id: 0x0102_0304_0506_0708,
            transaction: TRANSACTION,
            action: Ok(Action::Announce(announce)),
        };
        assert_eq!(Request::decode(&announce_with_event(number)), Some(expected));
    }
    assert_eq!(action_of(&announce_with_event(5)), Err(PacketError::BadEvent));
    assert_eq!(action_of(&announce_with_event(0)[..97]), Err(PacketError::ShortAnnounce));
}

#[test]
fn a_connect_needs_the_protocols_id() {
    assert_eq!(action_of(&bytes("0000041727101980 00000000 0a0b0c0d")), Ok(Action::Connect));
    let other = bytes("0000041727101981 00000000 0a0b0c0d");
    assert_eq!(action_of(&other), Err(PacketError::UnknownAction));
    assert_eq!(Request::decode(&other[..15]), None);
}

#[test]
fn a_scrape_is_cut_to_its_limit() {
    let hashes = [[7; 20]; MAX_SCRAPE_HASHES + 1];
    let datagram = Action::Scrape(&hashes).encode(1, TRANSACTION);
    assert_eq!(action_of(&datagram), Ok(Action::Scrape(&hashes[1..])));
    assert_eq!(action_of(&datagram[..35]), Err(PacketError::FullScrape));
}

#[test]
fn answers_have_their_fields_in_the_protocols_order() {
    let (counts, mut out) = (Counts { seeds: 1, leechers: 2, completed: 3 }, Vec::new());
    TRANSACTION.answer_connect(&mut out, 9);
    assert_eq!(out.split_off(0), bytes("00000000 0a0b0c0d 0000000000000009"));
    let peer = "192.0.2.7:6881".parse().unwrap();
    TRANSACTION.answer_announce(&mut out, 1800, counts, [peer].into_iter());
    assert_eq!(
        out.split_off(0),
        bytes("00000001 0a0b0c0d 00000708 00000002 00000001 c00002071ae1")
    );
    TRANSACTION.answer_scrape(&mut out, [counts].into_iter());
    assert_eq!(out.split_off(0), bytes("00000002 0a0b0c0d 00000001 00000003 00000002"));
    TRANSACTION.refuse(&mut out, "no");
    assert_eq!(out, bytes("00000003 0a0b0c0d 6e6f"));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn an_announce_reads_back_whatever_follows_it(
        (connection_id, hash, port, is_seed) in any::<(u64, [u8; 20], u16, bool)>(),
        event in select(&EVENTS[..]),
        want in proptest::option::of(0..=i32::MAX as u32),
        options in vec(any::<u8>(), 0..40),
    ) {
        let action = Action::Announce(Announce { hash, port, is_seed, event, want });
        let datagram = action.encode(connection_id, TRANSACTION);
        prop_assert_eq!(datagram.len(), 98);
        let datagram = [datagram, options].concat();
        let expected = Request { connection_id, transaction: TRANSACTION, action: Ok(action) };
        prop_assert_eq!(Request::decode(&datagram), Some(expected));
    }

    #[test]
    fn what_is_read_from_any_bytes_means_the_same_when_written(
        action in 0..4u32,
        body in vec(prop_oneof![3 => Just(0), 1 => any::<u8>()], 0..120),
    ) {
        let datagram = [&PROTOCOL_ID.to_be_bytes()[..], &action.to_be_bytes(), &body].concat();
        if let Some(request @ Request { action: Ok(action), .. }) = Request::decode(&datagram) {
            let again = action.encode(request.connection_id, request.transaction);
            prop_assert!(again.len() <= datagram.len());
            prop_assert_eq!(Request::decode(&again), Some(request));
        }
    }
}
