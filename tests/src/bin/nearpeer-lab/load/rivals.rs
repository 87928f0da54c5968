//! The servers that nearpeer is measured against, and the processor time of any.

use std::{
    fs,
    net::{SocketAddr, TcpListener, TcpStream, UdpSocket},
    os::unix::fs::PermissionsExt,
    process::{Child, Command, Stdio},
};

use actix_web::{App, HttpResponse, HttpServer, web};
use anyhow::{Context, Result, bail, ensure};
use nearpeer_tests::{Request, eventually};
use tempfile::TempDir;

const TORRENT: [u8; 20] = [b'a'; 20];

/// Seconds that all threads of a process have run, with those that have ended.
#[cfg(target_os = "linux")]
pub fn cpu_seconds(pid: u32) -> Result<f64> {
    let clock = nix::time::clock_getcpuclockid(nix::unistd::Pid::from_raw(pid.try_into()?))?;
    Ok(std::time::Duration::from(clock.now()?).as_secs_f64())
}

#[cfg(not(target_os = "linux"))]
pub fn cpu_seconds(_: u32) -> Result<f64> {
    bail!("this benchmark needs Linux")
}

/// Ticks in which this machine worked, and in which a hypervisor kept it from working.
pub fn machine_ticks() -> Result<[f64; 2]> {
    let counters = fs::read_to_string("/proc/stat")?;
    let ticks: Vec<f64> =
        counters.split_whitespace().skip(1).map_while(|n| n.parse().ok()).collect();
    let &[user, nice, system, _, _, irq, soft_irq, stolen, ..] = &ticks[..] else {
        bail!("/proc/stat has too few columns")
    };
    Ok([user + nice + system + irq + soft_irq, stolen])
}

/// Keeps a process to `cores`, such as `0` or `0-1`.
pub fn pin(pid: u32, cores: &str) -> Result<()> {
    let pinned = Command::new("taskset")
        .args(["-apc", cores, &pid.to_string()])
        .output()
        .context("taskset")?;
    ensure!(pinned.status.success(), "cannot pin to cores {cores}; two are needed");
    Ok(())
}

/// Microseconds of the server's time for each of the answers that `work` counts.
pub fn cost(pid: u32, work: impl FnOnce() -> Result<usize>) -> Result<f64> {
    pin(pid, "0")?;
    let (before, answers) = (cpu_seconds(pid)?, work()?);
    Ok((cpu_seconds(pid)? - before) * 1e6 / answers as f64)
}

fn takes_calls(addr: SocketAddr) -> bool {
    TcpStream::connect(addr).is_ok()
}

#[cfg(target_os = "linux")]
fn answers_datagrams(addr: SocketAddr) -> bool {
    let connect = || {
        let socket = UdpSocket::bind("127.0.0.1:0")?;
        socket.connect(addr)?;
        socket.set_read_timeout(Some(std::time::Duration::from_secs(1)))?;
        udp_announce(&socket)
    };
    connect().is_ok()
}

/// Killed when dropped.
pub struct Rival {
    child: Child,
    pub addr: SocketAddr,
    _folder: TempDir,
}

impl Drop for Rival {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Rival {
    pub fn start(command: impl FnOnce(SocketAddr, &TempDir) -> Result<Command>) -> Result<Self> {
        Self::start_until(takes_calls, command)
    }

