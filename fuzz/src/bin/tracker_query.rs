//! An HTTP announce means the same when written again, and a scrape yields sorted, distinct hashes.
#![no_main]

use libfuzzer_sys::fuzz_target;
use nearpeer_fuzz::assert_plain;
use nearpeer_wire::bittorrent::http::{MAX_SCRAPE_HASHES, parse_announce, parse_scrape};

fuzz_target!(|query: &[u8]| {
    match parse_announce(query) {
        Ok(announce) => {
            let hash: String = announce.hash.iter().map(|byte| format!("%{byte:02x}")).collect();
            let again = format!(
                "info_hash={hash}&peer_id={hash}&port={}&left={}&numwant={}&event={}",
                announce.port,
                u8::from(!announce.is_seed),
                announce.want.map_or(-1, i64::from),
                format!("{:?}", announce.event).to_lowercase(),
            );
            assert_eq!(parse_announce(again.as_bytes()), Ok(announce));
        }
        Err(error) => assert_plain(&error.to_string()),
    }
    if let Ok(hashes) = parse_scrape(query) {
        assert!((1..=MAX_SCRAPE_HASHES).contains(&hashes.len()));
        assert!(hashes.is_sorted_by(|a, b| a < b));
    }
});
