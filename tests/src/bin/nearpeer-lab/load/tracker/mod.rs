//! The BitTorrent tracker under load on loopback, in rounds that alternate with other trackers.

mod crowd;
mod datagrams;

use std::{net::SocketAddr, path::PathBuf, thread, time::Duration};

use anyhow::Result;
use clap::{ValueEnum, value_parser};
use nearpeer_tests::Server;

use self::{
    crowd::{Crowd, Shape, WANT},
    datagrams::Announcer,
};
use super::{
    generator::Load,
    print_median,
    rivals::{Rival, cost, pin},
};

/// The peers that announce over HTTP in a round, again and again.
const HTTP_CALLERS: usize = 100_000;

#[derive(clap::Args)]
pub struct Args {
    /// How the peers are spread over swarms [default: each way]
    shapes: Vec<Shape>,
    #[arg(long, default_value_t = 1_000_000, value_parser = value_parser!(u32).range(1000..=10_000_000))]
    peers: u32,
    #[arg(long, default_value_t = 9, value_parser = value_parser!(u8).range(1..))]
    rounds: u8,
    /// The length of each tracker's turn in a round
    #[arg(long, default_value_t = 1, value_parser = value_parser!(u8).range(1..=60))]
    seconds: u8,
    /// The program aquatic_udp, to measure it too
    #[arg(long, value_name = "FILE")]
    aquatic: Option<PathBuf>,
}

/// A tracker that holds the whole crowd.
struct Filled<'a> {
    pid: u32,
    announcer: Announcer<'a>,
}

impl<'a> Filled<'a> {
    fn new(pid: u32, udp: SocketAddr, crowd: &'a Crowd) -> Result<Self> {
        pin(pid, "0")?;
        Ok(Self { pid, announcer: Announcer::fill(udp, crowd)? })
    }

    fn announces_a_cpu_second(&mut self, time: Duration) -> Result<f64> {
        Ok(1e6 / cost(self.pid, || self.announcer.run(time))?)
    }
}

pub fn run(args: &Args) -> Result<()> {
    pin(std::process::id(), "1")?;
    let shapes = if args.shapes.is_empty() { Shape::value_variants() } else { &args.shapes };
    for &shape in shapes {
        let crowd = Crowd::new(shape, args.peers as usize);
        println!("\n| {crowd} | nearpeer | Baseline | Ratio | Over the rounds |");
        println!("|---|--:|--:|--:|--:|");
        measure(&crowd, shape, args)?;
    }
    Ok(())
}

fn measure(crowd: &Crowd, shape: Shape, args: &Args) -> Result<()> {
    // The rate limits stay on, since a public tracker pays for them.
    let flags = [
        "--tracker",
        "--tracker-udp-listen=127.0.0.1:0",
        "--workers=1",
        "--allow-private",
        "--sites=sites",
    ];
    let server = Server::launch(Server::program(&flags).file("sites", crowd::site_map()))?;
    let empty_mib = server.memory_mib("VmRSS")?;
    let mut rivals = Vec::new();
    if shape != Shape::Singles {
        rivals.push(("opentracker", Rival::opentracker_for(crowd.hashes())?));
        if let Some(program) = &args.aquatic {
            rivals.push(("aquatic_udp", Rival::aquatic(program, WANT)?));
        }
    }
    let (mut ours, mut theirs) = thread::scope(|scope| {
        let fill = |(_, rival): &(&str, Rival)| {
            let (pid, addr) = (rival.pid(), rival.addr);
            scope.spawn(move || Filled::new(pid, addr, crowd))
        };
        let fillers: Vec<_> = rivals.iter().map(fill).collect();
        let ours = Filled::new(server.pid(), server.udp_trackers(1)[0], crowd)?;
        let theirs = fillers.into_iter().map(|filler| filler.join().expect("filling panicked"));
        anyhow::Ok((ours, theirs.collect::<Result<Vec<_>>>()?))
    })?;
    let bytes = (server.memory_mib("VmRSS")? - empty_mib) * f64::from(1 << 20);
    println!(
        "| Resident bytes a peer, with its swarm | {:.1} | | | |",
        bytes / f64::from(args.peers)
    );
    let Some((_, opentracker)) = rivals.first() else { return Ok(()) };

    let time = Duration::from_secs(args.seconds.into());
    let mut udp_rounds = vec![Vec::new(); rivals.len()];
    for _ in 0..args.rounds {
        let ours = ours.announces_a_cpu_second(time)?;
        for (rival, rounds) in theirs.iter_mut().zip(&mut udp_rounds) {
            rounds.push((ours, rival.announces_a_cpu_second(time)?));
        }
    }
    for ((name, _), rounds) in rivals.iter().zip(udp_rounds) {
        print_median(&format!("UDP announces a CPU second / {name}"), rounds);
    }

    let http =
        |pid, to, round| cost(pid, || Ok(http_load(crowd, to, round).run(time)?.latencies.len()));
    let round = |round| {
        let ours = http(server.pid(), server.addr(), round)?;
        Ok((ours, http(opentracker.pid(), opentracker.addr, round)?))
    };
    let rounds = (0..args.rounds.into()).map(round).collect::<Result<_>>()?;
    print_median("CPU µs for an HTTP announce, a connection each / opentracker", rounds);
    Ok(())
}

/// Each round has other callers, so that it finds nothing in the processor's cache.
fn http_load(crowd: &Crowd, to: SocketAddr, round: usize) -> Load {
    let callers = crowd.peers.iter().cycle().skip(round * HTTP_CALLERS).take(HTTP_CALLERS);
    Load {
        to,
        requests: callers.clone().map(|peer| peer.http_announce().into_bytes()).collect(),
        rate: None,
        sources: callers.map(|peer| peer.ip).collect(),
        connections: 32,
        keep_alive: false,
        expect: ("5:peers", 1),
    }
}
