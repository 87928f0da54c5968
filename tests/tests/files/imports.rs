use nearpeer_tests::{Program, Request, Server, eventually};
use serde_json::json;

use crate::{database, many_peers, run};

const MIXED: &str = "# mine\n8.8.8.8:1\n8.8.8.8:1\n9.9.9.9:1 1500000000\n10.0.0.1:1\nnonsense\nhttp://gwc.example.org/\n";

#[test]
fn the_summary_accounts_for_every_line_and_a_dry_run_writes_nothing() {
    let program =
        Program::new(&["import", "input", "--network=gnutella", "--dry-run"]).file("input", MIXED);
    let summary = program.run().stdout;
    for part in [
        "taken: 1 peers, 1 caches",
        "duplicates: 1",
        "expired: 1\n  line 4",
        "refused: 2",
        "line 5: a private",
        "line 6: not an address",
    ] {
        assert!(summary.contains(part), "no {part:?} in:\n{summary}");
    }
    assert!(!program.folder().join("nearpeer.db").exists());
}

#[test]
fn the_limits_on_prefixes_are_settings_of_the_server_and_of_an_import() {
    let flags = ["--entries-per-address=300", "--answer-per-subnet=15"];
    let mut server = Server::behind_proxy(&flags);
    let school: String = (1..=300).map(|port| format!("141.20.1.3:{port}\n")).collect();
    let input = school + &many_peers(20);
    let import = ["import", "input", "--network=gnutella", &database(&server)];
    let summary = run(&[&import[..], &["--dry-run"]].concat(), &input);
    assert!(summary.contains("refused: 296") && summary.contains("--entries-per-address"));
    assert!(run(&[&import[..], &flags].concat(), &input).contains("taken: 320 peers"));
    server.restart();
    assert_eq!(server.count("gnutella"), 320);
    let answer = server.peers("141.20.1.9", "");
    assert_eq!(answer.iter().filter(|peer| peer["am"] == 3).count(), 15);
    assert!(run(&["audit", &database(&server)], "").contains("320"));
}

#[test]
fn a_file_with_nothing_to_take_fails_and_says_why() {
    for (input, cause) in [("8.8.8.0/24\n", "blocklist"), ("8.8.8.8\n", "--port"), ("", "no peer")]
    {
        let outcome = Program::new(&["import", "input", "--network=x"]).file("input", input).run();
        assert!(
            outcome.code == Some(1) && (outcome.stdout + &outcome.stderr).contains(cause),
            "{input}"
        );
    }
    let outcome = Program::new(&["export"]).run();
    assert!(outcome.code == Some(1) && outcome.stderr.contains("no database"), "{outcome:?}");
}

#[test]
fn a_running_server_picks_up_an_import() {
    let server = Server::behind_proxy(&[]);
    run(
        &["import", "input", "--network=gnutella", &database(&server)],
        &(many_peers(9000) + MIXED),
    );
    eventually("the server has them", || server.count("gnutella") == 9001);
    assert!(
        server
            .get("/?urlfile=1&client=PHEX&version=1")
            .send()
            .text
            .contains("http://gwc.example.org/")
    );
}

#[test]
fn a_killed_import_leaves_a_sound_database_and_can_be_run_again() {
    let server = Server::behind_proxy(&[]);
    let import = Program::new(&["import", "input", "--network=gnutella", &database(&server)])
        .file("input", many_peers(60_000));
    let running = import.spawn().unwrap();
    eventually("the import is under way", || server.count("gnutella") > 0);
    drop(running);
    assert!(run(&["export", "--format=list", &database(&server)], "").lines().count() < 60_000);
    assert_eq!(import.run().code, Some(0));
    eventually("all have arrived", || server.count("gnutella") == 60_000);
}

#[test]
fn export_then_import_loses_nothing() {
    let server = Server::behind_proxy(&[]);
    let domain = json!({"group": 7, "super_node": "0a".repeat(16)});
    let body = json!({"port": 1, "metric": 0.1234, "client": "=1+1,\"x\"\n", "domain": domain, "zone_radius": 2});
    Request::join(server.addr(), "gnutella", &body).forwarded_for("2a01:4f8::1").send().ok_json();
    let update = "/?update=1&net=gnutella2&ip=8.8.8.8:1&url=http://a.example/&x.leaves=3&x.max=9&uptime=99&cluster=a,b&client=RAZA2";
    server.get(update).forwarded_for("8.8.8.8").send();
    let original = run(&["export", &database(&server)], "");
    assert_eq!(original.lines().count(), 3);
    for format in ["--format=jsonl", "--format=csv"] {
        let other = Server::behind_proxy(&[]);
        run(
            &["import", "input", &database(&other)],
            &run(&["export", format, &database(&server)], ""),
        );
        assert_eq!(run(&["export", &database(&other)], ""), original);
    }
}

#[test]
fn the_summary_says_which_field_was_read_and_a_flag_picks_another() {
    let input = r#"[{"addr":"8.8.8.8:1","src":"9.9.9.9:1","network":"ipv4","data":"private"},
        {"addr":"example.onion:1","src":"9.9.9.8:1","network":"onion"}]"#;
    let server = Server::behind_proxy(&[]);
    let import = ["import", "input", "--network=coin", &database(&server)];
    let summary = run(&import, input);
    for part in ["taken: 1 peers", r#"JSON, field "addr""#, r#""src" (2)"#, "no place: 1 onion"] {
        assert!(summary.contains(part), "no {part:?} in:\n{summary}");
    }
    let export = run(&["export", &database(&server)], "");
    assert!(export.contains(r#""network":"coin""#) && !export.contains("private"), "{export}");
    assert!(run(&[&import[..], &["--field=src"]].concat(), input).contains("taken: 2 peers"));
}
