//! The peers and callers of a benchmark, and a server that holds those peers.

use std::{
    collections::HashSet,
    net::Ipv4Addr,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use anyhow::{Result, bail, ensure};
use nearpeer_rir::{Cell, Locator};
use nearpeer_tests::{Program, Server, population};

use super::rivals::cpu_seconds;

/// The server's default lifetime of a peer.
pub const TTL_S: u64 = 7200;
pub const UDP_CALLERS: u8 = 224;
/// From this many peers on, the server holds the deletes of expired rows back for up to a lap.
const LARGE_TABLE: usize = 500_000;
const LAP_OF_DELETES: Duration = Duration::from_secs(251);

pub struct Workload {
    is_clustered: bool,
    /// The nth was last seen n seconds ago, modulo the lifetime, so that some expire each second.
    peers: Vec<Ipv4Addr>,
}

impl Workload {
    pub fn new(peers: usize, is_clustered: bool) -> Self {
        let (mut workload, mut taken) = (Self { is_clustered, peers: Vec::new() }, HashSet::new());
        workload.peers = workload.addresses(1).filter(|ip| taken.insert(*ip)).take(peers).collect();
        workload
    }

    pub fn peers(&self) -> &[Ipv4Addr] {
        &self.peers
    }

    /// Further addresses, which are spread as the peers are.
    pub fn addresses(&self, seed: u64) -> Box<dyn Iterator<Item = Ipv4Addr>> {
        if self.is_clustered {
            Box::new(population::clustered(seed))
        } else {
            Box::new(population::addresses(seed))
        }
    }

    /// A server with one worker and the first `peers` of the peers.
    pub fn server(&self, peers: usize, flags: &[&str]) -> Result<Server> {
        let mut server = self.launch(&[&["--workers=1"], flags].concat())?;
        server.terminate();
        let now = SystemTime::now().duration_since(UNIX_EPOCH)?.as_secs();
        let line = |(ip, age)| format!("{ip}:6346 {}\n", now - age);
        let list: String = self.peers[..peers].iter().zip((0..TTL_S).cycle()).map(line).collect();
        let (capacity, database) = (self.capacity(), server.database());
        Program::new(&["import", "list", "--network=gnutella", &capacity, "--database", &database])
            .file("list", list)
            .run_to_end()?;
        server.restart();
        ensure!(server.count("gnutella") as usize > peers * 9 / 10, "the peers were not imported");
        settle(&server)?;
        Ok(server)
    }

    /// Waits until a new server deletes rows as fast as its peers expire, and so bears their full cost.
    pub fn wait_for_deletes(&self) {
        if self.peers.len() >= LARGE_TABLE {
            eprintln!(
                "waiting {LAP_OF_DELETES:?} for the server's deletes to reach their full rate"
            );
            std::thread::sleep(LAP_OF_DELETES);
        }
    }

    /// A server that has room for the peers.
    pub fn launch(&self, flags: &[&str]) -> Result<Server> {
        let usual = [
            "--trusted-proxy=127.0.0.1",
            "--no-rate-limit",
            "--udp-listen=127.0.0.1:0",
            "--sites=sites",
            &self.capacity(),
        ];
        Server::launch(Server::program(&usual).args(flags).file("sites", self.site_map()))
    }

    fn capacity(&self) -> String {
        format!("--capacity={}", self.peers.len() * 2)
    }

    /// UDP callers have no header to speak for them, so this puts 127.N.0.0/16 where other callers are.
    fn site_map(&self) -> String {
        let places = self.addresses(3).map(|ip| Locator::embedded().locate(ip.into()));
        let places = places.filter_map(|place| place.cell.zip(place.country));
        let site = |(n, (cell, country)): (u8, (Cell, _))| {
            format!("127.{n}.0.0/16,{},{},{country}\n", cell.latitude(), cell.longitude())
        };
        "prefix,lat,lon,country\n".to_owned()
            + &(1..=UDP_CALLERS).zip(places).map(site).collect::<String>()
    }
}

/// Waits until a new server has counted its peers and deleted those that expired during the import.
pub fn settle(server: &Server) -> Result<()> {
    const LOOK: Duration = Duration::from_secs(1);
    for _ in 0..120 {
        let before = cpu_seconds(server.pid())?;
        std::thread::sleep(LOOK);
        if cpu_seconds(server.pid())? - before < LOOK.as_secs_f64() / 5.0 {
            return Ok(());
        }
    }
    bail!("the server stays busy without any load")
}
