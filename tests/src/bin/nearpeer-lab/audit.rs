//! How import and the audit scale.

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use nearpeer_tests::{Program, Server, population};

#[derive(clap::Args)]
pub struct Args {
    /// Peers in the larger run; the smaller has a tenth
    #[arg(long, default_value_t = 1_000_000)]
    peers: usize,
    /// Seconds of requests. More than 10 takes in a recount
    #[arg(long, default_value_t = 12)]
    seconds: u64,
}

const FIGURES: [&str; 8] = [
    "Import, ms",
    "Audit of the file, ms",
    "Audit route, median ms",
    "Audit route, worst ms",
    "Join alone, median ms",
    "Join alone, p99 ms",
    "Join during audits, median ms",
    "Join during audits, p99 ms",
];

pub fn run(args: &Args) -> Result<()> {
    let time = Duration::from_secs(args.seconds);
    let (small, large) = (measure(args.peers / 10, time / 4)?, measure(args.peers, time)?);
    println!("| Peers | {} | {} | Ratio |\n|---|--:|--:|--:|", args.peers / 10, args.peers);
    for ((name, small), large) in FIGURES.iter().zip(small).zip(large) {
        println!("| {name} | {small:.1} | {large:.1} | {:.1} |", large / small);
    }
    Ok(())
}

fn milliseconds(work: impl FnOnce() -> Result<()>) -> Result<f64> {
    let start = Instant::now();
    work().map(|()| start.elapsed().as_secs_f64() * 1e3)
}

/// The median, the 99th percentile and the worst, of `work` repeated while `go_on` holds.
fn latencies(go_on: impl Fn() -> bool, mut work: impl FnMut() -> Result<()>) -> Result<[f64; 3]> {
    let mut times = vec![milliseconds(&mut work)?];
    while go_on() {
        times.push(milliseconds(&mut work)?);
        std::thread::sleep(Duration::from_millis(5));
    }
    times.sort_by(f64::total_cmp);
    Ok([50, 99, 100].map(|percent| times[(times.len() - 1) * percent / 100]))
}

fn measure(peers: usize, time: Duration) -> Result<[f64; FIGURES.len()]> {
    let (mut server, list) = (Server::try_behind_proxy(&[])?, population::list(peers));
    server.terminate();
    let command = |args: &[&str]| {
        let program = Program::new(args).file("peers.txt", &list);
        milliseconds(|| program.run_to_end().map(drop))
    };
    let import =
        command(&["import", "peers.txt", "--network=gnutella", "--database", &server.database()])?;
    let of_file = command(&["audit", "peers.txt", "--format=json"])?;
    server.restart();
    ensure!(server.count("gnutella") as usize > peers * 99 / 100, "the peers were not imported");

    let mut joiners = population::addresses(2);
    let mut joins = |time| {
        let end = Instant::now() + time;
        latencies(
            || Instant::now() < end,
            || {
                let ip = joiners.next().map(|ip| ip.to_string()).unwrap_or_default();
                ensure!(server.join(&ip, 1, 0.5)["stored"] == true, "a join was not stored");
                Ok(())
            },
        )
    };
    let (alone, joining) = (joins(time / 4)?, &AtomicBool::new(true));
    let (audits, during) = std::thread::scope(|scope| {
        let audit = || {
            ensure!(
                server.get("/v1/networks/gnutella/audit").try_send()?.status == 200,
                "an audit failed"
            );
            Ok(())
        };
        let audits = scope.spawn(move || latencies(|| joining.load(Relaxed), audit));
        let during = joins(time);
        joining.store(false, Relaxed);
        (audits.join().expect("the audits ran"), during)
    });
    let (audits, during) = (audits?, during?);
    Ok([import, of_file, audits[0], audits[2], alone[0], alone[1], during[0], during[1]])
}
