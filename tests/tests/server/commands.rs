//! `nearpeer locate` and `nearpeer demo`.

use nearpeer_tests::{Outcome, Program, Server, eventually};
use serde_json::{Value, json};

use crate::support::*;

/// The address, region and country of each line of `locate --json`.
fn located(outcome: &Outcome) -> Vec<Value> {
    let lines = outcome.stdout.lines().map(|line| serde_json::from_str(line).expect(line));
    lines.map(|row: Value| json!([row["ip"], row["region"], row["country"]])).collect()
}

#[test]
fn locate_prints_one_object_an_address() {
    let outcome = Program::new(&["locate", "--json", MUNICH, TOKYO_V6, "10.0.0.1"]).run();
    assert_eq!(outcome.code, Some(0), "{outcome:?}");
    let expected = [
        json!([MUNICH, "ripencc", "DE"]),
        json!([TOKYO_V6, "apnic", "JP"]),
        json!(["10.0.0.1", "private", null]),
    ];
    assert_eq!(located(&outcome), expected);
}

#[test]
fn locate_prints_text_by_default() {
    let outcome = Program::new(&["locate", SAO_PAULO]).run();
    let line = outcome.stdout.lines().find(|line| line.contains(SAO_PAULO)).unwrap();
    assert!(line.contains("lacnic") && line.contains("BR"), "{line}");
}

#[test]
fn locate_reads_a_list_from_standard_input() {
    let list = format!("\u{feff}{STANFORD}\r\n\r\n  {CAPE_TOWN} \r\n");
    let outcome = Program::new(&["locate", "--json", "-"]).stdin(list).run();
    assert_eq!(outcome.code, Some(0), "{outcome:?}");
    let expected = [json!([STANFORD, "arin", "US"]), json!([CAPE_TOWN, "afrinic", "ZA"])];
    assert_eq!(located(&outcome), expected);
}

#[test]
fn locate_names_what_is_not_an_address() {
    let outcome = Program::new(&["locate", "300.1.2.3"]).run();
    assert_eq!((outcome.code, outcome.stdout.as_str()), (Some(2), ""), "{outcome:?}");
    assert!(outcome.stderr.contains("300.1.2.3"), "{outcome:?}");
}

#[test]
fn the_demo_serves_made_up_peers_says_so_and_leaves_no_database() {
    let mut demo = Server::launch(Program::new(&["demo"])).unwrap();
    eventually("the demo has shown its samples", || demo.stdout().contains("Dashboard"));
    let shown = demo.stdout();
    assert!(shown.contains("made-up") && shown.contains(" km"), "{shown}");
    for (caller, region) in [(MUNICH, "ripencc"), (TOKYO, "apnic")] {
        assert_eq!(demo.peers(caller, "count=1")[0]["region"], region);
    }
    assert_eq!(demo.terminate().code, Some(0));
    assert!(!demo.folder().join("nearpeer.db").exists());
}
