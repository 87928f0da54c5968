//! A table of providers is refused in one plain line, or gives only short, plain names.
#![no_main]

use libfuzzer_sys::fuzz_target;
use nearpeer::fuzzing::read_providers;
use nearpeer_fuzz::assert_plain;

fuzz_target!(|bytes: &[u8]| match read_providers(bytes) {
    Err(error) => assert_plain(&format!("{error:#}")),
    Ok(table) => {
        let text = String::from_utf8_lossy(bytes);
        let words = text.split(|c: char| !c.is_ascii_hexdigit() && !".:".contains(c));
        for provider in words.filter_map(|word| table.get(word.parse().ok()?)) {
            assert!(provider.asn != 0 && provider.name.chars().count() <= 128);
            assert!(!provider.name.contains(char::is_control));
        }
    }
});
