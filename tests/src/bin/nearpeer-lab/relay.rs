//! What the WebTorrent tracker spends on an offer and on an idle socket, beside npm's bittorrent-tracker.

use std::{
    io::{Read, Write},
    net::SocketAddr,
    path::PathBuf,
    process::Command,
};

use actix_web::web::BytesMut;
use anyhow::{Context, Result, ensure};
use nearpeer_tests::{
    Server, TlsServer, memory_mib,
    websocket::{OpCode, WebSocket, announce, answer, frame, take_frame},
};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use rayon::{ThreadPoolBuilder, prelude::*};
use serde_json::Value;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    sync::mpsc,
    task::JoinSet,
    time::{Duration, timeout},
};

use crate::load::rivals::{Rival, cpu_seconds};

/// WebTorrent's client sends five offers at a time.
const OFFERS: [&str; 5] = ["1", "2", "3", "4", "5"];
const BUSY_SOCKETS: usize = 2000;
const SWARM_SIZE: usize = 100;
/// So few that two offers rarely wait for one socket, which would let them share a write.
const ANNOUNCES_UNDER_WAY: usize = 8;
const JOINS_UNDER_WAY: usize = 20;
const PATIENCE: Duration = Duration::from_secs(30);
const FLAGS: [&str; 6] = [
    "--tracker",
    "--trusted-proxy=127.0.0.1",
    "--no-rate-limit",
    "--max-connections=64",
    "--tracker-ping-interval=1h",
    "--workers=1",
];

#[derive(clap::Args)]
pub struct Args {
    /// A folder in which `npm install bittorrent-tracker` was run
    #[arg(long, value_name = "FOLDER")]
    npm: PathBuf,
    /// Announces in a round
    #[arg(long, default_value_t = 10_000)]
    announces: usize,
    /// Rounds of each server, which take turns
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u8).range(1..))]
    rounds: u8,
    /// Idle sockets to weigh
    #[arg(long, default_value_t = 20_000)]
    sockets: usize,
}

pub fn run(args: &Args) -> Result<()> {
    let files = (args.sockets.max(2 * BUSY_SOCKETS) + 400) as u64;
    let allowed = rlimit::increase_nofile_limit(files)?;
    ensure!(allowed >= files, "this needs {files} open files, and `ulimit -Hn` allows {allowed}");
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;

    println!("| Offers a CPU second | nearpeer | bittorrent-tracker | Ratio | Lowest, highest |");
    println!("|---|--:|--:|--:|--:|");
    for (name, are_answered) in [("Offers alone", false), ("Each with its answer", true)] {
        let mut rounds = runtime.block_on(compare(args, are_answered))?;
        let ratio = |[ours, theirs]: &[f64; 2]| ours / theirs;
        rounds.sort_by(|a, b| ratio(a).total_cmp(&ratio(b)));
        let [lowest, median, highest] =
            [0, rounds.len() / 2, rounds.len() - 1].map(|at| rounds[at]);
        println!(
            "| {name} | {:.0} | {:.0} | {:.1} | {:.1}, {:.1} |",
            median[0],
            median[1],
            ratio(&median),
            ratio(&lowest),
            ratio(&highest)
        );
    }

    // Its tasks still hold the sockets of the last rounds.
    drop(runtime);

    println!("\n| Memory with {} open | KiB a socket |\n|---|--:|", args.sockets);
    // A part of the places is kept for new subnets, and each of these sockets has its own.
    let places = format!("--tracker-websockets={}", args.sockets + 1);
    let flags = [&FLAGS[..], &[&places]].concat();
    let plain = Server::start(&flags);
    let connect = || nearpeer_tests::connect(plain.addr(), None);
    println!("| nearpeer | {:.1} |", weigh(plain.pid(), args.sockets, connect)?);
    let tls = TlsServer::start(&flags)?;
    println!("| nearpeer, TLS | {:.1} |", weigh(tls.server.pid(), args.sockets, || tls.connect())?);
    let rival = start_rival(args)?;
    let connect = || nearpeer_tests::connect(rival.addr, None);
    println!("| bittorrent-tracker | {:.1} |", weigh(rival.pid(), args.sockets, connect)?);
    Ok(())
}

fn start_rival(args: &Args) -> Result<Rival> {
    let is_installed = args.npm.join("node_modules/bittorrent-tracker").is_dir();
    ensure!(is_installed, "run `npm install bittorrent-tracker` in {}", args.npm.display());
    Rival::start(|addr, _| {
        let script = format!(
            "import Server from 'bittorrent-tracker/server';
             const options = {{ ws: true, http: false, udp: false, stats: false, trustProxy: true }};
             new Server(options).listen({}, '{}');",
            addr.port(),
            addr.ip()
        );
        let mut command = Command::new("node");
        command.current_dir(&args.npm).args(["--input-type=module", "--eval", &script]);
        Ok(command)
    })
    .context("cannot start node")
}

/// As long as a browser's description of a data channel on one network interface.
fn description() -> String {
    "a=candidate:1 1 udp 2113937151 peer.local 50000 typ host\r\n".repeat(12)
}

fn announce_of(peer: usize, offers: &[&str]) -> Value {
    announce(&(peer / SWARM_SIZE).to_string(), &peer.to_string(), offers, &description())
}

