//! Announces over UDP from each peer's own address, through one socket, and checks every answer.

use std::{
    io::IoSlice,
    net::{Ipv4Addr, SocketAddr, UdpSocket},
    ops::Range,
    os::fd::AsRawFd,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use nearpeer_wire::bittorrent::{
    Announce, Event,
    udp::{Action, Transaction},
};
use nix::{
    libc::{in_addr, in_pktinfo},
    sys::socket::{ControlMessage, MsgFlags, SockaddrStorage, sendmsg},
};
use socket2::{Domain, Socket, Type};

use super::crowd::Crowd;

/// So many requests are sent before their answers are read.
const WINDOW: usize = 64;
/// The same while the peers join, which is not timed. A socket's default buffer still holds them.
const JOINING_WINDOW: usize = 160;
const ANSWER_WAIT: Duration = Duration::from_secs(20);

pub struct Announcer<'a> {
    socket: UdpSocket,
    to: SockaddrStorage,
    crowd: &'a Crowd,
    connection_ids: Vec<u64>,
    /// The first peer of the next window.
    turn: usize,
}

impl<'a> Announcer<'a> {
    /// Has every peer connect and join.
    pub fn fill(to: SocketAddr, crowd: &'a Crowd) -> Result<Self> {
        // A wildcard takes the answers to all the addresses, and the device keeps it to loopback.
        let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
        socket.bind_device(Some(b"lo"))?;
        socket.bind(&SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0)).into())?;
        socket.set_read_timeout(Some(ANSWER_WAIT))?;
        let connection_ids = vec![0; crowd.peers.len()];
        let mut this =
            Self { socket: socket.into(), to: to.into(), crowd, connection_ids, turn: 0 };
        for _ in 0..crowd.peers.len().div_ceil(JOINING_WINDOW) {
            let window = this.next_window(JOINING_WINDOW);
            for (peer, id) in this.exchange(window.clone(), 0, |_| Action::Connect)? {
                let id = id.try_into().ok().context("a connection id is not 8 bytes long")?;
                this.connection_ids[peer] = u64::from_be_bytes(id);
            }
            let join = |announce| Announce { event: Event::Started, want: Some(1), ..announce };
            this.exchange(window, 1, |announce| Action::Announce(join(announce)))?;
        }
        Ok(this)
    }

    /// Has the peers announce again, one after another, for `time`. Returns the number of answers.
    pub fn run(&mut self, time: Duration) -> Result<usize> {
        let (end, mut answers) = (Instant::now() + time, 0);
        while Instant::now() < end {
            let window = self.next_window(WINDOW);
            for (peer, answer) in self.exchange(window, 1, Action::Announce)? {
                let (listed, due) =
                    (answer.len().saturating_sub(12) / 6, self.crowd.peers[peer].due);
                ensure!(listed >= due, "an answer lists {listed} peers, and {due} are due");
                answers += 1;
            }
        }
        Ok(answers)
    }

    fn next_window(&mut self, size: usize) -> Range<usize> {
        let window = self.turn..self.crowd.peers.len().min(self.turn + size);
        self.turn = window.end % self.crowd.peers.len();
        window
    }

    /// Sends each peer's request, and returns the bodies of the answers, which must be of `kind`.
    fn exchange(
        &self,
        peers: Range<usize>,
        kind: u32,
        request: impl Fn(Announce) -> Action<'static>,
    ) -> Result<Vec<(usize, Vec<u8>)>> {
        for number in peers.clone() {
            let (peer, transaction) = (&self.crowd.peers[number], Transaction(number as u32));
            self.send(
                peer.ip,
                &request(peer.announce).encode(self.connection_ids[number], transaction),
            )?;
        }
        let mut buffer = [0; 2048];
        let receive = |_| {
            let length = self.socket.recv(&mut buffer).context("an answer did not come")?;
            let answer = &buffer[..length];
            let body = answer.strip_prefix(&kind.to_be_bytes()).and_then(<[u8]>::split_first_chunk);
            let (number, body) =
                body.with_context(|| format!("refused: {}", answer.escape_ascii()))?;
            let number = u32::from_be_bytes(*number) as usize;
            ensure!(peers.contains(&number), "an answer belongs to no request");
            Ok((number, body.to_vec()))
        };
        peers.clone().map(receive).collect()
    }

    fn send(&self, from: Ipv4Addr, datagram: &[u8]) -> Result<()> {
        let source = in_pktinfo {
            ipi_ifindex: 0,
            ipi_spec_dst: in_addr { s_addr: u32::from_ne_bytes(from.octets()) },
            ipi_addr: in_addr { s_addr: 0 },
        };
        let (parts, control) =
            ([IoSlice::new(datagram)], [ControlMessage::Ipv4PacketInfo(&source)]);
        sendmsg(self.socket.as_raw_fd(), &parts, &control, MsgFlags::empty(), Some(&self.to))?;
        Ok(())
    }
}
