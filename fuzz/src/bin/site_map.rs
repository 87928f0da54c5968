//! A site map is refused in one plain line, or holds a site that its own address finds.
#![no_main]

use libfuzzer_sys::fuzz_target;
use nearpeer::fuzzing::read_sites;
use nearpeer_fuzz::assert_plain;

fuzz_target!(|bytes: &[u8]| match read_sites(bytes) {
    Err(error) => assert_plain(&format!("{error:#}")),
    Ok(sites) => {
        let (prefix, _) = sites.iter().next().unwrap();
        assert!(sites.longest_match(prefix.network_address()).is_some());
    }
});
