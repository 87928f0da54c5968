//! Finds an example and its tools, and keeps it off the network.

use std::path::{Path, PathBuf};

use nearpeer_tests::{Request, Server};
pub use nearpeer_tests::{isolated, skip, succeeds};
use serde_json::{Value, json};

pub fn example(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../examples").join(path)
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