/// Opens a socket on behalf of an address in one of four regions, each in a /24 of its own.
fn join<S: Read + Write>(stream: S, peer: usize, offers: &[&str]) -> Result<WebSocket<S>> {
    let (first, subnet) = ([24, 80, 133, 187][peer % 4], peer / 4 * 13);
    let header = format!("X-Forwarded-For: {first}.{}.{}.1", subnet / 256 % 256, subnet % 256);
    let mut socket = WebSocket::open(stream, "/announce", &[&header])?;
    let reply = socket.ask(&announce_of(peer, offers));
    ensure!(reply["incomplete"] == peer % SWARM_SIZE + 1, "peer {peer} was not listed: {reply}");
    Ok(socket)
}

/// Fills several swarms at once, each in order, and returns the sockets by peer.
fn join_all<S: Read + Write + Send>(
    peers: usize,
    offers: &[&str],
    connect: impl Fn() -> Result<S> + Sync,
) -> Result<Vec<WebSocket<S>>> {
    let fill = |swarm: Vec<usize>| -> Result<Vec<_>> {
        swarm.into_iter().map(|peer| join(connect()?, peer, offers)).collect()
    };
    let threads = ThreadPoolBuilder::new().num_threads(JOINS_UNDER_WAY).build()?;
    let swarms: Result<Vec<_>> =
        threads.install(|| (0..peers).into_par_iter().chunks(SWARM_SIZE).map(fill).collect());
    Ok(swarms?.into_iter().flatten().collect())
}

/// The growth of resident memory for each socket that has joined a swarm with five offers, in KiB.
fn weigh<S: Read + Write + Send>(
    pid: u32,
    sockets: usize,
    connect: impl Fn() -> Result<S> + Sync,
) -> Result<f64> {
    let before = memory_mib(pid, "VmRSS")?;
    let open = join_all(sockets, &OFFERS, connect)?;
    Ok((memory_mib(pid, "VmRSS")? - before) * 1024.0 / open.len() as f64)
}

/// For each round, nearpeer's and the rival's offers a CPU second.
async fn compare(args: &Args, are_answered: bool) -> Result<Vec<[f64; 2]>> {
    let server =
        Server::start(&[&FLAGS[..], &[&format!("--tracker-websockets={BUSY_SOCKETS}")]].concat());
    let rival = start_rival(args)?;
    let mut ours = Crowd::gather(server.addr(), server.pid(), are_answered)?;
    let mut theirs = Crowd::gather(rival.addr, rival.pid(), are_answered)?;
    let mut rounds = Vec::new();
    for _ in 0..=args.rounds {
        rounds.push([ours.round(args.announces).await?, theirs.round(args.announces).await?]);
    }
    // The first only warms the servers up.
    Ok(rounds.split_off(1))
}

/// The peers of one server.
struct Crowd {
    pid: u32,
    /// Each makes one peer announce.
    prompts: Vec<mpsc::UnboundedSender<()>>,
    /// One for each offer that has arrived, or whose answer has, if offers are answered.
    arrivals: mpsc::UnboundedReceiver<()>,
    peers: JoinSet<Result<()>>,
    rng: StdRng,
}

impl Crowd {
    fn gather(server: SocketAddr, pid: u32, are_answered: bool) -> Result<Self> {
        let (arrived, arrivals) = mpsc::unbounded_channel();
        let (mut prompts, mut peers) = (Vec::new(), JoinSet::new());
        let sockets = join_all(BUSY_SOCKETS, &[], || nearpeer_tests::connect(server, None))?;
        for (peer, WebSocket { stream, .. }) in sockets.into_iter().enumerate() {
            stream.set_nodelay(true)?;
            stream.set_nonblocking(true)?;
            let (prompt, prompted) = mpsc::unbounded_channel();
            prompts.push(prompt);
            let stream = TcpStream::from_std(stream)?;
            peers.spawn(play(peer, stream, are_answered, prompted, arrived.clone()));
        }
        Ok(Self { pid, prompts, arrivals, peers, rng: StdRng::seed_from_u64(1) })
    }

    async fn round(&mut self, announces: usize) -> Result<f64> {
        let before = cpu_seconds(self.pid)?;
        for turn in 0..announces + ANNOUNCES_UNDER_WAY {
            if turn >= ANNOUNCES_UNDER_WAY {
                for _ in OFFERS {
                    if timeout(PATIENCE, self.arrivals.recv()).await.is_err() {
                        anyhow::bail!(
                            "an offer or answer was lost: {:?}",
                            self.peers.try_join_next()
                        );
                    }
                }
            }
            if turn < announces {
                self.prompts[self.rng.random_range(..BUSY_SOCKETS)].send(())?;
            }
        }
        Ok((announces * OFFERS.len()) as f64 / (cpu_seconds(self.pid)? - before))
    }
}

async fn play(
    peer: usize,
    mut stream: TcpStream,
    answers_offers: bool,
    mut prompted: mpsc::UnboundedReceiver<()>,
    arrived: mpsc::UnboundedSender<()>,
) -> Result<()> {
    let announce = frame(OpCode::Text, announce_of(peer, &OFFERS).to_string());
    let mut unread = BytesMut::new();
    loop {
        unread.reserve(4096);
        tokio::select! {
            Some(()) = prompted.recv() => stream.write_all(&announce).await?,
            read = stream.read_buf(&mut unread) => ensure!(read? > 0, "the server hung up"),
        }
        while let Some((_, text)) = take_frame(&mut unread)? {
            let message: Value = serde_json::from_slice(&text)?;
            ensure!(message["failure reason"].is_null(), "{message}");
            if message["offer"].is_object() && answers_offers {
                let answer = answer(&message, &peer.to_string(), &description());
                stream.write_all(&frame(OpCode::Text, answer.to_string())).await?;
            } else if message["offer"].is_object() || message["answer"].is_object() {
                arrived.send(())?;
            }
        }
    }
}
