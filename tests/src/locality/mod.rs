//! How near, by measured round-trip time, are the neighbours that a real server hands out?

pub mod learning;
mod swarm;

use std::collections::{HashMap, HashSet};
use std::net::{IpAddr, SocketAddr};

use anyhow::{Context, Result, ensure};
use serde_json::json;

use crate::latency::Latencies;
use crate::{Request, Server};

/// Mean round-trip times from a host to its neighbours, averaged over hosts.
#[derive(Clone, Debug)]
pub struct Locality {
    /// What a uniformly random choice gives on average, worked out from the matrix.
    pub blind_ms: f64,
    /// What the best choice gives, worked out from the matrix.
    pub best_ms: f64,
    /// The server's `rank=random`: a control, which should match `blind_ms`.
    pub random_ms: f64,
    /// The server's `rank=am`.
    pub am_ms: f64,
    /// The server's `rank=geo`.
    pub geo_ms: f64,
}

impl Locality {
    /// Joins every host to a fresh server, then has each ask `rounds` times under each ranking.
    pub fn measure(data: &Latencies, neighbours: usize, rounds: usize) -> Result<Self> {
        let hosts = data.hosts();
        ensure!(
            hosts.len() > neighbours + 1,
            "{} hosts leave no choice of {neighbours} neighbours; ask for fewer",
            hosts.len()
        );
        let measured: Vec<_> = (0..hosts.len()).map(|host| sorted_times(data, host)).collect();
        let mean_of_nearest = |count: usize| {
            mean(measured.iter().filter_map(|times| mean(times.iter().copied().take(count))))
                .context("the matrix holds no measured pair")
        };
        let (blind_ms, best_ms) = (mean_of_nearest(usize::MAX)?, mean_of_nearest(neighbours)?);
        ensure!(blind_ms > best_ms, "every choice of neighbours is equally good in this matrix");

        let server = Server::try_behind_proxy(&[])?;
        let join = Request::join(server.addr(), "gnutella", &json!({"port": 6346, "metric": 0.5}));
        for ip in hosts {
            let answer = join.clone().forwarded_for(ip).try_send()?;
            let stored = answer.status == 200 && answer.json()["stored"] == true;
            ensure!(stored, "{ip} was not stored: {}", answer.json()["reason"]);
        }
        let positions: HashMap<_, _> = hosts.iter().copied().zip(0..).collect();
        let score = |rank| {
            let mut times = Vec::new();
            for (host, &ip) in (0..rounds).flat_map(|_| hosts.iter().enumerate()) {
                let near = ask(&server, ip, rank, neighbours)?;
                times.extend(mean(near.iter().filter_map(|ip| data.rtt_ms(host, positions[ip]))));
            }
            mean(times.into_iter()).context("no pair that the server chose was measured")
        };
        Ok(Self {
            blind_ms,
            best_ms,
            random_ms: score("random")?,
            am_ms: score("am")?,
            geo_ms: score("geo")?,
        })
    }

    /// Where a mean time lies between a random choice (0) and the best one (1).
    pub fn gap_closed(&self, ms: f64) -> f64 {
        (self.blind_ms - ms) / (self.blind_ms - self.best_ms)
    }
}

fn sorted_times(data: &Latencies, host: usize) -> Vec<f64> {
    let others = (0..data.hosts().len()).filter(|&other| other != host);
    let mut times: Vec<_> = others.filter_map(|other| data.rtt_ms(host, other)).collect();
    times.sort_by(f64::total_cmp);
    times
}

fn ask(server: &Server, ip: IpAddr, rank: &str, count: usize) -> Result<HashSet<IpAddr>> {
    let query = format!("count={count}&remote=0&rank={rank}&family=any");
    let mut near = HashSet::new();
    for peer in server.peers(&ip.to_string(), &query) {
        let addr: SocketAddr = serde_json::from_value(peer["addr"].clone())?;
        near.insert(addr.ip());
    }
    ensure!(!near.contains(&ip), "rank={rank} gave {ip} its own address");
    ensure!(near.len() == count, "rank={rank} gave {ip} {} of {count} neighbours", near.len());
    Ok(near)
}

fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0_u32), |(sum, count), value| (sum + value, count + 1));
    (count > 0).then(|| sum / f64::from(count))
}
