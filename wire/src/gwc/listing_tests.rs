use std::net::SocketAddr;

use proptest::{prelude::*, test_runner::RngSeed};

use super::*;

fn read(text: &str) -> Listing {
    Listing::parse(text.as_bytes())
}

#[test]
fn each_query_means_to_a_cache_what_it_means_to_us() {
    let network = "gnutella2".parse().unwrap();
    let get = Query::Get.as_cache(&network);
    let get = Request::parse(&get);
    assert!(get.hosts && get.caches && get.from_cache && get.spec == Spec::Two);
    assert_eq!(get.network(), "gnutella2");
    assert_eq!(Request::parse(&Query::Hostfile.as_peer(&network)).spec, Spec::One);
    for own in ["192.0.2.7:9", "[2001:db8::1]:9"].map(|text| text.parse::<SocketAddr>().unwrap()) {
        let update = Query::Update(own).as_peer(&network);
        assert_eq!(Request::parse(&update).own_port(own.ip()).unwrap().unwrap().get(), 9);
    }
}

#[test]
fn the_quirks_of_deployed_caches_read_like_a_clean_reply() {
    let clean = read("I|pong|X 1|a-b\r\nH|192.0.2.7:1|5\r\nU|http://c.example/|9\r\n");
    assert_eq!((clean.hosts.len(), clean.caches.len()), (1, 1));
    assert_eq!(clean.networks, ["a", "b"]);
    for quirky in [
        "i|pong|X 1|a|b\nh|192.0.2.7:1\nu|http://c.example/",
        "\u{feff}I|PONG|X 1|A-B\r\r H|0.0.0.0:0|0\rH|1.1.1.1:7|0\rH|192.0.2.7:1\rU|HTTP://C.example",
        "PONG X 1\nI|networks|a|b\n192.0.2.7:1\n192.0.2.7:1\nhttp://c.example/index.php\n",
    ] {
        assert_eq!(read(quirky), clean, "{quirky}");
    }
}

#[test]
fn verdicts_and_errors_are_told_apart() {
    let verdict = |text| (read(text).accepted, read(text).warning);
    assert_eq!(verdict("I|update|OK\nI|update|period|60"), (true, None));
    assert_eq!(verdict("OK\nWARNING: early"), (true, Some("early".into())));
    assert_eq!(verdict("I|update|OK|WARNING|early"), (true, Some("early".into())));
    assert_eq!(verdict("I|update|WARNING|early"), (false, Some("early".into())));
    for text in
        ["ERROR: Network not supported", "I|ERROR|Network not supported", "I|net-not-supported"]
    {
        assert_eq!(read(text).error.as_deref(), Some("Network not supported"));
    }
}

#[test]
fn a_web_page_is_no_cache_but_a_php_notice_does_no_harm() {
    assert_eq!(read("<!DOCTYPE html>\n192.0.2.7:1\n").spec, None);
    assert_eq!(read("<br /><b>Notice</b>\n192.0.2.7:1\n").hosts.len(), 1);
}

#[test]
fn lists_are_bounded() {
    let lines = (1..999).map(|n| format!("H|192.0.2.7:{n}\nU|http://c{n}.example/\n"));
    let listing = read(&lines.collect::<String>());
    assert_eq!((listing.hosts.len(), listing.caches.len()), (200, 50));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn any_reply_yields_only_printable_text(
        text in "(I\\||H\\||pong|error|warning|update|OK|period|\\||:| |\n|\u{1b}|.){0,40}",
        noise: Vec<u8>,
    ) {
        let listing = Listing::parse(&[text.as_bytes(), &noise].concat());
        let texts = [listing.pong, listing.warning, listing.error].into_iter().flatten();
        for text in texts.chain(listing.networks) {
            prop_assert!(text.bytes().all(|byte| (b' '..=b'~').contains(&byte)));
        }
    }
}
