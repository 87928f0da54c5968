//! Runs `nearpeer-node`, and reads what it prints.

use std::{
    collections::BTreeMap,
    env,
    fs::{self, File},
    net::SocketAddr,
    path::{Path, PathBuf},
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

pub fn todays_program() -> PathBuf {
    // Programs are built into target/PROFILE, tests into target/PROFILE/deps.
    env::current_exe().unwrap().parent().unwrap().with_file_name("nearpeer-node")
}

/// Killed when dropped.
pub struct NodeProcess {
    child: Child,
    folder: TempDir,
}

impl NodeProcess {
    /// Runs in a folder of its own, whose subfolder `shared` holds `files`.
    pub fn spawn(args: &[&str], files: &[&str]) -> Self {
        Self::spawn_program(&todays_program(), args, files)
    }

    /// The same for any build of the program.
    pub fn spawn_program(program: &Path, args: &[&str], files: &[&str]) -> Self {
        Self::launch(program, args, files, None)
    }

    /// As [`spawn`](Self::spawn). Processes with the same `runtime` folder see each other's status.
    pub fn spawn_in(runtime: &Path, args: &[&str], files: &[&str]) -> Self {
        Self::launch(&todays_program(), args, files, Some(runtime))
    }

    fn launch(program: &Path, args: &[&str], files: &[&str], runtime: Option<&Path>) -> Self {
        let folder = TempDir::new().unwrap();
        let shared = folder.path().join("shared");
        fs::create_dir(&shared).unwrap();
        files.iter().for_each(|name| fs::write(shared.join(name), "abc").unwrap());
        let child = Command::new(program)
            .args(args)
            .arg("--allow-private")
            .env_clear()
            .env("TMPDIR", runtime.unwrap_or(folder.path()))
            .current_dir(&folder)
            .stdout(File::create(folder.path().join("stdout")).unwrap())
            .stderr(File::create(folder.path().join("stderr")).unwrap())
            .spawn()
            .expect("nearpeer-node is built by `cargo build --workspace`");
        Self { child, folder }
    }

    /// `run` on a free port of `ip`, once it has started.
    pub fn run(ip: &str, flags: &[&str], files: &[&str]) -> Self {
        Self::run_program(&todays_program(), ip, flags, files)
    }

    /// The same for any build of the program.
    pub fn run_program(program: &Path, ip: &str, flags: &[&str], files: &[&str]) -> Self {
        let run = ["run", "--json", "--share", "shared", "--listen", &format!("{ip}:0")];
        let mut node = Self::spawn_program(program, &[&run, flags].concat(), files);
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

    /// How many members and items its zone has, by what it has printed.
    pub fn zone(&self) -> Option<(u64, u64)> {
        let zone = self.events("zone").pop()?;
        zone["members"].as_u64().zip(zone["items"].as_u64())
    }

    pub fn domain(&self) -> Option<Value> {
        Some(self.events("domain").pop()?["domain"].take())
    }

    /// Below its working folder.
    pub fn path(&self, relative: &str) -> PathBuf {
        self.folder.path().join(relative)
    }

    pub fn has_dropped_a_link(&self, reason: &str) -> bool {
        self.events("link_down").iter().any(|event| event["reason"] == reason)
    }

    pub fn wait(mut self) -> Outcome {
        eventually("the program has ended", || self.child.try_wait().unwrap().is_some());
        let code = self.child.wait().unwrap().code();
        Outcome { code, stdout: self.output("stdout"), stderr: self.output("stderr") }
    }

    /// Sends each signal, 2 ms after the last.
    pub fn signal(&self, names: &[&str]) {
        let kill = |name| format!("kill -{name} {}", self.child.id());
        let script = names.iter().map(kill).collect::<Vec<_>>().join(" && sleep 0.002 && ");
        assert!(Command::new("sh").args(["-c", &script]).status().unwrap().success());
    }

    pub fn terminate(self) -> Outcome {
        self.signal(&["TERM"]);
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

/// Nodes that are each linked to the one before and after and to no other, with their files.
pub fn line(subnet: &str, flags: &[&str], files: &[&[&str]]) -> Vec<NodeProcess> {
    let mut nodes: Vec<NodeProcess> = Vec::new();
    for files in files {
        let previous = nodes.last().map(|node| format!("--peer={}", node.addr()));
        let mut flags =
            [flags, &["--links", "1", "--swap-interval", "1day", "--domain-wait", "250ms"]]
                .concat();
        flags.extend(previous.as_deref());
        let node = NodeProcess::run(&format!("{subnet}.{}", nodes.len() + 1), &flags, files);
        eventually("it is in a domain", || previous.is_none() || node.domain().is_some());
        nodes.push(node);
    }
    nodes
}

/// The hits of a leaf that is linked to `node` alone.
pub fn search(node: &NodeProcess, args: &[&str]) -> Vec<Value> {
    let leaf = ["search", "--json", "--links", "1", "--peer", &node.addr().to_string()];
    objects(&command(&[&leaf, args].concat()).stdout)
}

/// The complete lines of `--json` output.
pub fn objects(output: &str) -> Vec<Value> {
    let lines = output.split_inclusive('\n').filter(|line| line.ends_with('\n'));
    lines.map(|line| serde_json::from_str(line).unwrap()).collect()
}

pub fn addr_of(object: &Value) -> SocketAddr {
    object["addr"].as_str().unwrap().parse().unwrap()
}
