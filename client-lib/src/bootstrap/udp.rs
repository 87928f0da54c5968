//! Asking a Gnutella UDP host cache.

use std::{
    io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    time::Duration,
};

use nearpeer_wire::{
    api::Family,
    may_dial,
    uhc::{MAX_DATAGRAM, Ping},
};
use tokio::{net::UdpSocket, time::timeout};

use super::{Bootstrap, Cause};
use crate::{CacheUrl, Peer};

/// Caches allow an address only a few pongs in ten minutes.
const PINGS: u32 = 3;
const WAIT: Duration = Duration::from_secs(2);

impl Bootstrap {
    /// As [`neighbours`](Self::neighbours), from the UDP host cache at `HOST:PORT`. Such a cache
    /// serves Gnutella only, and registers nobody.
    ///
    /// # Errors
    /// What the cache did, after three pings two seconds apart.
    pub async fn neighbours_by_udp(&self, cache: &str) -> Result<Vec<Peer>, Cause> {
        let inner = &*self.0;
        let place: CacheUrl = format!("http://{cache}/")
            .parse()
            .map_err(|_| Cause::Unresolved("expected HOST:PORT".into()))?;
        let exchange = async {
            let addr = inner.transport.resolve(&place).await?[0];
            ask(inner.transport.local_address, addr)
                .await
                .map_err(|error| Cause::Connect(error.to_string()))
        };
        let (hosts, own) =
            timeout(WAIT * PINGS, exchange).await.unwrap_or(Err(Cause::TimedOut(WAIT * PINGS)))?;
        if let Some(own) = own.filter(|own| may_dial(*own, inner.allow_private)) {
            inner.host_cache.set_own_ip(own.ip());
        }
        let mut peers = hosts.into_iter().map(Peer::new).collect();
        inner.keep_diallable(&mut peers, cache);
        Ok(self.choose(self.measure(peers).await))
    }
}

async fn ask(
    source: Option<IpAddr>,
    cache: SocketAddr,
) -> io::Result<(Vec<SocketAddr>, Option<SocketAddr>)> {
    let any = if cache.is_ipv4() {
        IpAddr::from(Ipv4Addr::UNSPECIFIED)
    } else {
        Ipv6Addr::UNSPECIFIED.into()
    };
    let socket = UdpSocket::bind((source.unwrap_or(any), 0)).await?;
    // Connected, so that only the cache's own datagrams arrive.
    socket.connect(cache).await?;
    let ping = Ping { guid: rand::random(), family: Family::of(cache.ip()), wants_address: true };
    let (mut request, mut reply, mut resend) =
        (Vec::new(), [0; MAX_DATAGRAM], tokio::time::interval(WAIT));
    ping.encode(&mut request);
    loop {
        tokio::select! {
            _ = resend.tick() => {
                socket.send(&request).await?;
            }
            length = socket.recv(&mut reply) => {
                if let Some(answer) = ping.read_answer(&reply[..length?]) {
                    return Ok(answer);
                }
            }
        }
    }
}
