//! Where `nearpeer serve` listens.

use std::{
    net::{SocketAddr, UdpSocket},
    path::PathBuf,
};

use anyhow::{Context, ensure};
use clap::{Args, value_parser};
use nearpeer_cli_support::UsageError;

use crate::net::{ACCEPT_BATCH, Listener, Tls, udp};

/// Files that the server needs besides its callers' sockets and its workers' own.
const SPARE_FILES: u64 = 256;
/// What a worker's runtime keeps open.
const FILES_PER_WORKER: usize = 4;
/// A worker's copy of a listening socket, and the connections from it that wait for room.
const FILES_PER_LISTENER: usize = 1 + ACCEPT_BATCH;

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Listening")]
pub struct Listening {
    /// Where to accept HTTP connections; repeatable. [::]:PORT accepts IPv4 too
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8080")]
    pub listen: Vec<SocketAddr>,
    /// Where to accept HTTPS connections; repeatable
    #[arg(long, value_name = "ADDR")]
    tls_listen: Vec<SocketAddr>,
    /// The certificate chain, in PEM
    #[arg(long, value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    /// Its private key, in PEM
    #[arg(long, value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// Where to answer Gnutella's bootstrap requests over UDP (a UDP host cache); repeatable
    #[arg(long, value_name = "ADDR")]
    udp_listen: Vec<SocketAddr>,
    /// Where to answer BitTorrent tracker requests over UDP; repeatable. Needs --tracker
    #[arg(long, value_name = "ADDR")]
    tracker_udp_listen: Vec<SocketAddr>,
    /// The most open connections; beyond it, the addresses that hold the most lose their longest idle ones
    #[arg(long, value_name = "N", default_value_t = 8192, value_parser = value_parser!(u32).range(16..))]
    max_connections: u32,
    /// Threads for HTTP, and as many for each address of the UDP tracker [default: one for each core]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=1024))]
    workers: Option<u16>,
}

/// An IPv6 socket takes IPv4 too, unless its port has an IPv4 socket of its own.
fn takes_ipv4_too<'a>(addr: &SocketAddr, mut all: impl Iterator<Item = &'a SocketAddr>) -> bool {
    addr.port() == 0 || !all.any(|other| other.is_ipv4() && other.port() == addr.port())
}

fn bind_each_udp(addresses: &[SocketAddr]) -> anyhow::Result<Vec<UdpSocket>> {
    let bind = |addr: &SocketAddr| {
        udp::bind(*addr, takes_ipv4_too(addr, addresses.iter()))
            .with_context(|| format!("cannot listen on UDP {addr}"))
    };
    addresses.iter().map(bind).collect()
}

impl Listening {
    /// The first address for HTTP or HTTPS, as it was given.
    pub fn first(&self) -> Option<SocketAddr> {
        self.listen.iter().chain(&self.tls_listen).next().copied()
    }

    pub fn certificate(&self) -> anyhow::Result<Option<Tls>> {
        match (self.tls_listen.is_empty(), &self.tls_cert, &self.tls_key) {
            (true, None, None) => Ok(None),
            (false, Some(certificate), Some(key)) => Tls::load(certificate, key).map(Some),
            _ => {
                Err(UsageError("--tls-listen, --tls-cert and --tls-key go together".into()).into())
            }
        }
    }

    pub fn bind(&self, tls: Option<&Tls>) -> anyhow::Result<Vec<Listener>> {
        let wanted: Vec<_> = self
            .listen
            .iter()
            .map(|addr| (addr, None))
            .chain(self.tls_listen.iter().map(|addr| (addr, tls)))
            .collect();
        ensure!(!wanted.is_empty(), "`listen` names no address");
        let bind = |(addr, tls): &(&SocketAddr, Option<&Tls>)| {
            let dual_stack = takes_ipv4_too(addr, wanted.iter().map(|(other, _)| *other));
            Listener::bind(**addr, dual_stack, tls.cloned())
                .with_context(|| format!("cannot listen on {addr}"))
        };
        wanted.iter().map(bind).collect()
    }

    pub fn bind_udp(&self) -> anyhow::Result<Vec<UdpSocket>> {
        bind_each_udp(&self.udp_listen)
    }

    pub fn bind_tracker_udp(&self, tracker_is_on: bool) -> anyhow::Result<Vec<UdpSocket>> {
        if !tracker_is_on && !self.tracker_udp_listen.is_empty() {
            return Err(UsageError("--tracker-udp-listen needs --tracker".into()).into());
        }
        bind_each_udp(&self.tracker_udp_listen)
    }

    pub fn workers(&self) -> usize {
        self.workers.map_or_else(
            || std::thread::available_parallelism().map_or(1, usize::from),
            usize::from,
        )
    }

    /// How many connections and how many WebSockets may be open: as many as asked for, or as the
    /// limit on open files allows once it is raised. If it is short, connections get at least half.
    pub fn connections(&self, websockets: u32) -> (usize, usize) {
        let (wanted, websockets) = (u64::from(self.max_connections), u64::from(websockets));
        let listeners = self.listen.len() + self.tls_listen.len();
        let per_worker = FILES_PER_WORKER + FILES_PER_LISTENER * listeners;
        let spare = SPARE_FILES + (self.workers() * per_worker) as u64;
        let files = rlimit::increase_nofile_limit(wanted + websockets + spare).unwrap_or(u64::MAX);
        let room = files.saturating_sub(spare).max(files / 2);
        let allowed = wanted.min(room.saturating_sub(websockets).max(room / 2));
        let allowed_websockets = websockets.min(room - allowed);
        if allowed < wanted {
            tracing::warn!(
                "the limit on open files leaves room for {allowed} connections, not {wanted}"
            );
        }
        if allowed_websockets < websockets {
            tracing::warn!(
                "the limit on open files leaves room for {allowed_websockets} WebSockets, not {websockets}"
            );
        }
        (allowed as usize, allowed_websockets as usize)
    }
}
