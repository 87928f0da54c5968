//! Runs `nearpeer-node`, and reads what it prints.

use std::{
    collections::BTreeMap,
    env,
    fs::{self, File},
    net::SocketAddr,
    process::{Child, Command},
};

use nearpeer_tests::{Outcome, Server, eventually};
use serde_json::Value;
use tempfile::TempDir;

pub fn cache() -> (Server, String) {
    let server = Server::start(&["--allow-private", "--no-rate-limit"]);
    let url = format!("http://{}/", server.addr());
    (server, url)
}

/// Killed when dropped.
pub struct NodeProcess {
    child: Child,
    folder: TempDir,
}

impl NodeProcess {
    /// Runs in a folder of its own, whose subfolder `shared` holds `files`.
    pub fn spawn(args: &[&str], files: &[&str]) -> Self {
        let folder = TempDir::new().unwrap();
        let shared = folder.path().join("shared");
        fs::create_dir(&shared).unwrap();
        files.iter().for_each(|name| fs::write(shared.join(name), "abc").unwrap());
        // Programs are built into target/PROFILE, tests into target/PROFILE/deps.
        let program = env::current_exe().unwrap().parent().unwrap().with_file_name("nearpeer-node");
        let child = Command::new(program)
            .args(args)
            .arg("--allow-private")
            .env_clear()
            .current_dir(&folder)
            .stdout(File::create(folder.path().join("stdout")).unwrap())
            .stderr(File::create(folder.path().join("stderr")).unwrap())
            .spawn()
            .expect("nearpeer-node is built by `cargo build --workspace`");
        Self { child, folder }
    }

    /// `run` on a free port of `ip`, once it has started.
    pub fn run(ip: &str, flags: &[&str], files: &[&str]) -> Self {
        let run = ["run", "--json", "--share", "shared", "--listen", &format!("{ip}:0")];
        let mut node = Self::spawn(&[&run, flags].concat(), files);
        eventually("the node has started", || {
            assert!(node.child.try_wait().unwrap().is_none(), "{}", node.output("stderr"));
            !node.events("started").is_empty()
        });
        node
    }

    pub fn output(&self, stream: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.folder.path().join(stream)).unwrap()).into()
    }

    pub fn events(&self, kind: &str) -> Vec<Value> {
        objects(&self.output("stdout")).into_iter().filter(|line| line["event"] == kind).collect()
    }

    pub fn addr(&self) -> SocketAddr {
        addr_of(&self.events("started")[0])
    }

    /// The links that are up, by what it has printed.
    pub fn links(&self) -> BTreeMap<SocketAddr, Value> {
        let mut links = BTreeMap::new();
        for line in objects(&self.output("stdout")) {
            match line["event"].as_str() {
                Some("link_up") => links.insert(addr_of(&line["link"]), line["link"].clone()),
                Some("link_down") => links.remove(&addr_of(&line["link"])),
                _ => None,
            };
        }
        links
    }

    pub fn has_dropped_a_link(&self, reason: &str) -> bool {
        self.events("link_down").iter().any(|event| event["reason"] == reason)
    }

    pub fn wait(mut self) -> Outcome {
        eventually("the program has ended", || self.child.try_wait().unwrap().is_some());
        let code = self.child.wait().unwrap().code();
        Outcome { code, stdout: self.output("stdout"), stderr: self.output("stderr") }
    }

    pub fn terminate(self) -> Outcome {
        let kill = format!("kill -TERM {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
        self.wait()
    }
}

impl Drop for NodeProcess {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

pub fn command(args: &[&str]) -> Outcome {
    NodeProcess::spawn(args, &[]).wait()
}

/// The complete lines of `--json` output.
pub fn objects(output: &str) -> Vec<Value> {
    let lines = output.split_inclusive('\n').filter(|line| line.ends_with('\n'));
    lines.map(|line| serde_json::from_str(line).unwrap()).collect()
}

pub fn addr_of(object: &Value) -> SocketAddr {
    object["addr"].as_str().unwrap().parse().unwrap()
}
