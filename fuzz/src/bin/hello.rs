//! A hello that was read means the same when written again.
#![no_main]

use libfuzzer_sys::fuzz_target;
use nearpeer_fuzz::{over_the_wire, read_frame};
use nearpeer_wire::hello;

fuzz_target!(|bytes: &[u8]| {
    let Some(block) = read_frame(bytes, hello::decode) else { return };
    assert_eq!(over_the_wire(&block, hello::encode, hello::decode), block);
});
