//! A running cache.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::Path;
use std::process::Command;
use std::sync::LazyLock;

use anyhow::{Context, Result, anyhow};
use serde_json::{Value, json};

use crate::http::Request;
use crate::population::awkward_data;
use crate::postgres::Cluster;
use crate::program::{Outcome, Process, Program, poll};

/// The real server, in a temporary folder that holds its database. Killed when dropped.
#[derive(Debug)]
pub struct Server {
    // Declared first, so that the process ends before its folder goes.
    process: Process,
    program: Program,
    addr: SocketAddr,
}

impl Server {
    /// `nearpeer serve` with these flags, on a free loopback port.
    #[track_caller]
    pub fn start(flags: &[&str]) -> Self {
        Self::launch(on_chosen_engine(Self::program(flags), flags)).expect("start the server")
    }

    /// As [`Server::start`], but without rate limits and believing `X-Forwarded-For` from
    /// 127.0.0.1, so that [`Request::forwarded_for`] can speak for any address.
    #[track_caller]
    pub fn behind_proxy(flags: &[&str]) -> Self {
        Self::try_behind_proxy(flags).expect("start the server")
    }

    /// [`Server::behind_proxy`], returning a failure to start.
    pub fn try_behind_proxy(flags: &[&str]) -> Result<Self> {
        let proxy = ["--trusted-proxy", "127.0.0.1/32", "--no-rate-limit"];
        Self::launch(on_chosen_engine(Self::program(&proxy).args(flags), flags))
    }

    /// The command line that [`Server::start`] runs, to add files or variables to.
    pub fn program(flags: &[&str]) -> Program {
        Program::new(&["serve", "--listen", "127.0.0.1:0"]).args(flags)
    }

    /// Runs any command that serves, and waits until it says where it listens.
    pub fn launch(program: Program) -> Result<Self> {
        let (process, addr) = spawn_until_ready(&program)?;
        Ok(Self { process, program, addr })
    }

    /// The first address that it listens on.
    pub fn addr(&self) -> SocketAddr {
        self.addr
    }

    /// The addresses of its UDP tracker, in the order of the flags, once it has named `count`.
    #[track_caller]
    pub fn udp_trackers(&self, count: usize) -> Vec<SocketAddr> {
        let addr =
            |line: &str| line.split_once("udp://")?.1.strip_suffix("/announce")?.parse().ok();
        let named = || self.stdout().lines().filter_map(addr).collect::<Vec<_>>();
        crate::eventually("it says where its UDP tracker listens", || named().len() >= count);
        named()
    }

    /// Its process id.
    pub fn pid(&self) -> u32 {
        self.process.0.id()
    }

    /// Its working folder.
    pub fn folder(&self) -> &Path {
        self.program.folder()
    }

    /// The URL of its database.
    pub fn database(&self) -> String {
        let default = || format!("sqlite://{}", self.folder().join("nearpeer.db").display());
        self.program.database().map_or_else(default, str::to_owned)
    }

    /// Its standard output since the last start.
    pub fn stdout(&self) -> String {
        self.program.output("stdout")
    }

    /// Its log since the last start.
    pub fn log(&self) -> String {
        self.program.output("stderr")
    }

    /// `kill -9`.
    pub fn kill(&mut self) {
        self.process.kill();
    }

    /// Sends a signal, such as `HUP`.
    #[track_caller]
    pub fn signal(&self, name: &str) {
        // The standard library can only send SIGKILL, and every shell has `kill` built in.
        let sent =
            Command::new("sh").arg("-c").arg(format!("kill -{name} {}", self.pid())).status();
        assert!(sent.expect("run sh").success(), "could not send SIG{name}");
    }

    /// A line of `/proc/PID/status`, such as `VmRSS`, in MiB.
    pub fn memory_mib(&self, field: &str) -> Result<f64> {
        crate::program::memory_mib(self.pid(), field)
    }

    /// Sends SIGTERM and waits for the end.
    #[track_caller]
    pub fn terminate(&mut self) -> Outcome {
        self.signal("TERM");
        self.process.wait(&self.program)
    }

    /// Kills it if it still runs, and starts it on the same database. The port changes.
    #[track_caller]
    pub fn restart(&mut self) {
        self.kill();
        (self.process, self.addr) = spawn_until_ready(&self.program).expect("restart the server");
    }

