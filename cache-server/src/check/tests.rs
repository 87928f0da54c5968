use nearpeer_wire::gwc::Request;
use proptest::prelude::*;

use super::*;

fn all_trials(network: &str) -> impl Iterator<Item = Trial> {
    clients::trials(network).into_iter().chain(caches::trials(network))
}

/// What breaks when `program`'s request that holds `wish` gets `body`.
fn breaks(program: &str, network: &str, wish: &str, body: &str) -> String {
    let trial = all_trials(network).find(|t| t.program == program && t.query.contains(wish));
    let reply = Reply { status: 200, body: body.to_owned(), ..Reply::default() };
    let mut findings = Findings::default();
    judge(&trial.unwrap(), &reply, network, &mut findings);
    findings.breaks.join("\n")
}

#[test]
fn no_request_submits_anything() {
    for trial in all_trials(G1).chain(all_trials(G2)) {
        assert!(!Request::parse(&trial.query).update, "{}", trial.query);
    }
}

#[test]
fn each_program_minds_what_it_is_known_to() {
    let (host, url) = ("H|141.20.1.3:6346|5\n", "U|http://a.example/|5\n");
    let long = host.repeat(150);
    let late = format!("{}PONG x\n", "I|x\n".repeat(64));
    let twice = "http://a.example/\nhttp://a.example/\n";
    for (program, network, wish, good, bad, cause) in [
        ("Shareaza", G1, "get", host, "I|pong|x|gnutella\nH|141.20.1.3:1|5\n", "a pong"),
        ("Shareaza", G2, "get", url, "I|NO-HOSTS\n", "no usable host"),
        ("Shareaza", G2, "get", host, "H|141.20.1.3:6346|5||9|RAZA|60\n", "in range"),
        ("Shareaza", G2, "get", host, "H|[2001:638::1]:6346|5\n", "IPv4"),
        ("Shareaza", G2, "get", host, "I|networks|gnutella\n", "not named"),
        ("Shareaza", G2, "get", host, "141.20.1.3:6346\n", "G1 only"),
        ("Shareaza", G2, "get", host, "I|force|remove\n", "deletes"),
        ("gtk-gnutella", G2, "get", "", &long, "150 lines"),
        ("gtk-gnutella", G2, "get", host, "ERROR: no\n", "drops"),
        ("GnutellaBun", G1, "get", host, "141.20.1.3:6346\n", "spec 2"),
        ("WireShare", G1, "get", host, "h|141.20.1.3:6346|5\n", "upper case"),
        ("WireShare", G1, "get", host, "H|141.20.1.3:6346|5|a,b\n", "comma"),
        ("WireShare", G1, "get", host, "I|x\n\nH|141.20.1.3:6346|5\n", "blank line"),
        ("Phex", G1, "ping", "PONG x\n", "I|pong|x\n", "PONG"),
        ("Phex", G1, "hostfile", "", host, "no line"),
        ("giFT", G1, "hostfile", "141.20.1.3:6346\n", "ERROR: no\n", "refused"),
        ("MLDonkey", G1, "urlfile", twice, "http://a.example/\nOK\n", "as a URL"),
        ("Skulls", G1, "ping", "PONG x\n", &late, "64 lines"),
        ("Skulls", G2, "ping", "I|pong|x|gnutella2\n", "PONG x\n", "this network"),
        ("GhostWhiteCrab", G1, "urlfile", "http://a.example/\n", twice, "twice"),
        ("GhostWhiteCrab", G1, "urlfile", url, "", "none"),
        ("Beacon Cache", G1, "ping", "PONG x\n", "PONG x\nU|http://a.example/|5\n", "no list"),
        ("Beacon Cache", G1, "hostfile", url, "U|https://a.example/|5\n", "http://"),
        ("Cachechu", G1, "get", host, "H|141.20.1.3:6346|259201\n", "259201"),
        ("Cachechu", G1, "get", url, "U|http://141.20.1.3/|5\n", "141.20.1.3"),
    ] {
        assert_eq!(breaks(program, network, wish, good), "", "{program}: {good}");
        let found = breaks(program, network, wish, bad);
        assert!(found.contains(cause), "{program}: {bad}: {found}");
    }
}

#[test]
fn a_chunked_reply_is_whole_only_at_its_last_chunk() {
    let bytes = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nPO\r\n2\r\nNG\r\n0\r\n";
    assert!((0..bytes.len()).all(|end| exchange::parse(&bytes[..end], false).unwrap().is_none()));
    assert_eq!(exchange::parse(bytes, false).unwrap().unwrap().body, "PONG");
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        ..ProptestConfig::default()
    })]

    #[test]
    fn findings_are_printable_whatever_the_reply(
        header in "(Transfer-Encoding: chunked|Content-Length: [0-9]{1,2}|X: y)",
        body in "(I\\||H\\||U\\||PONG|ERROR|f{16}|[0-9]|\r\n|\\PC|\x1b){0,30}",
    ) {
        let bytes = format!("HTTP/1.1 200 OK\r\n{header}\r\n\r\n{body}");
        if let Ok(Some(reply)) = exchange::parse(bytes.as_bytes(), true) {
            let mut findings = Findings::default();
            for network in [G1, G2] {
                for trial in all_trials(network) { judge(&trial, &reply, network, &mut findings); }
            }
            prop_assert!(findings.breaks.concat().bytes().all(|byte| matches!(byte, b' '..=b'~')));
        }
    }
}
