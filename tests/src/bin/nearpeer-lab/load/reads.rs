//! Processor time for an answer, beside the rivals'.

use std::{
    net::{Ipv4Addr, SocketAddr, UdpSocket},
    time::Duration,
};

use anyhow::{Context, Result};
use nearpeer_tests::Server;
use nearpeer_wire::{api::Family, uhc::Ping};

use super::{
    Args, alternate,
    generator::{Load, datagrams},
    print_median,
    rivals::{self, Rival, cost, pin},
    workload::{TTL_S, UDP_CALLERS, Workload, settle},
};

pub const GWC: &str = "/?get=1&net=gnutella&client=GTKG1.2.3";
const JSON: &str = "/v1/networks/gnutella/peers";

/// 32 connections, for callers all over the world.
pub fn load(
    workload: &Workload,
    to: SocketAddr,
    path: &str,
    keep_alive: bool,
    expect: (&'static str, usize),
) -> Load {
    let close = if keep_alive { "" } else { "Connection: close\r\n" };
    let request = |ip| {
        format!(
            "GET {path} HTTP/1.1\r\nHost: gwc.example.org\r\nX-Forwarded-For: {ip}\r\n{close}\r\n"
        )
        .into_bytes()
    };
    Load {
        to,
        requests: workload.addresses(2).take(50_000).map(request).collect(),
        sources: Vec::new(),
        connections: 32,
        keep_alive,
        rate: None,
        expect,
    }
}

/// Who sends updates, at the rate at which peers expire.
#[derive(Clone, Copy)]
enum Churn {
    Newcomers,
    /// With as many peers that are listed, which makes one update for each peer in an hour.
    NewcomersAndMembers,
}

/// GWebCache updates. `round` must differ from load to load.
fn updates(
    workload: &Workload,
    to: SocketAddr,
    churn: Churn,
    round: usize,
    time: Duration,
) -> Load {
    let expiries_per_second = workload.peers().len() as f64 / TTL_S as f64;
    let count = (expiries_per_second * time.as_secs_f64()) as usize + 1;
    let newcomers = workload.addresses(300 + round as u64).take(count);
    let members = workload.peers().iter().copied().cycle().skip(round * count);
    let (callers, rate): (Vec<_>, _) = match churn {
        Churn::Newcomers => (newcomers.collect(), expiries_per_second),
        Churn::NewcomersAndMembers => {
            (newcomers.zip(members).flat_map(<[_; 2]>::from).collect(), 2.0 * expiries_per_second)
        }
    };
    let request = |ip| {
        let head = format!("GET {GWC}&update=1&ip={ip}:6346 HTTP/1.1\r\nHost: gwc.example.org\r\n");
        format!("{head}X-Forwarded-For: {ip}\r\nConnection: close\r\n\r\n").into_bytes()
    };
    Load {
        to,
        requests: callers.into_iter().map(request).collect(),
        sources: Vec::new(),
        connections: 512,
        keep_alive: false,
        rate: Some(rate),
        expect: ("I|update|OK\r\n", 1),
    }
}

/// Answers in a second of the clock, and in a second of the server's time.
fn rates(pid: u32, load: Load, time: Duration) -> Result<[f64; 2]> {
    let before = rivals::cpu_seconds(pid)?;
    let answers = load.run(time)?.latencies.len() as f64;
    Ok([answers / time.as_secs_f64(), answers / (rivals::cpu_seconds(pid)? - before)])
}

/// Prints both of the [`rates`]. `round` gives ours and the baseline's.
fn alternate_rates(
    name: &str,
    args: &Args,
    mut round: impl FnMut() -> Result<([f64; 2], [f64; 2])>,
) -> Result<()> {
    let (mut by_clock, mut by_cpu) = (Vec::new(), Vec::new());
    for _ in 0..args.rounds {
        let (ours, base) = round()?;
        by_clock.push((ours[0], base[0]));
        by_cpu.push((ours[1], base[1]));
    }
    print_median(name, by_clock);
    print_median("The same, a CPU second", by_cpu);
    Ok(())
}

fn udp_callers(
    to: SocketAddr,
    request: impl Fn(&UdpSocket) -> Result<Vec<u8>>,
) -> Result<Vec<(UdpSocket, Vec<u8>)>> {
    let caller = |n| {
        let socket = UdpSocket::bind((Ipv4Addr::new(127, n, 0, 1), 0))?;
        socket.connect(to)?;
        socket.set_read_timeout(Some(Duration::from_secs(1)))?;
        request(&socket).map(|request| (socket, request))
    };
    (1..=UDP_CALLERS).map(caller).collect()
}

pub fn measure(server: &Server, workload: &Workload, args: &Args) -> Result<()> {
    pin(std::process::id(), "1")?;
    pin(server.pid(), "0")?;
    let time = args.round();
    let http = |pid, load: Load| cost(pid, || Ok(load.run(time)?.latencies.len()));
    let tracker = Rival::opentracker()?;
    let announce = rivals::announce_path(1024);
    alternate("CPU µs for GWebCache, a connection each / opentracker", args, || {
        let ours = http(server.pid(), load(workload, server.addr(), GWC, false, ("H|", 20)))?;
        Ok((
            ours,
            http(
                tracker.pid(),
                load(workload, tracker.addr, &announce, false, ("5:peers120:", 1)),
            )?,
        ))
    })?;

    for (name, path, peer) in [("GWebCache", GWC, "H|"), ("JSON", JSON, "\"addr\"")] {
        let ours = || load(workload, server.addr(), path, true, (peer, 20));
        let trial = ours().run(time / 10)?;
        let constant = Rival::constant(trial.body_bytes / trial.latencies.len())?;
        pin(constant.pid(), "0")?;
        let theirs = || load(workload, constant.addr, path, true, (peer, 0));
        alternate_rates(
            &format!("Keep-alive answers a second, {name} / constant body"),
            args,
            || Ok((rates(server.pid(), ours(), time)?, rates(constant.pid(), theirs(), time)?)),
        )?;
    }

    let mut ping = Vec::new();
    Ping { guid: [1; 16], family: Family::Ipv4, wants_address: false }.encode(&mut ping);
    let udp = server.stdout().split("udp://").nth(1).context("no UDP address")?.trim().parse()?;
    let (pings, announces) =
        (udp_callers(udp, |_| Ok(ping.clone()))?, udp_callers(tracker.addr, rivals::udp_announce)?);
    alternate("UDP answers a CPU second / opentracker", args, || {
        let ours = cost(server.pid(), || datagrams(&pings, 171, time))?;
        Ok((1e6 / ours, 1e6 / cost(tracker.pid(), || datagrams(&announces, 140, time))?))
    })?;
    unpin(server)
}

fn unpin(server: &Server) -> Result<()> {
    [std::process::id(), server.pid()].into_iter().try_for_each(|pid| pin(pid, "0-1"))
}

/// All of the server's time, divided by its reads and updates.
pub fn under_churn(server: &Server, workload: &Workload, args: &Args) -> Result<()> {
    pin(std::process::id(), "1")?;
    let (time, tracker, mut rounds) = (args.round(), Rival::opentracker()?, 0..);
    let announce = rivals::announce_path(1024);
    for (name, churn) in [
        ("CPU µs for GWebCache while peers expire and join / opentracker", Churn::Newcomers),
        ("The same while all peers also report hourly", Churn::NewcomersAndMembers),
    ] {
        alternate(name, args, || {
            let round = rounds.next().unwrap_or_default();
            let updates = updates(workload, server.addr(), churn, round, time);
            let reads = load(workload, server.addr(), GWC, false, ("H|", 20));
            let ours = cost(server.pid(), || answers_to_both(reads, updates, time))?;
            let announces = load(workload, tracker.addr, &announce, false, ("5:peers120:", 1));
            Ok((ours, cost(tracker.pid(), || Ok(announces.run(time)?.latencies.len()))?))
        })?;
    }
    unpin(server)
}

fn answers_to_both(first: Load, second: Load, time: Duration) -> Result<usize> {
    std::thread::scope(|scope| {
        let running = scope.spawn(|| second.run(time));
        let first = first.run(time)?;
        let second = running.join().expect("the load ran")?;
        Ok(first.latencies.len() + second.latencies.len())
    })
}

/// Nothing is pinned, so on two cores the second worker shares one with the load.
pub fn on_two_workers(one: &Server, workload: &Workload, args: &Args) -> Result<()> {
    let two = workload.launch(&["--workers=2", "--database", &one.database()])?;
    settle(&two)?;
    let rates_of = |server: &Server| {
        rates(server.pid(), load(workload, server.addr(), GWC, false, ("H|", 20)), args.round())
    };
    alternate_rates("GWebCache answers a second, two workers / one", args, || {
        Ok((rates_of(&two)?, rates_of(one)?))
    })
}