    /// A request to this server, not yet sent.
    pub fn request(&self, method: &str, target: &str) -> Request {
        Request::new(self.addr, method, target)
    }

    /// A `GET` request, not yet sent.
    pub fn get(&self, target: &str) -> Request {
        self.request("GET", target)
    }

    /// Joins `gnutella` on behalf of `ip`, and returns the answer.
    #[track_caller]
    pub fn join(&self, ip: &str, port: u16, metric: f64) -> Value {
        Request::join(self.addr, "gnutella", &json!({"port": port, "metric": metric}))
            .forwarded_for(ip)
            .send()
            .ok_json()
    }

    /// Joins `gnutella` on behalf of `ip`, with port 1 and this data, and returns the answer.
    #[track_caller]
    pub fn join_with_data(&self, ip: &str, data: &str) -> Value {
        let body = json!({"port": 1, "data": data});
        Request::join(self.addr, "gnutella", &body).forwarded_for(ip).send().ok_json()
    }

    /// Stores a peer for each of [`awkward_data`], and returns what [`Self::data_by_addr`] should.
    #[track_caller]
    pub fn store_awkward_data(&self) -> BTreeMap<String, String> {
        let mut stored = BTreeMap::new();
        for (ip, data) in awkward_data() {
            assert_eq!(self.join_with_data(&ip, &data)["data_bytes"], data.len());
            stored.insert(format!("{ip}:1"), data);
        }
        stored
    }

    /// The data of each peer that has some, in a `gnutella` network of up to 100 peers.
    #[track_caller]
    pub fn data_by_addr(&self) -> BTreeMap<String, String> {
        let pair =
            |peer: &Value| Some((peer["addr"].as_str()?.into(), peer["data"].as_str()?.into()));
        self.peers("137.158.158.1", "count=100&family=any").iter().filter_map(pair).collect()
    }

    /// The `gnutella` peers that `ip` is given for a query such as `count=5&rank=am`.
    #[track_caller]
    pub fn peers(&self, ip: &str, query: &str) -> Vec<Value> {
        let request = self.get(&format!("/v1/networks/gnutella/peers?{query}")).forwarded_for(ip);
        request.send().ok_json()["peers"].as_array().expect("a list of peers").clone()
    }

    /// How many peers the audit route counts in a network.
    #[track_caller]
    pub fn count(&self, network: &str) -> u64 {
        let audit = self.get(&format!("/v1/networks/{network}/audit")).send().ok_json();
        audit["peers"].as_u64().expect("a count of peers")
    }
}

/// With `NEARPEER_TEST_POSTGRES` set, the same tests run on PostgreSQL.
fn on_chosen_engine(program: Program, flags: &[&str]) -> Program {
    static CLUSTER: LazyLock<Option<Cluster>> = LazyLock::new(Cluster::start);
    let wanted = std::env::var_os("NEARPEER_TEST_POSTGRES").is_some();
    if !wanted || flags.iter().any(|flag| flag.starts_with("--database")) {
        return program;
    }
    let cluster = CLUSTER.as_ref().expect("NEARPEER_TEST_POSTGRES needs PostgreSQL");
    program.args(&[&format!("--database={}", cluster.new_database())])
}

fn spawn_until_ready(program: &Program) -> Result<(Process, SocketAddr)> {
    let mut process = program.spawn()?;
    let mut look = || match announced_address(&program.output("stdout")) {
        Some(addr) => Some(Ok(addr)),
        None => process.0.try_wait().ok()?.map(|status| Err(anyhow!("it ended with {status}"))),
    };
    // Ten million peers take minutes to load.
    let announced = (0..5).find_map(|_| poll(&mut look));
    let addr = announced
        .unwrap_or_else(|| Err(anyhow!("it never said where it listens")))
        .with_context(|| format!("nearpeer did not start: {}", program.output("stderr").trim()))?;
    Ok((process, addr))
}

fn announced_address(stdout: &str) -> Option<SocketAddr> {
    stdout.split_inclusive('\n').find_map(|line| {
        let (_, url) = line.strip_suffix('\n')?.split_once("http://")?;
        // `serve` ends a line with its address, and `demo` with its dashboard's URL.
        url.trim_end_matches('/').parse().ok()
    })
}
