//! A request that is taken as simple is one whole GET, whose target actix would read in the same way.
#![no_main]

use actix_codec::Decoder;
use actix_http::{
    Method,
    h1::{Codec, Message, MessageType},
};
use actix_web::web::BytesMut;
use libfuzzer_sys::fuzz_target;
use nearpeer::fuzzing::{SIMPLE_HEADERS, SimpleGet};
use tokio::task::LocalSet;

fn is_simple(bytes: &[u8]) -> bool {
    let mut room = SIMPLE_HEADERS;
    SimpleGet::parse(bytes, &mut room, [127, 0, 0, 1].into(), None).is_some()
}

fuzz_target!(|bytes: &[u8]| {
    let mut room = SIMPLE_HEADERS;
    let Some(simple) = SimpleGet::parse(bytes, &mut room, [127, 0, 0, 1].into(), None) else {
        return;
    };
    assert!(!is_simple(&bytes[..bytes.len() - 1]) && !is_simple(&[bytes, b"\n"].concat()));

    // actix's codec spawns a clock, which need not run.
    let tasks = LocalSet::new();
    let _entered = tasks.enter();
    let (mut codec, mut unread) = (Codec::default(), BytesMut::from(bytes));
    // actix refuses some bytes in a target that the handlers take as text.
    let Ok(decoded) = codec.decode(&mut unread) else { return };
    let Some(Message::Item(request)) = decoded else { panic!("actix waits for more") };
    assert!(unread.is_empty() && codec.message_type() == MessageType::None);
    assert_eq!((request.method(), request.path()), (&Method::GET, simple.path));
    assert_eq!(request.uri().query().unwrap_or_default(), simple.query);
});
