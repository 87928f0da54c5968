use std::fs;

use nearpeer_tests::eventually;

use super::*;

const FIRST: Hash = [0x1a; 20];
const SECOND: Hash = [0x2b; 20];
const TEXT: Hash = *b"//3k+Zq0Lw9XbT1uYc8R";

fn serves(server: &Server, hash: &Hash) -> bool {
    let answer = announce(server, hash, BERLIN, "left=1");
    assert_ne!(answer.contains("5:peers"), answer.contains("does not serve"), "{answer}");
    answer.contains("5:peers")
}

#[test]
fn only_hashes_that_some_list_allows_and_none_denies_are_served() {
    let files = [
        (
            "one",
            &*format!("# Ours\r\n{} Debian\r\n{}\r\n", hex(&FIRST).to_uppercase(), hex(&SECOND)),
        ),
        ("two", "//3k+Zq0Lw9XbT1uYc8R\n"),
        ("deny", &format!("magnet:?xt=urn:btih:{}&dn=withdrawn", hex(&SECOND))),
    ];
    let server =
        tracker(&["--tracker-allow=one", "--tracker-allow=two", "--tracker-deny=deny"], &files);
    let served = [FIRST, TEXT, SECOND, [9; 20]].map(|hash| serves(&server, &hash));
    assert_eq!(served, [true, true, false, false]);
}

#[test]
fn a_reload_empties_a_denied_swarm_and_a_failed_one_keeps_the_old_list() {
    let server = tracker(&["--tracker-deny=deny"], &[("deny", &hex(&FIRST))]);
    let list = server.folder().join("deny");
    assert!(!serves(&server, &FIRST) && serves(&server, &SECOND));

    fs::write(&list, hex(&SECOND)).unwrap();
    server.signal("HUP");
    eventually("the swarm is emptied", || scrape(&server, &SECOND) == [0, 0, 0]);
    assert!(serves(&server, &FIRST) && !serves(&server, &SECOND));

    let reload_fails = |cause: &str| {
        let answer = as_admin(server.request("POST", "/v1/admin/reload")).send();
        assert!(answer.status == 500 && answer.text.contains(cause), "{answer:?}");
        assert!(serves(&server, &FIRST) && !serves(&server, &SECOND));
    };
    fs::write(&list, "<html>502 Bad Gateway</html>").unwrap();
    reload_fails("hash list deny: line 1");
    fs::remove_file(&list).unwrap();
    reload_fails("cannot read deny");
}

#[test]
fn an_empty_allow_list_serves_nothing_and_says_so() {
    let server = tracker(&["--tracker-allow=allow"], &[("allow", "# One hash a line\n")]);
    assert!(!serves(&server, &FIRST));
    eventually("it warns", || server.log().contains("hash list allow names no hash"));
}

#[test]
fn a_list_that_cannot_be_read_stops_the_start() {
    let program = Server::program(&["--tracker", "--tracker-allow=allow"]);
    let outcome = program.file("allow", &hex(&FIRST)[1..]).run();
    assert_eq!(outcome.code, Some(1));
    assert!(outcome.stderr.contains("hash list allow: line 1"), "{}", outcome.stderr);
}
