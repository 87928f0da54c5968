//! The Gnutella UDP host cache.

use std::{
    io,
    net::{IpAddr, SocketAddr, UdpSocket},
    sync::Arc,
    time::{Duration, Instant},
};

use nearpeer_wire::{
    CacheUrl, NetworkName,
    uhc::{MAX_DATAGRAM, Ping},
};

use crate::{
    directory::Query,
    limits::buckets::{Buckets, Scope},
    metrics::{Metrics, Outcome, Via},
    net::udp,
    service::Service,
};

/// A forged source below this would aim pongs at another service.
const LOWEST_PORT: u16 = 1024;

/// A source may be forged, so these bound what a victim can be sent, and what all victims can.
pub fn rate_limits() -> [Buckets; 3] {
    [
        Buckets::new(Scope::Host, Duration::from_secs(10), 10),
        Buckets::new(Scope::Subnet, Duration::from_secs(1), 50),
        Buckets::new(Scope::Everyone, Duration::from_millis(1), 1000),
    ]
}

pub struct HostCache {
    pub service: Arc<Service>,
    pub limits: Option<[Buckets; 3]>,
    pub public_address: Option<IpAddr>,
    pub public_url: Option<CacheUrl>,
}

impl HostCache {
    /// Answers on a thread of its own until the process ends. It writes nothing, so it needs no shutdown.
    pub fn serve(self: Arc<Self>, socket: UdpSocket) -> io::Result<()> {
        let mut own = socket.local_addr()?;
        own.set_ip(self.public_address.unwrap_or(own.ip()).to_canonical());
        // LimeWire wants a real IPv4 address in the pong, or else a name.
        let has_ipv4_address = own.is_ipv4() && !own.ip().is_unspecified();
        let name = match &self.public_url {
            Some(url) if !has_ipv4_address => url.host().to_owned(),
            _ => String::new(),
        };
        let network = NetworkName::default();
        let mut reply = Vec::new();
        udp::serve(socket, MAX_DATAGRAM, move |request| {
            let began = Metrics::begin();
            let mut outcome =
                self.answer(&network, request.bytes, request.from, (own, &name), &mut reply);
            if matches!(outcome, Outcome::Ok) && request.reply(&reply).is_err() {
                outcome = Outcome::Failed;
            }
            self.service.metrics.record(Via::Udp, outcome, began);
        })
    }

    fn answer(
        &self,
        network: &NetworkName,
        request: &[u8],
        from: SocketAddr,
        own: (SocketAddr, &str),
        reply: &mut Vec<u8>,
    ) -> Outcome {
        let ip = from.ip().to_canonical();
        let Some(ping) = Ping::decode(request)
            .filter(|_| from.port() >= LOWEST_PORT && !self.service.is_blocked(ip))
        else {
            return Outcome::Rejected;
        };
        if !self.limits.iter().flatten().all(|buckets| buckets.allow(ip, 1, Instant::now())) {
            return Outcome::Limited;
        }
        // Servents send from the port that they listen on.
        let query = Query {
            family: ping.family,
            port: Some(from.port()),
            one_per_subnet: true,
            ..Query::new(ip)
        };
        self.service.neighbours(network, &query, |found| {
            let hosts = found.neighbours.iter().map(|host| host.addr);
            ping.answer(reply, own, SocketAddr::new(ip, from.port()), hosts);
        });
        Outcome::Ok
    }
}
