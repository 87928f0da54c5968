use std::{
    fs,
    process::{Child, Command},
};

use nearpeer_tests::{Server, eventually};
use tempfile::NamedTempFile;

use crate::support::{cache, example, isolated, join, skip, succeeds, url};

/// A running `peer.js`. Killed when dropped.
struct Peer {
    process: Child,
    output: NamedTempFile,
}

impl Peer {
    fn start(cache: &Server) -> Self {
        let output = NamedTempFile::new().expect("create a temporary file");
        let writer = || output.as_file().try_clone().expect("share the file");
        let process = Command::new("node")
            .arg(example("libp2p/peer.js"))
            .arg(url(cache))
            .stdout(writer())
            .stderr(writer())
            .spawn()
            .expect("start node");
        Self { process, output }
    }

    fn output(&self) -> String {
        fs::read_to_string(self.output.path()).expect("read the output")
    }

    /// Waits for a line that begins with `start`, and returns the rest of it.
    #[track_caller]
    fn says(&mut self, start: &str) -> String {
        let mut rest = None;
        eventually(&format!("a peer says {start:?}"), || {
            let (ended, output) = (self.process.try_wait().expect("its status"), self.output());
            assert_eq!(ended, None, "{output}");
            rest = output.lines().find_map(|line| line.strip_prefix(start)).map(str::to_owned);
            rest.is_some()
        });
        rest.expect("it was found")
    }

    /// Its port and its id, once the cache lists them.
    fn joined(&mut self) -> (u16, String) {
        self.says("joined");
        let line = self.says("listening on port ");
        let (port, id) = line.split_once(" as ").expect("a port and an id");
        (port.parse().expect("a port"), id.to_owned())
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

#[test]
fn peers_dial_each_other_by_id_and_a_wrong_id_fails() {
    let is_installed = example("libp2p/node_modules").is_dir();
    if !is_installed || !succeeds(Command::new("node").arg("--version")) {
        return skip("the example needs Node.js and `npm ci --prefix examples/libp2p`");
    }
    isolated(|| {
        let honest = cache(&[]);
        let mut first = Peer::start(&honest);
        let (first_port, first_id) = first.joined();
        let mut second = Peer::start(&honest);
        let (_, second_id) = second.joined();
        second.says(&format!("{first_id} answered a ping"));
        first.says(&format!("connected to {second_id}"));

        let misled = cache(&[]);
        join(&misled, first_port, &second_id);
        let mut third = Peer::start(&misled);
        let cause = third.says(&format!("cannot reach 127.0.0.1:{first_port}: "));
        assert!(cause.contains(&format!("it is {first_id}, not {second_id}")), "{cause}");
        assert!(!third.output().contains("answered a ping"), "{}", third.output());
    });
}
