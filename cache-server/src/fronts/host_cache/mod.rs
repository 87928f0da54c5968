//! The Gnutella UDP host cache.

use std::{
    io,
    net::{IpAddr, SocketAddr, UdpSocket},
    sync::Arc,
    time::{Duration, Instant},
};

use nearpeer_rir::Scope as AddressScope;
use nearpeer_wire::{
    CacheUrl, NetworkName,
    uhc::{MAX_DATAGRAM, Ping},
};

use crate::{
    directory::Query,
    limits::buckets::{Buckets, Scope},
    metrics::{Outcome, Via},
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
        let bound = socket.local_addr()?;
        // LimeWire wants a real IPv4 address in the pong, or else a name. The address at which a
        // ping arrives may lie behind NAT, so it is no reason to leave the name out.
        let configured = self.public_address.unwrap_or(bound.ip()).to_canonical();
        let has_ipv4_address = configured.is_ipv4() && !configured.is_unspecified();
        let name = match &self.public_url {
            Some(url) if !has_ipv4_address => url.host().to_owned(),
            _ => String::new(),
        };
        let endpoint = Endpoint { cache: self, network: NetworkName::default(), bound, name };
        udp::serve(Arc::new(socket), endpoint)
    }

    fn answer(
        &self,
        network: &NetworkName,
        request: &udp::Datagram,
        own: (SocketAddr, &str),
        reply: &mut Vec<u8>,
    ) -> Outcome {
        let (from, ip) = (request.from, request.from.ip().to_canonical());
        let Some(ping) = Ping::decode(request.bytes)
            .filter(|_| from.port() >= LOWEST_PORT && !self.service.is_blocked(ip))
        else {
            return Outcome::Rejected;
        };
        if !self.limits.iter().flatten().all(|buckets| buckets.allow(ip, 1, request.received)) {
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

/// The cache on one socket.
struct Endpoint {
    cache: Arc<HostCache>,
    network: NetworkName,
    bound: SocketAddr,
    name: String,
}

impl udp::Responder for Endpoint {
    const MAX_REQUEST_BYTES: usize = MAX_DATAGRAM;

    fn answer(&mut self, request: &udp::Datagram, reply: &mut Vec<u8>) -> Outcome {
        let own_ip = own_address(self.bound.ip(), request.to, self.cache.public_address);
        let own = (SocketAddr::new(own_ip, self.bound.port()), self.name.as_str());
        self.cache.answer(&self.network, request, own, reply)
    }

    fn record(&self, outcome: Outcome, began: Option<Instant>) {
        self.cache.service.metrics.record(Via::Udp, outcome, began);
    }
}

/// The address that a pong names. `--public-address` stands in for one that is hidden behind NAT,
/// but not for one of several public addresses that a wildcard socket serves.
fn own_address(bound: IpAddr, asked: Option<IpAddr>, public: Option<IpAddr>) -> IpAddr {
    let bound = bound.to_canonical();
    let asked = asked.unwrap_or(bound);
    let is_one_of_several = || {
        bound.is_unspecified() && asked.is_ipv4() && AddressScope::of(asked) == AddressScope::Public
    };
    match public {
        Some(public) if !is_one_of_several() => public.to_canonical(),
        _ => asked,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_public_address_is_named_unless_a_wildcard_was_asked_at_a_public_one() {
        let ip = |text: &str| text.parse::<IpAddr>().unwrap();
        let named = |bound, asked| own_address(ip(bound), Some(ip(asked)), Some(ip("130.149.7.1")));
        assert_eq!(named("0.0.0.0", "10.0.0.1"), ip("130.149.7.1"));
        assert_eq!(named("::", "2a01:4f8::1"), ip("130.149.7.1"));
        assert_eq!(named("130.149.7.2", "130.149.7.2"), ip("130.149.7.1"));
        assert_eq!(named("::", "130.149.7.2"), ip("130.149.7.2"));
    }
}
