//! A list names the hashes that its lines name, and each reads back from its hexadecimal digits.
#![no_main]

use libfuzzer_sys::fuzz_target;
use nearpeer::fuzzing::{parse_hash, read_hash_list};

fuzz_target!(|bytes: &[u8]| {
    let Ok(list) = read_hash_list(bytes) else { return };
    assert!(list.unread.is_sorted());
    for hash in &list.hashes {
        let digits: String = hash.iter().map(|byte| format!("{byte:02x}")).collect();
        assert_eq!(parse_hash(&digits), Ok(*hash));
    }

    // The mark keeps a text from being taken for another kind of file.
    let read = |text: &str| read_hash_list(format!("\u{feff}{text}").as_bytes());
    let text = String::from_utf8_lossy(bytes);
    // A header tells how to read the lines below it.
    if text.to_ascii_lowercase().replace([' ', '_', '-'], "").contains("hash") {
        return;
    }
    let lines: Result<Vec<_>, _> = text.split(['\n', '\r']).map(read).collect();
    if let (Ok(whole), Ok(lines)) = (read(&text), lines) {
        assert!(whole.hashes.iter().eq(lines.iter().flat_map(|line| &line.hashes)));
    }
});
