//! A real server with its own link to the database and its own clock.

use std::{
    fs,
    net::SocketAddr,
    path::{Path, PathBuf},
};

use nearpeer_tests::{
    Request, Server,
    postgres::{Cluster, installed},
};
use serde_json::{Value, json};

use crate::{
    ledger::{Change, Contents},
    link::{Link, Mode},
};

pub struct Replica {
    pub server: Server,
    pub link: Link,
    alive: bool,
}

pub fn find_faketime() -> Option<PathBuf> {
    let architectures = fs::read_dir("/usr/lib").into_iter().flatten().flatten();
    let folders =
        architectures.map(|entry| entry.path()).chain(["/usr/lib".into(), "/usr/lib64".into()]);
    let mut files = folders.map(|folder| folder.join("faketime/libfaketimeMT.so.1"));
    installed("libfaketime", files.find(|file| file.exists()))
}

impl Replica {
    pub fn start(cluster: &Cluster, url: &str, faketime: &Path) -> Self {
        let link = Link::to(cluster.port());
        let database = format!("--database={}", cluster.through(link.port, url));
        let flags = ["--trusted-proxy=127.0.0.1", "--no-rate-limit", "--admin-token=sesame"];
        // Longer than any step of a clock, so that no peer may expire.
        let program = Server::program(&flags).args(&[&database, "--peer-ttl=366d"]);
        let clock = program.folder().join("clock");
        let program = program
            .file("clock", "+0")
            .env("LD_PRELOAD", faketime.to_str().unwrap())
            .env("FAKETIME_TIMESTAMP_FILE", clock.to_str().unwrap())
            .env("FAKETIME_NO_CACHE", "1")
            .env("FAKETIME_DONT_FAKE_MONOTONIC", "1");
        Self { server: Server::launch(program).unwrap(), link, alive: true }
    }

    pub fn set_clock(&self, offset_s: i64) {
        let (next, clock) = (self.server.folder().join("next"), self.server.folder().join("clock"));
        fs::write(&next, format!("{offset_s:+}")).unwrap();
        fs::rename(next, clock).unwrap();
    }

    pub fn kill(&mut self) {
        if !self.alive {
            return;
        }
        self.server.kill();
        // libfaketime removes these only when its process exits by itself.
        for name in ["faketime_shm", "sem.faketime_sem"] {
            let _ = fs::remove_file(format!("/dev/shm/{name}_{}", self.server.pid()));
        }
        self.alive = false;
    }

    /// Brings back its link and, if it was killed, its process.
    pub fn mend(&mut self) {
        self.link.set(Mode::Up);
        if !self.alive {
            self.server.restart();
            self.alive = true;
        }
    }

    pub fn is_healthy(&self) -> bool {
        self.alive && self.link.mode() == Mode::Up
    }

    /// `None` while it is dead, since another process may have taken its port.
    pub fn addr(&self) -> Option<SocketAddr> {
        self.alive.then(|| self.server.addr())
    }

    /// What it has in memory.
    pub fn contents(&self) -> Contents {
        let list = |route: &str, field: &str| -> Vec<Value> {
            let answer = admin(self.server.addr(), "GET", route).send().ok_json();
            answer[field].as_array().unwrap().clone()
        };
        let text = |value: &Value| value.as_str().unwrap().to_owned();
        let peer = |peer: &Value| {
            let percent = (peer["metric"].as_f64().unwrap() * 100.0).round() as u8;
            (text(&peer["addr"]).parse().unwrap(), percent)
        };
        Contents {
            peers: list("networks/gnutella/peers", "peers").iter().map(peer).collect(),
            bans: list("bans", "bans").iter().map(text).collect(),
        }
    }
}

impl Drop for Replica {
    fn drop(&mut self) {
        self.kill();
    }
}

fn admin(server: SocketAddr, method: &str, route: &str) -> Request {
    Request::new(server, method, &format!("/v1/admin/{route}"))
        .header("Authorization", "Bearer sesame")
}

/// Returns true if the server acknowledged the change.
pub fn send(server: SocketAddr, change: &Change) -> bool {
    let request = match change {
        Change::Join(peer, percent) => {
            let body = json!({"port": peer.port(), "metric": f64::from(*percent) / 100.0});
            Request::join(server, "gnutella", &body).forwarded_for(peer.ip())
        }
        Change::Leave(peer) => {
            let target = format!("/v1/networks/gnutella/peers/{}", peer.port());
            Request::new(server, "DELETE", &target).forwarded_for(peer.ip())
        }
        Change::Ban(prefix) => admin(server, "PUT", &format!("bans/{prefix}")),
        Change::Unban(prefix) => admin(server, "DELETE", &format!("bans/{prefix}")),
    };
    request.try_send().is_ok_and(|answer| match change {
        Change::Join(..) => answer.status == 200 && answer.json()["stored"] == true,
        _ => answer.status == 204,
    })
}
