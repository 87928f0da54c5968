//! A file of swarms that is accepted is written again byte for byte.
#![no_main]

use libfuzzer_sys::fuzz_target;
use nearpeer::fuzzing::{SwarmWriter, read_swarms};

fn check(file: &[u8]) {
    let mut again = Vec::new();
    let mut writer = SwarmWriter::new(&mut again).unwrap();
    let read = read_swarms(file, |hash, done, peers| writer.swarm(hash, done, peers).unwrap());
    writer.finish().unwrap();
    assert_eq!(read.is_ok(), again == file);
}

fuzz_target!(|bytes: &[u8]| {
    check(bytes);
    // The fuzzer would hardly ever guess a checksum.
    check(&[bytes, &crc32fast::hash(bytes).to_le_bytes()].concat());
});
