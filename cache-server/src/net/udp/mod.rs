//! UDP sockets, and threads that answer the datagrams on them a batch at a time.

#[cfg_attr(not(target_os = "linux"), path = "batches_portable.rs")]
mod batches;
#[cfg(target_os = "linux")]
mod local;

use std::{
    io,
    net::{IpAddr, SocketAddr, UdpSocket},
    sync::Arc,
    time::Instant,
};

use socket2::{Domain, Socket, Type};

use self::batches::Batches;
use crate::metrics::{Metrics, Outcome};

/// Holds the burst of a client that announces thousands of torrents. The system may grant less.
const RECEIVE_BUFFER_BYTES: usize = 4 << 20;

pub fn bind(addr: SocketAddr, dual_stack: bool) -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::for_address(addr), Type::DGRAM, None)?;
    if addr.is_ipv6() {
        socket.set_only_v6(!dual_stack)?;
    }
    // Some systems refuse a size over their limit, and then the default must do.
    let _ = socket.set_recv_buffer_size(RECEIVE_BUFFER_BYTES);
    if is_wildcard(addr) {
        batches::prepare_wildcard(&socket, addr)?;
    }
    socket.bind(&addr.into())?;
    Ok(socket.into())
}

fn is_wildcard(addr: SocketAddr) -> bool {
    addr.ip().to_canonical().is_unspecified()
}

/// A datagram that has arrived. Its source may be forged.
pub struct Datagram<'a> {
    pub bytes: &'a [u8],
    pub from: SocketAddr,
    /// The address that it was sent to, if the socket has several and the system tells.
    pub to: Option<IpAddr>,
    pub received: Instant,
}

/// What a thread serves.
pub trait Responder: Send + 'static {
    /// Longer datagrams are cut to this.
    const MAX_REQUEST_BYTES: usize;

    /// Writes into the empty `reply` what is to be sent back from the address that was asked, if anything.
    fn answer(&mut self, request: &Datagram, reply: &mut Vec<u8>) -> Outcome;

    /// Counts a request, once its reply has been sent.
    fn record(&self, outcome: Outcome, began: Option<Instant>);
}

/// One place in a batch.
struct Exchange {
    reply: Vec<u8>,
    outcome: Outcome,
    began: Option<Instant>,
}

/// Starts a thread that answers on `socket` until the process ends. Several may share a socket.
pub fn serve<R: Responder>(socket: Arc<UdpSocket>, mut responder: R) -> io::Result<()> {
    let bound = socket.local_addr()?;
    let work = move || {
        let mut batches = Batches::new(socket, bound, R::MAX_REQUEST_BYTES);
        let unused = || Exchange { reply: Vec::new(), outcome: Outcome::Ok, began: None };
        let mut exchanges: Vec<_> = std::iter::repeat_with(unused).take(batches::SIZE).collect();
        loop {
            let Ok(count) = batches.receive() else { continue };
            let exchanges = &mut exchanges[..count];
            for (request, exchange) in batches.datagrams().zip(exchanges.iter_mut()) {
                exchange.began = Metrics::begin();
                exchange.reply.clear();
                // No reply can reach port 0.
                exchange.outcome = match request.from.port() {
                    0 => Outcome::Rejected,
                    _ => responder.answer(&request, &mut exchange.reply),
                };
            }
            batches.reply(exchanges);
            for exchange in exchanges {
                responder.record(exchange.outcome, exchange.began);
            }
        }
    };
    std::thread::Builder::new().name("udp".into()).spawn(work)?;
    Ok(())
}
