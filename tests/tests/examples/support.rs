//! Finds an example and its tools, and keeps it off the network.

use std::{
    env,
    path::{Path, PathBuf},
    process::Command,
    thread,
};

use nearpeer_tests::{Request, Server};
use serde_json::{Value, json};

pub fn example(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../examples").join(path)
}

pub fn succeeds(command: &mut Command) -> bool {
    command.output().is_ok_and(|output| output.status.success())
}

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

/// The cache that `examples/README.md` starts.
pub fn cache(flags: &[&str]) -> Server {
    Server::start(&[&["--network", "demo", "--allow-private", "--no-rate-limit"], flags].concat())
}

pub fn url(cache: &Server) -> String {
    format!("http://{}", cache.addr())
}

pub fn join(cache: &Server, port: u16, data: &str) {
    let request = Request::join(cache.addr(), "demo", &json!({"port": port, "data": data}));
    assert_eq!(request.send().ok_json()["stored"], true);
}

pub fn peers(cache: &Server) -> Vec<Value> {
    let list = cache.get("/v1/networks/demo/peers?count=100").source([127, 0, 0, 2]);
    list.send().ok_json()["peers"].as_array().expect("a list of peers").clone()
}
