//! Extensions unpack within their limit, and any data survives stuffing and deflation.
#![no_main]

use libfuzzer_sys::fuzz_target;
use nearpeer_wire::gnutella::ggep::{Block, Writer};

fuzz_target!(|bytes: &[u8]| {
    if let Ok((_, length)) = Block::decode(bytes) {
        assert_eq!(Block::decode(&bytes[..length]).unwrap().1, length);
        assert!(Block::decode(&bytes[..length - 1]).is_err());
    }
    assert!(Block::find(bytes).get("A", 300).is_none_or(|data| data.len() <= 300));

    let mut written = Vec::new();
    let mut writer = Writer::zero_free(&mut written);
    writer.put("A", bytes);
    writer.put_deflated("B", bytes);
    assert!(!written.contains(&0));
    for id in ["A", "B"] {
        assert_eq!(Block::find(&written).get(id, bytes.len()).as_deref(), Some(bytes));
    }
});
