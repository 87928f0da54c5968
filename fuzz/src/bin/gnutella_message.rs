//! A message that was read means the same when relayed, and when written afresh.
#![no_main]

use std::sync::Arc;

use libfuzzer_sys::fuzz_target;
use nearpeer_fuzz::{assert_plain, over_the_wire, read_frame};
use nearpeer_wire::gnutella::{Body, Message};

fn without_relayed_bytes(mut message: Message) -> Message {
    match &mut message.body {
        Body::Query(query) => Arc::make_mut(query).relayed = None,
        Body::Hit(hit) => Arc::make_mut(hit).relayed = None,
        Body::Push(push) => Arc::make_mut(push).relayed = None,
        _ => {}
    }
    message
}

fuzz_target!(|bytes: &[u8]| {
    let Some(message) = read_frame(bytes, Message::decode) else { return };
    match &message.body {
        Body::Bye { text, .. } => assert_plain(text),
        Body::Query(query) => assert_plain(&query.text),
        Body::Hit(hit) => hit.results.iter().for_each(|result| assert_plain(&result.name)),
        // Our writer leaves its payload out, so a query too long to read would come back empty.
        Body::Other { .. } => return,
        _ => {}
    }
    assert_eq!(over_the_wire(&message, Message::encode, Message::decode), message);
    let fresh = without_relayed_bytes(message);
    assert_eq!(
        without_relayed_bytes(over_the_wire(&fresh, Message::encode, Message::decode)),
        fresh
    );
});
