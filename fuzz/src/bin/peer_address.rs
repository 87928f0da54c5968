//! A text that is one peer's address in a JSON list is the same peer's as an object's value.
//! The input is also tried as the bytes of an Ethereum node record.
#![no_main]

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use libfuzzer_sys::fuzz_target;
use nearpeer::fuzzing::{Options, Thing, read_peers};
use serde_json::{Value, json};

fn peers(document: Value) -> Vec<Thing> {
    let mut things = Vec::new();
    let options = Options { port: Some(6346), ..Options::default() };
    let outcome = read_peers(format!("{document:#}").as_bytes(), options, |_, entry| {
        things.extend(entry.map(|entry| entry.thing));
        Ok(())
    });
    outcome.unwrap();
    things
}

fuzz_target!(|bytes: &[u8]| {
    let record = format!("enr:{}", BASE64_URL_SAFE_NO_PAD.encode(bytes));
    for text in [String::from_utf8_lossy(bytes).into_owned(), record] {
        assert_eq!(peers(json!({"addrs": [text]})), peers(json!({"addr": text})), "{text}");
    }
});
