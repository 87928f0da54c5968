use std::borrow::Cow;
use std::net::{IpAddr, SocketAddr};

use proptest::prelude::*;
use proptest::string::string_regex;
use proptest::test_runner::RngSeed;

use super::*;
use crate::CacheUrl;

const ALL_FIELDS: &str = "get=1&getclusters=1&getleaves=1&getvendors=1&getuptime=1&getmaxleaves=1";

fn written(query: &str, write: impl FnOnce(&mut Reply<'_>)) -> String {
    let request = Request::parse(query);
    let mut reply = Reply::new(&request);
    write(&mut reply);
    String::from_utf8(reply.finish()).unwrap()
}

fn host<'a>(addr: &str, details: Details<'a>) -> (std::net::SocketAddr, u32, Details<'a>) {
    (addr.parse().unwrap(), 120, details)
}

/// The `H` line that `query` gets for a peer that sent `update`.
fn host_line(update: &str, query: &str) -> String {
    let update = Request::parse(update);
    written(query, |reply| reply.hosts([host("192.0.2.7:6346", update.details())]))
}

#[test]
fn the_first_rule_that_matches_chooses_the_spec() {
    for (query, spec) in [
        ("get=1&hostfile=1&pv=3", Spec::Two),
        ("update=1&spec=1", Spec::Two),
        ("get=0&hostfile=1", Spec::One),
        ("ping=1&pv=3&getnetworks=1", Spec::One),
        ("ping=1&pv=1&multi=1", Spec::One),
        ("ping=1&spec=1&pv=2", Spec::One),
        ("ping=1&pv=2", Spec::Two),
        ("hostfile=1&pv=4", Spec::Two),
        ("hostfile=1&spec=2", Spec::Two),
        ("ping=1&multi=1", Spec::Two),
        ("support=1", Spec::Two),
        ("hostfile=1&getleaves=1", Spec::Two),
        ("hostfile=1&getclusters=0", Spec::One),
        ("ping=1&client=RAZA2.7.10.2", Spec::Two),
        ("ping=1&hostfile=1&client=RAZA2.7.10.2", Spec::One),
        ("ping=1&net=gnutella2&client=TEST&version=Cachechu+1.6", Spec::One),
        ("ip=192.0.2.7:6346&client=PHEX&version=3.4.2", Spec::One),
    ] {
        assert_eq!(Request::parse(query).spec, spec, "{query}");
    }
}

#[test]
fn old_and_new_spellings_read_alike() {
    for (one, other) in [
        ("ip1=192.0.2.7%3A1&url1=x", "ip=192.0.2.7:1&url=x"),
        ("x_leaves=3&x_max=9", "x.leaves=3&x.max=9"),
        ("bfile=1", "hostfile=1&gwcs=1"),
        ("net=GNUTELLA2&unknown=1&url=", "net=gnutella2"),
    ] {
        assert_eq!(Request::parse(one), Request::parse(other));
    }
}

#[test]
fn a_value_is_decoded_once_and_borrowed_when_plain() {
    let request = Request::parse("url=a%2541+b&net=gnutella2");
    assert_eq!(request.url.as_deref(), Some("a%41 b"));
    assert!(matches!(request.net, Some(Cow::Borrowed("gnutella2"))));
}

#[test]
fn the_software_is_the_vendor_and_a_printable_version() {
    for (query, software) in [
        ("client=raza2.7", Some("RAZA 2.7")),
        ("client=GBUN&version=Bun%2F%0A1.0.0", Some("GBUN Bun/1")),
        ("client=PHEX", Some("PHEX")),
        ("client=a|bc&version=1", None),
    ] {
        assert_eq!(Request::parse(query).software(10).as_deref(), software);
    }
}

#[test]
fn only_the_callers_own_address_is_taken() {
    for (query, caller, port) in [
        ("ip=192.0.2.7:9", "::ffff:192.0.2.7", Some(Ok(9))),
        ("ip=192.0.2.7:9&ipv6=[2001:db8::1]:8", "2001:db8:0::1", Some(Ok(8))),
        ("ip=192.0.2.7:9&ipv6=[2001:db8::1]:8", "192.0.2.7", Some(Ok(9))),
        ("ip=192.0.2.77:9", "192.0.2.7", Some(Err(AddressError::NotTheCaller))),
        ("ip=192.0.2.7:0", "192.0.2.7", Some(Err(AddressError::Malformed))),
        ("ip=192.0.2.7", "192.0.2.7", Some(Err(AddressError::Malformed))),
        ("ip=192.0.2.7:9&cache=1", "192.0.2.7", None),
        ("update=1", "192.0.2.7", None),
    ] {
        let found = Request::parse(query).own_port(caller.parse().unwrap());
        assert_eq!(found.map(|port| port.map(u16::from)), port, "{query}");
    }
}

#[test]
fn a_host_line_has_the_fields_asked_for_and_no_others() {
    let update = "client=raza2.7&x.leaves=25&x.max=300&uptime=7300&cluster=a,b";
    assert_eq!(host_line(update, ALL_FIELDS), "H|192.0.2.7:6346|120|a,b|25|RAZA|7300|300\r\n");
    assert_eq!(host_line(update, "get=1&getvendors=1"), "H|192.0.2.7:6346|120|||RAZA\r\n");
    assert_eq!(host_line(update, "get=1"), "H|192.0.2.7:6346|120\r\n");
    assert_eq!(host_line(update, "hostfile=1"), "192.0.2.7:6346\r\n");
}

