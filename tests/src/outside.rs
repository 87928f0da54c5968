//! For tests that run other people's programs.

use std::{env, process::Command, thread};

/// Whether the program exists and exits with 0.
pub fn succeeds(command: &mut Command) -> bool {
    command.output().is_ok_and(|output| output.status.success())
}

/// Says why a test does not run. With `NEARPEER_TEST_EXAMPLES` set, as in CI, the test fails.
pub fn skip(cause: &str) {
    assert!(env::var_os("NEARPEER_TEST_EXAMPLES").is_none(), "{cause}");
    eprintln!("skipped: {cause}");
}

/// Starts the calling test again in a network namespace that has only loopback, and runs `test` there.
pub fn isolated(test: impl FnOnce()) {
    const INSIDE: &str = "NEARPEER_TEST_IS_ISOLATED";
    if env::var_os(INSIDE).is_some() {
        return test();
    }
    let unshare = || {
        let script = r#"PATH=$PATH:/usr/sbin:/sbin ip link set lo up && exec "$@""#;
        let mut command = Command::new("unshare");
        command.args(["--map-root-user", "--net", "sh", "-c", script, "sh"]);
        command
    };
    if !succeeds(unshare().arg("true")) {
        return skip("cannot make a network namespace with `unshare` and `ip`");
    }
    let output = unshare()
        .arg(env::current_exe().expect("find this program"))
        .args(["--exact", thread::current().name().expect("a test's thread has its name")])
        .env(INSIDE, "1")
        .env_remove("NEARPEER_TEST_POSTGRES")
        .output()
        .expect("run unshare");
    let report = String::from_utf8_lossy(&output.stdout);
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && report.contains(" 1 passed"), "{report}{errors}");
}
