//! Whatever a browser peer sends, all that the tracker writes for it is a JSON object with an action.
#![no_main]

use std::collections::HashMap;

use libfuzzer_sys::fuzz_target;
use nearpeer_wire::bittorrent::webtorrent::{Request, Size, write_refusal, write_scrape};
use serde_json::value::RawValue;

fn check(write: impl FnOnce(&mut String)) {
    let mut out = String::new();
    write(&mut out);
    let fields: HashMap<String, &RawValue> = serde_json::from_str(&out).unwrap();
    assert!([r#""announce""#, r#""scrape""#].contains(&fields["action"].get()));
}

fuzz_target!(|text: &str| {
    match Request::parse(text) {
        Ok(Request::Announce(announce)) => {
            check(|out| announce.write_reply(out, 1, Size::default(), Some(text)));
            for offer in &announce.offers {
                check(|out| announce.write_offer(out, offer));
            }
        }
        Ok(Request::Answer(answer)) => check(|out| answer.write(out)),
        Ok(Request::Scrape(hashes)) => {
            check(|out| write_scrape(out, hashes.iter().map(|hash| (*hash, Size::default()))));
        }
        Err(error) => check(|out| write_refusal(out, text, &error.to_string())),
    }
});
