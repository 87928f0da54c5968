//! A cache URL has one spelling, which fits a protocol line.
#![no_main]

use libfuzzer_sys::fuzz_target;
use nearpeer_wire::CacheUrl;

fuzz_target!(|text: &str| {
    let Ok(url) = text.parse::<CacheUrl>() else { return };
    assert_eq!(url.as_str().parse().as_ref(), Ok(&url));
    assert!(url.as_str().len() <= CacheUrl::MAX_LEN);
    assert!(url.as_str().bytes().all(|byte| byte.is_ascii_graphic() && byte != b'|'), "{url}");
    assert!(!url.host().is_empty() && url.port() != 0 && url.path().starts_with('/'), "{url}");
});