    fn start_until(
        is_ready: fn(SocketAddr) -> bool,
        command: impl FnOnce(SocketAddr, &TempDir) -> Result<Command>,
    ) -> Result<Self> {
        let (addr, folder) = (TcpListener::bind("127.0.0.1:0")?.local_addr()?, TempDir::new()?);
        let child = command(addr, &folder)?.stderr(Stdio::null()).spawn()?;
        let rival = Self { child, addr, _folder: folder };
        eventually("the rival listens", || is_ready(addr));
        Ok(rival)
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn constant(bytes: usize) -> Result<Self> {
        Self::start(|addr, _| {
            let mut command = Command::new(std::env::current_exe()?);
            command.args(["constant", &addr.to_string(), &bytes.to_string()]);
            Ok(command)
        })
    }

    /// Debian's opentracker, which serves only the hashes on a list. It needs root, to drop to `nobody`.
    pub fn opentracker_for<'a>(hashes: impl Iterator<Item = &'a [u8; 20]>) -> Result<Self> {
        let line = |hash: &[u8; 20]| hash.map(|byte| format!("{byte:02x}")).concat() + "\n";
        let allowed = line(&TORRENT) + &hashes.map(line).collect::<String>();
        let tracker = Self::start(|addr, folder| {
            let path = folder.path();
            fs::set_permissions(path, fs::Permissions::from_mode(0o755))?;
            fs::write(path.join("allowed"), allowed)?;
            let root = path.display();
            let settings = format!("listen.tcp_udp {addr}\naccess.whitelist /allowed\ntracker.rootdir {root}\ntracker.user nobody\n");
            fs::write(path.join("settings"), settings)?;
            let mut command = Command::new("opentracker");
            command.arg("-f").arg(path.join("settings"));
            Ok(command)
        })
        .context("cannot start opentracker")?;
        let knows_torrent = || {
            Request::new(tracker.addr, "GET", &announce_path(1))
                .try_send()
                .is_ok_and(|answer| !answer.text.contains("failure"))
        };
        eventually("opentracker has read its list", knows_torrent);
        Ok(tracker)
    }

    /// aquatic_udp with one worker, whose connection ids and peers outlast a benchmark.
    #[cfg(target_os = "linux")]
    pub fn aquatic(program: &std::path::Path, max_peers: u32) -> Result<Self> {
        Self::start_until(answers_datagrams, |addr, folder| {
            let settings = format!(
                "socket_workers = 1\n[network]\naddress = '{addr}'\n\
                 [protocol]\nmax_response_peers = {max_peers}\n\
                 [cleaning]\nmax_connection_age = 3600\nmax_peer_age = 3600\ntorrent_cleaning_interval = 3600\n"
            );
            let path = folder.path().join("settings.toml");
            fs::write(&path, settings)?;
            let mut command = Command::new(program);
            command.arg("-c").arg(path);
            Ok(command)
        })
        .context("cannot start aquatic_udp")
    }

    /// opentracker with one swarm of 1,000 peers.
    pub fn opentracker() -> Result<Self> {
        let tracker = Self::opentracker_for(std::iter::empty())?;
        let announce = |port| {
            let mut socket = TcpStream::connect(tracker.addr)?;
            std::io::Write::write_all(
                &mut socket,
                format!("GET {} HTTP/1.0\r\n\r\n", announce_path(port)).as_bytes(),
            )?;
            std::io::copy(&mut socket, &mut std::io::sink())
        };
        (1024..2024).try_for_each(|port| announce(port).map(drop))?;
        Ok(tracker)
    }
}

pub fn announce_path(port: u16) -> String {
    format!(
        "/announce?info_hash={}&peer_id={}&left=1&compact=1&numwant=20&port={port}",
        "a".repeat(20),
        "b".repeat(20)
    )
}

/// Connects to a tracker as BEP 15 has it, and returns an announce for 20 peers.
pub fn udp_announce(socket: &UdpSocket) -> Result<Vec<u8>> {
    socket.send(&[0x0417_2710_1980u64.to_be_bytes(), [0; 8]].concat())?;
    let mut reply = [0; 16];
    socket.recv(&mut reply)?;
    let (action, left, wanted) = (1u32.to_be_bytes(), 1u64.to_be_bytes(), 20u32.to_be_bytes());
    Ok([
        &reply[8..],
        &action,
        &[0; 4],
        &TORRENT,
        &[b'b'; 20],
        &[0; 8],
        &left,
        &[0; 20],
        &wanted,
        &[4, 0],
    ]
    .concat())
}

#[derive(clap::Args)]
pub struct Constant {
    addr: SocketAddr,
    bytes: usize,
}

impl Constant {
    pub fn serve(&self) -> Result<()> {
        let body = web::Bytes::from(vec![b'x'; self.bytes]);
        let app = move || {
            let body = body.clone();
            App::new().default_service(web::to(move || {
                std::future::ready(HttpResponse::Ok().body(body.clone()))
            }))
        };
        Ok(actix_web::rt::System::new()
            .block_on(HttpServer::new(app).workers(1).bind(self.addr)?.run())?)
    }
}
