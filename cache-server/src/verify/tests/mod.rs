//! The guard and the schedule, on an Internet that exists only in memory.

mod caches;
mod peers;

use std::{
    collections::HashMap,
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use futures_util::future::BoxFuture;
use nearpeer_client::bootstrap::Cause;
use nearpeer_rir::Locator;
use nearpeer_wire::{CacheUrl, NetworkName};
use parking_lot::Mutex;
use tokio::io::{AsyncWriteExt, DuplexStream};

use super::{
    CallBack,
    outbound::{Dialler, Outbound, Stream},
};
use crate::{
    directory::Limits,
    limits::blocklist::Blocklist,
    service::{NetworkChoice, Networks, Own, Policy, Service},
    store::{DatabaseUrl, Store},
};

const OWN: &str = "http://own.example/";
const OWN_SOCKET: &str = "141.20.99.1:8080";
const CACHE: &str = "I|pong|Fake 1|gnutella\n";
const SERVENT: &str = "GNUTELLA/0.6 200 OK\r\nX-Ultrapeer: True\r\n\r\n";

#[derive(Default)]
struct Fake {
    names: Mutex<HashMap<String, Vec<IpAddr>>>,
    /// What each address says to anything. The others refuse connections.
    replies: Mutex<HashMap<IpAddr, String>>,
    lookups: Mutex<usize>,
    /// Each address dialled, with the query if there was one.
    calls: Mutex<Vec<(SocketAddr, String)>>,
    far_ends: Mutex<Vec<DuplexStream>>,
}

impl Fake {
    fn dial(&self, addr: SocketAddr, query: &str) -> Option<String> {
        self.calls.lock().push((addr, query.to_owned()));
        self.replies.lock().get(&addr.ip()).cloned()
    }
}

impl Dialler for Fake {
    fn resolve<'a>(&'a self, url: &'a CacheUrl) -> BoxFuture<'a, Result<Vec<SocketAddr>, Cause>> {
        *self.lookups.lock() += 1;
        let ips = self.names.lock().get(url.host()).cloned();
        let addrs = ips.map(|ips| ips.into_iter().map(|ip| (ip, url.port()).into()).collect());
        Box::pin(async { addrs.ok_or(Cause::Unresolved("no such name".into())) })
    }

    fn connect(&self, addr: SocketAddr) -> BoxFuture<'_, io::Result<Box<dyn Stream>>> {
        Box::pin(async move {
            let reply = self.dial(addr, "").ok_or(io::ErrorKind::ConnectionRefused)?;
            let (near, mut far) = tokio::io::duplex(1 << 16);
            far.write_all(reply.as_bytes()).await?;
            self.far_ends.lock().push(far);
            Ok(Box::new(near) as _)
        })
    }

    fn get<'a>(
        &'a self,
        _: &'a CacheUrl,
        addr: SocketAddr,
        query: &'a str,
    ) -> BoxFuture<'a, Result<Vec<u8>, Cause>> {
        let reply = self.dial(addr, query).map(String::into_bytes);
        Box::pin(async { reply.ok_or(Cause::Connect("refused".into())) })
    }
}

struct World {
    fake: Arc<Fake>,
    service: Arc<Service>,
    outbound: Arc<Outbound>,
    _folder: tempfile::TempDir,
}

fn gnutella() -> NetworkName {
    "gnutella".parse().unwrap()
}

impl World {
    /// Call it inside a `LocalSet`.
    async fn new(allow_private: bool) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(&DatabaseUrl::Sqlite(folder.path().join("db"))).await.unwrap();
        let networks = Networks::new(&[NetworkChoice::Named(gnutella()), NetworkChoice::Any]);
        let own = Own {
            web: vec![OWN_SOCKET.parse().unwrap()],
            public_url: OWN.parse().ok(),
            mark: Own::new_mark(),
            ..Own::default()
        };
        let policy = Policy {
            networks,
            ttl_s: 86_400,
            limits: Limits::DEFAULT,
            own,
            allow_private,
            caches: vec![],
            limits_reports: true,
            handshakes_at: None,
        };
        let started = Service::start(store, Locator::embedded(), Blocklist::default(), policy);
        let (service, writer) = started.await.unwrap();
        tokio::task::spawn_local(writer.run(std::future::pending()));
        let fake = Arc::new(Fake::default());
        service.peer_check.get_or_init(|| Box::new(CallBack::new(fake.clone())));
        let outbound = Arc::new(Outbound::new(fake.clone(), service.clone()));
        Self { fake, service, outbound, _folder: folder }
    }

    fn answer(&self, ip: &str, reply: &str) {
        self.fake.replies.lock().insert(ip.parse().unwrap(), reply.to_owned());
    }

    fn silence(&self, ip: &str) {
        self.fake.replies.lock().remove(&ip.parse().unwrap());
    }

    /// The addresses dialled since the last time, in order and without repeats.
    fn dialled(&self) -> Vec<String> {
        let calls = std::mem::take(&mut *self.fake.calls.lock());
        let mut ips: Vec<_> = calls.iter().map(|(addr, _)| addr.ip().to_string()).collect();
        ips.sort();
        ips.dedup();
        ips
    }
}

fn in_world(allow_private: bool, test: impl AsyncFnOnce(World)) {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let test = async { test(World::new(allow_private).await).await };
    tokio::task::LocalSet::new().block_on(&runtime, test);
}
