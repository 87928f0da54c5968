//! What an audit says of providers and changes, and what it leaves unsaid.

use nearpeer_tests::{Program, Server};
use serde_json::{Value, json};

use crate::{database, run};

const PROVIDERS: &str = "8.8.8.0\t8.8.8.255\t15169\tUS\t=Big\u{1b}[2J\n\
                         193.0.0.0\t193.0.7.255\t3333\tNL\tSmall\n";

/// Audits beside the files `old`, `new` and `providers`.
#[track_caller]
fn audit(args: &[&str], old: &str, new: &str) -> String {
    let program = Program::new(&[&["audit"], args].concat());
    let outcome = program.file("old", old).file("new", new).file("providers", PROVIDERS).run();
    assert_eq!(outcome.code, Some(0), "{outcome:?}");
    outcome.stdout
}

fn parsed(json: &str) -> Value {
    serde_json::from_str(json).expect("JSON")
}

#[test]
fn a_list_a_database_and_a_server_give_the_same_providers() {
    let folder = tempfile::tempdir().unwrap();
    let table = folder.path().join("providers.tsv");
    std::fs::write(&table, PROVIDERS).unwrap();
    let server = Server::behind_proxy(&[&format!("--asn={}", table.display())]);
    let ips = ["8.8.8.1", "8.8.8.2", "193.0.6.139", "9.9.9.9"];
    for ip in ips {
        server.join(ip, 6346, 0.5);
    }
    let list = ips.join("\n");
    for source in ["new", &database(&server), &format!("--server=http://{}", server.addr())] {
        let [text, json, csv] = ["text", "json", "csv"]
            .map(|format| audit(&[source, "--asn=providers", "--format", format], "", &list));
        let json = parsed(&json);
        assert_eq!(json["providers"][1], json!({"asn": 3333, "name": "Small", "peers": 1}));
        assert_eq!(json["provider_totals"]["unknown_peers"], 1);
        // The default metric is no peer's own.
        assert_eq!(json["metric"], json!([]));
        assert!(text.contains("Providers: 2. The largest is AS15169 =Big"), "{text}");
        assert!(text.contains("The table lacks 1 peer (25.0%)"), "{text}");
        assert!(csv.contains("providers,AS15169,peers,2"), "{csv}");
        assert!(csv.contains("providers,AS15169,name,'=Big"), "{csv}");
        assert!(!(text + &csv).contains('\u{1b}'));
    }
}

#[test]
fn a_plain_list_gets_no_word_on_what_it_does_not_hold() {
    let list = "8.8.8.8:8333\n193.0.6.139:8333\n";
    let [text, json, csv] =
        ["text", "json", "csv"].map(|format| run(&["audit", "input", "--format", format], list));
    for word in ["last seen", "\nage,", "metric", "client", "domain", "cache", "requests"] {
        assert!(!text.to_lowercase().contains(word) && !csv.contains(word), "{word}: {text}{csv}");
    }
    let json = parsed(&json);
    for field in ["age", "metric", "clients", "caches", "findings", "providers"] {
        assert_eq!(json[field], json!([]), "{field}");
    }
    assert!(text.contains("nearpeer data update") && json["provider_totals"].is_null());
}

#[test]
fn a_value_that_some_rows_lack_is_counted_where_it_is_given() {
    let list = "addr,metric,seen,client\n8.8.8.8:2,0.5,,a\n8.8.4.4:2,,1700000000,a\n9.9.9.9:2,,,\n";
    let text = run(&["audit", "input"], list);
    for (known, what) in [(1, "metric"), (1, "time"), (2, "client")] {
        assert!(text.contains(&format!("the {known} of 3 peers with a known {what}")), "{text}");
    }
    assert!(!text.contains("under 5 min") && text.contains("field \"addr\""), "{text}");
}

#[test]
fn a_list_of_only_onion_peers_gets_a_report() {
    let list = format!("{}.onion:8333\n", "a".repeat(56));
    let [text, json, csv, _] = ["text", "json", "csv", "html"]
        .map(|format| run(&["audit", "input", "--format", format], &list));
    assert_eq!(parsed(&json)["unplaced"], json!([{"kind": "onion", "peers": 1}]));
    assert!(text.contains("onion: 1") && csv.contains("unplaced,onion,peers,1"), "{text}{csv}");
}

#[test]
fn since_compares_ports_only_where_both_lists_have_them() {
    let new = "8.8.8.1:5\n8.8.8.1:6\n8.8.8.2:5\n193.0.6.139:5\n";
    let args = |format| ["new", "--since=old", "--asn=providers", "--format", format];
    for (old, ports_ignored, [came, went, stayed]) in [
        ("8.8.8.1:5\n8.8.8.2:7\n9.9.9.9:5\n", false, [3, 2, 1]),
        ("8.8.8.1:5\n8.8.8.2\n9.9.9.9:5\n", false, [2, 1, 2]),
        ("8.8.8.1\n8.8.8.2\n9.9.9.9\n", true, [1, 1, 2]),
    ] {
        let [text, json, csv] = ["text", "json", "csv"].map(|to| audit(&args(to), old, new));
        let changes = &parsed(&json)["changes"];
        assert_eq!(changes["total"], json!({"came": came, "went": went, "stayed": stayed}));
        assert_eq!(changes["ports_ignored"], ports_ignored);
        assert!(text.contains(&format!("{came} came, {went} went and {stayed} stayed")), "{text}");
        assert!(csv.contains("changes,AS3333,providers.came,1"), "{csv}");
        assert!(csv.contains("changes,NL,countries.came,1"), "{csv}");
    }
}

#[test]
fn since_compares_the_database_with_the_same_network_of_an_export() {
    let server = Server::behind_proxy(&[]);
    server.join("8.8.8.1", 5, 0.5);
    server.join("8.8.8.2", 5, 0.5);
    let old = "network,addr\ngnutella,8.8.8.1:5\nother,8.8.8.2:5\nother,9.9.9.9:5\n";
    let text = audit(&[&database(&server), "--since=old"], old, "");
    assert!(text.contains("Since old: 1 came, 0 went and 1 stayed."), "{text}");
}

#[test]
fn since_says_why_it_cannot_compare() {
    for (args, cause) in [
        (["audit", "-", "--since=-"], "stdin"),
        (["audit", "--server=http://127.0.0.1:1", "--since=old"], "--database"),
        (["audit", "new", "--since=missing"], "cannot read missing"),
    ] {
        let outcome = Program::new(&args).file("new", "8.8.8.8:5\n").run();
        assert!(outcome.code != Some(0) && outcome.stderr.contains(cause), "{outcome:?}");
    }
}
