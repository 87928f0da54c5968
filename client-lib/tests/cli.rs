//! The program's usage errors. End-to-end tests live in the `tests` workspace member.

use std::process::Command;

fn failure(args: &[&str]) -> (Option<i32>, String) {
    let output = Command::new(env!("CARGO_BIN_EXE_nearpeer-node"))
        .env_clear()
        .args(args)
        .output()
        .expect("run it");
    let error = String::from_utf8_lossy(&output.stderr).into_owned();
    assert_eq!(error.lines().count(), 1, "{error}");
    (output.status.code(), error)
}

#[test]
fn a_usage_error_names_its_cause_in_one_line() {
    let cases: [(&[&str], &str); 10] = [
        (&["peers"], "--cache"),
        (&["peers", "--cache", "ftp://127.0.0.1/"], "http"),
        (&["peers", "--routing", "fastest"], "distance"),
        (&["run"], "--listen"),
        (&["run", "--listen", "127.0.0.1:0", "--links", "0"], "--links"),
        (&["run", "--listen", "127.0.0.1:0", "--ping-interval", "0s"], "ping interval"),
        (&["run", "--listen", "127.0.0.1:0", "--zone-radius", "9"], "zone radius"),
        (&["get", "word", "--stay"], "--listen"),
        (&["get", "word", "--hash", "xyz"], "hexadecimal"),
        (&["search", "--peer", "127.0.0.1:1", "word"], "--allow-private"),
    ];
    for (args, cause) in cases {
        let (code, error) = failure(args);
        assert_eq!(code, Some(2), "{args:?}: {error}");
        assert!(error.contains(cause), "{args:?}: {error}");
    }
}

#[test]
fn a_missing_folder_or_a_taken_port_is_a_failure() {
    let (code, error) = failure(&["run", "--listen", "127.0.0.1:0", "--share", "no-such-folder"]);
    assert!(code == Some(1) && error.contains("no-such-folder"), "{error}");

    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let addr = taken.local_addr().unwrap().to_string();
    let (code, error) = failure(&["run", "--listen", &addr]);
    assert!(code == Some(1) && error.contains(&addr), "{error}");
}
