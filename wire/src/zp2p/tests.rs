use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::*;
use crate::{ContentHash, gnutella::Message};

/// One message of each kind, as large as the limits allow.
fn largest() -> Vec<ZoneMessage> {
    let item = Item::new(&"é".repeat(200), u64::MAX, ContentHash([7; 16]))
        .with_keyword_hashes([1, 2, 3, 4]);
    let items = Batch::new(vec![item.clone(); ITEMS_PER_MESSAGE]);
    let addr = "[2a01::1]:6346".parse().unwrap();
    let content =
        Part { first: true, last: false, leaf: true, addr, items: Listing::Items(items.clone()) };
    let digest = Listing::Digest(Arc::new(Digest::new(ITEMS_PER_MESSAGE, (0..40_000).collect())));
    let route = vec![NodeId([9; 16]); 8];
    let (id, text) = ([3; 16], "a".repeat(256).into());
    let results = vec![Holding { addr, hops: 3, item }; ITEMS_PER_MESSAGE];
    let bodies = [
        ZoneBody::Iadv { version: 1, path: route.clone().into(), content: Some(content.clone()) },
        ZoneBody::Radv { version: 4, content: Part { items: digest.clone(), ..content.clone() } },
        ZoneBody::Radv { version: u32::MAX, content },
        ZoneBody::Aadv { version: 2, items: Listing::Items(items.clone()) },
        ZoneBody::Aadv { version: 2, items: digest },
        ZoneBody::Reach(8),
        ZoneBody::Eadv { version: 3, items },
        ZoneBody::Want,
        ZoneBody::Withdraw,
        ZoneBody::Query(Arc::new(BorderQuery {
            id,
            zones: 1,
            limit: 2,
            text,
            routes: vec![route; ROUTES_PER_MESSAGE],
        })),
        ZoneBody::Hit(Arc::new(BorderHit { id, zones: 1, results })),
    ];
    bodies.map(|body| ZoneMessage { node: NodeId([1; 16]), radius: 3, hops: 2, body }).into()
}

fn bytes(message: &ZoneMessage) -> Vec<u8> {
    let mut bytes = Vec::new();
    message.encode(&mut bytes);
    bytes
}

#[test]
fn the_header_is_the_papers_with_the_type_where_gnutella_has_it() {
    let keep_alive = ZoneBody::Aadv { version: 5, items: Listing::default() };
    let message = ZoneMessage { node: NodeId([1; 16]), radius: 3, hops: 2, body: keep_alive };
    assert_eq!(
        bytes(&message),
        [&[1; 16][..], &[0xa2, 3, 0, 2, 0, 5, 0], &[5, 0, 0, 0, 0]].concat()
    );
}

#[test]
fn the_largest_messages_survive_the_shared_framing() {
    for message in largest() {
        let bytes = bytes(&message);
        assert_eq!(Message::decode(&bytes[..bytes.len() - 1]), Ok(None));
        assert_eq!(Message::decode(&bytes), Ok(Some((message.into(), bytes.len()))));
    }
}

#[test]
fn damaged_messages_are_refused_or_read_consistently() {
    let mut rng = StdRng::seed_from_u64(4);
    let (mut read, mut refused) = (0, 0);
    for original in largest().iter().map(bytes) {
        for _ in 0..40 {
            let mut damaged = original.clone();
            for _ in 0..3 {
                damaged[rng.random_range(16..original.len().min(200))] = rng.random();
            }
            match ZoneMessage::decode(&damaged) {
                Ok(Some((message, _))) => {
                    assert_eq!(ZoneMessage::decode(&bytes(&message)).unwrap().unwrap().0, message);
                    read += 1;
                }
                _ => refused += 1,
            }
        }
    }
    assert!(read > 20 && refused > 20, "{read} read, {refused} refused");
}
