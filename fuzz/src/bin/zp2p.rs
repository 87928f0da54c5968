//! A zone message that was read means the same when passed on.
#![no_main]

use libfuzzer_sys::fuzz_target;
use nearpeer_fuzz::{over_the_wire, read_frame};
use nearpeer_wire::zp2p::ZoneMessage;

fuzz_target!(|bytes: &[u8]| {
    // The header is made here, since few mutations would keep its length field right.
    let Some((kind, payload)) = bytes.split_first() else { return };
    let Ok(length) = u16::try_from(payload.len()) else { return };
    let frame = [&[1; 16][..], &[0xa0 | kind & 7, 3, 0, 2, 0], &length.to_le_bytes(), payload];
    let Some(message) = read_frame(&frame.concat(), ZoneMessage::decode) else { return };
    assert_eq!(over_the_wire(&message, ZoneMessage::encode, ZoneMessage::decode), message);
});
