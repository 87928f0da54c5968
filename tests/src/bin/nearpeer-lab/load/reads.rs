//! Processor time for an answer, beside the rivals'.

use std::{
    net::{Ipv4Addr, SocketAddr, UdpSocket},
    time::Duration,
};

use anyhow::{Context, Result};
use nearpeer_rir::Locator;
use nearpeer_tests::{Server, population};
use nearpeer_wire::{api::Family, uhc::Ping};

use super::{
    Args, alternate,
    generator::{Load, datagrams},
    print_median,
    rivals::{self, Rival, cost, pin},
};

pub const GWC: &str = "/?get=1&net=gnutella&client=GTKG1.2.3";
const JSON: &str = "/v1/networks/gnutella/peers";
const UDP_CALLERS: u8 = 224;

/// 32 connections, for callers all over the world.
pub fn load(to: SocketAddr, path: &str, keep_alive: bool, expect: (&'static str, usize)) -> Load {
    let close = if keep_alive { "" } else { "Connection: close\r\n" };
    let request = |ip| {
        format!(
            "GET {path} HTTP/1.1\r\nHost: gwc.example.org\r\nX-Forwarded-For: {ip}\r\n{close}\r\n"
        )
        .into_bytes()
    };
    Load {
        to,
        requests: population::addresses(2).take(50_000).map(request).collect(),
        sources: Vec::new(),
        connections: 32,
        keep_alive,
        expect,
    }
}

/// UDP callers have no header to speak for them, so this puts 127.N.0.0/16 where random addresses are.
pub fn site_map() -> String {
    let places = population::addresses(3).map(|ip| Locator::embedded().locate(ip.into()));
    let places = places.filter_map(|place| place.cell.zip(place.country));
    let site = |(n, (cell, country)): (u8, (nearpeer_rir::Cell, _))| {
        format!("127.{n}.0.0/16,{},{},{country}\n", cell.latitude(), cell.longitude())
    };
    "prefix,lat,lon,country\n".to_owned()
        + &(1..=UDP_CALLERS).zip(places).map(site).collect::<String>()
}

/// Answers in a second of the clock, and in a second of the server's time.
fn rates(pid: u32, load: Load, time: Duration) -> Result<[f64; 2]> {
    let mut answers = 0;
    let each = cost(pid, || {
        answers = load.run(time)?.latencies.len();
        Ok(answers)
    })?;
    Ok([answers as f64 / time.as_secs_f64(), 1e6 / each])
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

pub fn measure(server: &Server, args: &Args) -> Result<()> {
    pin(std::process::id(), "1")?;
    let time = args.round();
    let http = |pid, load: Load| cost(pid, || Ok(load.run(time)?.latencies.len()));
    let tracker = Rival::opentracker()?;
    let announce = rivals::announce_path(1024);
    alternate("CPU µs for GWebCache, a connection each / opentracker", args, || {
        let ours = http(server.pid(), load(server.addr(), GWC, false, ("H|", 20)))?;
        Ok((ours, http(tracker.pid(), load(tracker.addr, &announce, false, ("5:peers120:", 1)))?))
    })?;

    for (name, path, peer) in [("GWebCache", GWC, "H|"), ("JSON", JSON, "\"addr\"")] {
        let ours = || load(server.addr(), path, true, (peer, 20));
        let trial = ours().run(time / 10)?;
        let constant = Rival::constant(trial.body_bytes / trial.latencies.len())?;
        let (mut by_clock, mut by_cpu) = (Vec::new(), Vec::new());
        for _ in 0..args.rounds {
            let ours = rates(server.pid(), ours(), time)?;
            let base = rates(constant.pid(), load(constant.addr, path, true, (peer, 0)), time)?;
            by_clock.push((ours[0], base[0]));
            by_cpu.push((ours[1], base[1]));
        }
        print_median(&format!("Keep-alive answers a second, {name} / constant body"), by_clock);
        print_median("The same, a CPU second", by_cpu);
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
    [std::process::id(), server.pid()].into_iter().try_for_each(|pid| pin(pid, "0-1"))
}
