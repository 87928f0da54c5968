//! A registry file is refused in one plain line, or can be laid over the embedded tables.
#![no_main]

use libfuzzer_sys::fuzz_target;
use nearpeer_fuzz::assert_plain;
use nearpeer_rir::{Locator, Region, RegistryFile};

fuzz_target!(|bytes: &[u8]| match RegistryFile::parse(bytes) {
    Err(error) => assert_plain(&error.to_string()),
    Ok(file) => {
        assert_eq!(file.date().len(), "YYYY-MM-DD".len());
        let locator = Locator::embedded().with_registries(&[file]);
        for ip in ["41.0.0.1", "223.255.255.255", "2c0f:f000::1"] {
            assert_ne!(locator.region(ip.parse().unwrap()), Region::Private);
        }
        assert_eq!(locator.region([10, 0, 0, 1].into()), Region::Private);
    }
});
