//! Another cache's reply yields bounded lists and plain text.
#![no_main]

use libfuzzer_sys::fuzz_target;
use nearpeer_fuzz::assert_plain;
use nearpeer_wire::gwc::Listing;

fuzz_target!(|body: &[u8]| {
    let listing = Listing::parse(body);
    assert!(listing.hosts.len() <= 200 && listing.caches.len() <= 50);
    assert!(listing.hosts.iter().all(|host| host.port() != 0));
    let texts = [listing.pong, listing.warning, listing.error].into_iter().flatten();
    texts.chain(listing.networks).for_each(|text| assert_plain(&text));
});
