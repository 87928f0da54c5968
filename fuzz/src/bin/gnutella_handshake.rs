//! A handshake block that was read means the same when written again.
#![no_main]

use libfuzzer_sys::fuzz_target;
use nearpeer_fuzz::{assert_plain, over_the_wire, read_frame};
use nearpeer_wire::gnutella::Handshake;

fuzz_target!(|bytes: &[u8]| {
    let Some(mut block) = read_frame(bytes, Handshake::decode) else { return };
    block.user_agent.as_deref().inspect(|agent| assert_plain(agent));
    // Neither is written: another protocol's name, and space around a value.
    block.foreign_protocol = false;
    block.user_agent = block.user_agent.map(|agent| agent.trim().to_owned());
    assert_eq!(over_the_wire(&block, Handshake::encode, Handshake::decode), block);
});
