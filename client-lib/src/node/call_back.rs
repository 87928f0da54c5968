//! Calls a neighbour that wants to know whether it can be reached.

use std::{
    collections::VecDeque,
    net::{IpAddr, SocketAddr},
    time::{Duration, Instant},
};

use nearpeer_wire::gnutella::{Handshake, Offer};
use tokio::{io::AsyncWriteExt, time::timeout};

use super::{connection::connect, transport::Reader};

/// Allows for two lost SYNs.
const CALL_TIMEOUT: Duration = Duration::from_secs(5);
const WINDOW: Duration = Duration::from_secs(60);
const CALLS_PER_WINDOW: usize = 60;
const CALLS_PER_ADDRESS: usize = 8;

/// The calls of the last minute.
#[derive(Default)]
pub(super) struct CallLimit(VecDeque<(Instant, IpAddr)>);

impl CallLimit {
    /// Returns true if the call may be made, and counts it.
    pub(super) fn admit(&mut self, now: Instant, ip: IpAddr) -> bool {
        self.0.retain(|(at, _)| now < *at + WINDOW);
        let same_address = self.0.iter().filter(|(_, other)| *other == ip).count();
        let has_room = self.0.len() < CALLS_PER_WINDOW && same_address < CALLS_PER_ADDRESS;
        if has_room {
            self.0.push_back((now, ip));
        }
        has_room
    }
}

/// Begins a handshake, which tells the neighbour who calls, and hangs up after the reply.
pub(super) async fn call(source: Option<IpAddr>, addr: SocketAddr, offer: Offer) {
    let mut block = Vec::new();
    Handshake { offer: Some(offer), ..Handshake::default() }.encode(&mut block);
    let attempt = async {
        let mut stream = connect(source, addr).await.ok()?;
        stream.write_all(&block).await.ok()?;
        Reader::new(stream).handshake().await.ok()
    };
    let _ = timeout(CALL_TIMEOUT, attempt).await;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn calls_are_limited_for_each_address_and_in_all() {
        let (mut limit, now) = (CallLimit::default(), Instant::now());
        let ip = |host: u8| IpAddr::from([10, 0, 0, host]);
        assert_eq!((0..99).filter(|_| limit.admit(now, ip(0))).count(), CALLS_PER_ADDRESS);
        let others = (1..99).filter(|host| limit.admit(now, ip(*host))).count();
        assert_eq!(others, CALLS_PER_WINDOW - CALLS_PER_ADDRESS);
        assert!(limit.admit(now + WINDOW, ip(0)));
    }
}
