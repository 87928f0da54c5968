//! Round trips, measured by the time that a TCP connection takes.

use std::{
    io,
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use futures_util::future::join_all;
use nearpeer_overlay::routing::sort;
use tokio::{
    net::TcpSocket,
    time::{Instant, timeout},
};

use super::Bootstrap;
use crate::Peer;

impl Bootstrap {
    /// Measures the nearest peers, all at once, if the routing metric needs that.
    pub(super) async fn measure(&self, mut peers: Vec<Peer>) -> Vec<Peer> {
        let inner = &*self.0;
        let Some((count, cheaper)) = inner.routing.shortlist() else { return peers };
        sort(cheaper, inner.own_ip(), &mut peers);
        join_all(peers.iter_mut().take(count).map(|peer| async move {
            let probe = round_trip(inner.transport.local_address, peer.addr);
            peer.rtt = timeout(inner.timers.measure, probe).await.ok().and_then(Result::ok);
            if let Some(rtt) = peer.rtt {
                self.record_round_trip(peer.addr, rtt);
            }
        }))
        .await;
        peers
    }
}

async fn round_trip(from: Option<IpAddr>, to: SocketAddr) -> io::Result<Duration> {
    let socket = if to.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    if let Some(ip) = from {
        socket.bind(SocketAddr::new(ip, 0))?;
    }
    let start = Instant::now();
    socket.connect(to).await?;
    Ok(start.elapsed())
}