#[test]
fn values_that_shareaza_refuses_are_left_empty() {
    for update in ["client=foxy&x.leaves=2048&x.max=-1&uptime=60", "uptime=31536000&cluster=a|b"] {
        assert_eq!(host_line(update, ALL_FIELDS), "H|192.0.2.7:6346|120\r\n");
    }
}

#[test]
fn ipv6_and_https_are_listed_only_on_request() {
    let url: CacheUrl = "https://a.example/".parse().unwrap();
    let write = |reply: &mut Reply<'_>| {
        reply.hosts([host("[2001:db8::1]:1", Details::default())]);
        reply.caches([(&url, 5), (&url, 6)]);
    };
    assert_eq!(written("bfile=1", write), "");
    assert_eq!(written("get=1", write), "I|NO-HOSTS\r\nI|NO-URL\r\n");
    assert_eq!(
        written("get=1&getv6=1&gethttps=1", write),
        "H|[2001:db8::1]:1|120\r\nU|https://a.example/|5\r\n"
    );
}

#[test]
fn spec_2_is_never_empty() {
    assert_eq!(written("pv=2", |_| {}), "I|nothing\r\n");
}

#[test]
fn a_hyphen_in_a_name_does_not_invent_networks() {
    let pong = written("pv=2", |reply| reply.pong("x 1", ["a", "gnutella2-test", "b"]));
    assert_eq!(pong, "I|pong|x 1|a-b\r\n");
}

#[test]
fn the_largest_reply_stays_within_gtk_gnutellas_limits() {
    let urls: Vec<CacheUrl> =
        (0..99).map(|n| format!("http://c{n}.example/").parse().unwrap()).collect();
    let text = written("get=1", |reply| {
        reply.pong("x 1", ["network"; 999]);
        reply.networks(["network"; 999]);
        reply.verdict(&["x".repeat(9999), "y".repeat(9999)]);
        reply.hosts([host("192.0.2.7:6346", Details::default()); 999]);
        reply.caches(urls.iter().map(|url| (url, 0)));
    });
    assert_eq!(text.lines().count(), 3 + MAX_HOSTS + MAX_CACHES);
    assert!(text.lines().count() < 150 && text.lines().all(|line| line.len() < 1000));
}

/// Queries of known and unknown names, with empty pairs, missing values and repeated `=`.
/// Each value is made of pieces that match `value_piece`, a regular expression.
fn queries(value_piece: &str) -> impl Strategy<Value = String> {
    let name = "get|update|ping|multi|hostfile|urlfile|gwcs|bfile|statfile|getnetworks|support\
        |getv6|gethttps|getclusters|getleaves|getvendors|getuptime|getmaxleaves|cache|net|ip1?\
        |ipv6|url1?|cluster|x[._]leaves|x[._]max|uptime|client|version|pv|spec|[a-zA-Z ]{0,3}";
    let pair = string_regex(&format!("({name})(=({value_piece}){{0,3}})?")).unwrap();
    proptest::collection::vec(pair, 0..12).prop_map(|pairs| pairs.join("&"))
}

/// Parses on the slow path: the added parameter is ignored, but its escape forces decoding.
fn assert_same_when_decoded(query: &str) {
    let with_escape = format!("{query}&ignored=%20");
    assert_eq!(Request::parse(query), Request::parse(&with_escape), "{query}");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn the_fast_and_the_slow_path_read_a_plain_query_alike(
        query in queries(r"[0-4]|RAZA|192\.0\.2\.7:9|[=;,. ]|[^%+]"),
    ) {
        assert_same_when_decoded(&query);
    }

    #[test]
    fn a_query_that_needs_decoding_never_takes_the_fast_path(
        query in queries(r"[0-4a-c]|\+|%|%3[01]|%FF"),
    ) {
        assert_same_when_decoded(&query);
    }

    #[test]
    fn addresses_are_written_as_the_standard_library_writes_them(ip: IpAddr, port: u16) {
        let addr = SocketAddr::new(ip, port);
        prop_assert_eq!(host_list([addr]), format!("{addr}\r\n").into_bytes());
    }

    #[test]
    fn no_update_can_break_a_host_line(
        update in "(&(client|version|cluster|uptime|x.leaves|x_max)=(%0D|%0A|%7C|%FF|%|,|é|foxy|[0-9]{1,5}|[!-~]){0,5}){0,9}",
    ) {
        let text = host_line(&update, ALL_FIELDS);
        let line = text.strip_suffix("\r\n").unwrap();
        prop_assert!(line.bytes().all(|byte| (b' '..=b'~').contains(&byte)));
        let mut fields: Vec<&str> = line.split('|').collect();
        prop_assert!(fields.len() <= 8);
        fields.resize(8, "");
        let within = |at: usize, low, high| {
            fields[at].is_empty() || fields[at].parse().is_ok_and(|n: u32| (low..=high).contains(&n))
        };
        prop_assert!(within(4, 0, 2047) && within(6, 61, 31_535_999) && within(7, 0, 2047));
        prop_assert_ne!(fields[5], "FOXY");
        prop_assert!(!host_line(&update, &ALL_FIELDS.replace("getclusters", "x")).contains(','));
    }

    #[test]
    fn no_text_can_add_a_line_a_field_or_an_early_verdict(text in "(\r|\n|,|\\||OK|.){0,20}") {
        let reply = written("update=1", |reply| {
            reply.networks([&*text]);
            reply.verdict(std::slice::from_ref(&text));
        });
        let lines: Vec<&str> = reply.split_terminator(['\r', '\n']).step_by(2).collect();
        prop_assert_eq!(lines.iter().map(|line| line.split('|').count()).collect::<Vec<_>>(), [3, 5]);
        prop_assert!(!lines[0].contains("OK") && !reply.contains(','));
    }
}
