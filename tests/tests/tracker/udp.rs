//! The tracker over UDP.

use std::{
    net::{SocketAddr, UdpSocket},
    time::Duration,
};

use nearpeer_tests::{Server, eventually};
use nearpeer_wire::bittorrent::{
    Announce, Event,
    udp::{Action, Transaction},
};

use crate::http::{self, HASH, counted, unpack};

const FLAGS: [&str; 4] =
    ["--tracker", "--tracker-udp-listen=127.0.0.1:0", "--allow-private", "--workers=1"];
const TRANSACTION: Transaction = Transaction(0x0102_0304);
const LEECHER: Announce =
    Announce { hash: HASH, port: 7000, is_seed: false, event: Event::Started, want: None };

/// With one worker, so that answers come in the order of their requests.
fn start(more: &[&str]) -> (Server, SocketAddr) {
    let server = Server::start(&[&FLAGS, more].concat());
    let addr = server.udp_trackers(1)[0];
    (server, addr)
}

struct Client {
    socket: UdpSocket,
    connection_id: u64,
}

impl Client {
    /// Takes datagrams from `tracker` alone, as real clients do.
    fn new(source: &str, tracker: SocketAddr) -> Self {
        let socket = UdpSocket::bind((source, 0)).expect("bind");
        socket.connect(tracker).expect("connect");
        socket.set_read_timeout(Some(Duration::from_secs(30))).expect("set a time-out");
        Self { socket, connection_id: 0 }
    }

    fn connected(source: &str, tracker: SocketAddr) -> Self {
        let client = Self::new(source, tracker);
        let id = client.ask(Action::Connect, 0).try_into().expect("an id of 8 bytes");
        Self { connection_id: u64::from_be_bytes(id), ..client }
    }

    fn encode(&self, action: Action) -> Vec<u8> {
        action.encode(self.connection_id, TRANSACTION)
    }

    fn send(&self, datagram: &[u8]) {
        self.socket.send(datagram).expect("send");
    }

    /// The body of the next answer, which must be of this kind.
    #[track_caller]
    fn receive(&self, kind: u32) -> Vec<u8> {
        let mut answer = [0; 2048];
        let length = self.socket.recv(&mut answer).expect("an answer");
        let head = [kind.to_be_bytes(), TRANSACTION.0.to_be_bytes()].concat();
        assert_eq!(answer[..8], head, "{}", answer[..length].escape_ascii());
        answer[8..length].to_vec()
    }

    #[track_caller]
    fn ask(&self, action: Action, kind: u32) -> Vec<u8> {
        self.send(&self.encode(action));
        self.receive(kind)
    }

    /// The interval, the leechers and the seeds, and the peers.
    #[track_caller]
    fn announce(&self, announce: Announce) -> (Vec<u32>, Vec<String>) {
        let answer = self.ask(Action::Announce(announce), 1);
        let is_ipv4 = self.socket.local_addr().expect("an address").is_ipv4();
        (numbers(&answer[..12]), unpack(&answer[12..], if is_ipv4 { 6 } else { 18 }))
    }

    /// Seeds, completed downloads and leechers.
    #[track_caller]
    fn scrape(&self) -> Vec<u32> {
        numbers(&self.ask(Action::Scrape(&[HASH]), 2))
    }

    #[track_caller]
    fn refusal_of(&self, datagram: &[u8]) -> String {
        self.send(datagram);
        String::from_utf8(self.receive(3)).expect("a text")
    }

    fn has_no_answer(&self) -> bool {
        self.socket.set_nonblocking(true).expect("stop blocking");
        self.socket.recv(&mut [0; 16]).is_err()
    }
}

fn numbers(bytes: &[u8]) -> Vec<u32> {
    bytes.as_chunks().0.iter().copied().map(u32::from_be_bytes).collect()
}

#[test]
fn udp_and_http_share_their_swarms() {
    let (server, addr) = start(&[]);
    http::announce(&server, "left=0").source([127, 0, 0, 2]).send();
    let client = Client::connected("127.0.0.3", addr);
    assert_eq!(client.announce(LEECHER), (vec![1800, 1, 1], vec!["127.0.0.2:6881".to_owned()]));
    let answer = http::announce(&server, "left=0").source([127, 0, 0, 2]).send();
    assert_eq!(http::peers(&answer), ["127.0.0.3:7000"]);

    client.announce(Announce { is_seed: true, event: Event::Completed, ..LEECHER });
    assert_eq!(numbers(&client.ask(Action::Scrape(&[[1; 20], HASH]), 2)), [0, 0, 0, 2, 1, 0]);
    client.announce(Announce { event: Event::Stopped, ..LEECHER });
    assert_eq!(client.scrape(), [1, 1, 0]);
}

#[test]
fn libtorrents_pause_and_options_are_accepted_and_a_claimed_address_is_ignored() {
    let (_server, addr) = start(&[]);
    let client = Client::connected("127.0.0.2", addr);
    let mut datagram =
        client.encode(Action::Announce(Announce { event: Event::Paused, ..LEECHER }));
    datagram[84..88].copy_from_slice(&[127, 9, 9, 9]);
    datagram.extend(b"\x02\x09/announce");
    datagram.resize(3000, 1);
    client.send(&datagram);
    client.receive(1);
    assert_eq!(Client::connected("127.0.0.3", addr).announce(LEECHER).1, ["127.0.0.2:7000"]);
}

#[test]
fn an_id_proves_one_address_and_without_it_nothing_changes_or_is_amplified() {
    let (server, addr) = start(&["--tracker-rate-limit=2"]);
    let owner = Client::connected("127.0.0.2", addr);
    let log = server.log();
    let other = Client { connection_id: owner.connection_id, ..Client::new("127.0.0.3", addr) };
    for action in [Action::Announce(LEECHER), Action::Scrape(&[HASH])].repeat(3) {
        let request = other.encode(action);
        let reason = other.refusal_of(&request);
        assert!(reason.contains("connection id") && 8 + reason.len() <= request.len(), "{reason}");
    }
    for junk in [&[][..], &[0; 15], &[0; 16], &[0xff; 200]] {
        other.send(junk);
    }
    // Its allowance is untouched.
    assert_eq!(Client::connected("127.0.0.3", addr).scrape(), [0, 0, 0]);
    assert!(other.has_no_answer());
    eventually("the refusals are counted", || counted(&server, "tracker_udp", "rejected") == 10);
    assert_eq!(server.log(), log);

    let other_port =
        Client { connection_id: owner.connection_id, ..Client::new("127.0.0.2", addr) };
    assert_eq!(other_port.scrape(), [0, 0, 0]);
}

#[test]
fn a_bad_request_from_a_proved_address_is_told_why() {
    let (_server, addr) = start(&[]);
    let client = Client::connected("127.0.0.2", addr);
    let announce = client.encode(Action::Announce(LEECHER));
    let with_byte = |at: usize, byte| [&announce[..at], &[byte], &announce[at + 1..]].concat();
    for (datagram, cause) in [
        (announce[..97].to_vec(), "98 bytes"),
        (with_byte(83, 5), "event"),
        (with_byte(11, 7), "no connect, announce or scrape"),
        (client.encode(Action::Scrape(&[])), "must name a hash"),
    ] {
        let reason = client.refusal_of(&datagram);
        assert!(reason.contains(cause), "{reason}");
    }
    assert_eq!(client.scrape(), [0, 0, 0]);
}

#[test]
fn a_blocked_address_gets_nothing_and_a_hasty_one_an_error() {
    let program = Server::program(&FLAGS).args(&["--blocklist=blocked", "--tracker-rate-limit=2"]);
    let server = Server::launch(program.file("blocked", "127.0.0.2")).unwrap();
    let addr = server.udp_trackers(1)[0];
    let blocked = Client::new("127.0.0.2", addr);
    blocked.send(&blocked.encode(Action::Connect));
    let hasty = Client::connected("127.0.0.3", addr);
    assert!(blocked.has_no_answer());

    hasty.announce(LEECHER);
    http::announce(&server, "").source([127, 0, 0, 3]).send();
    assert!(hasty.refusal_of(&hasty.encode(Action::Scrape(&[HASH]))).contains("too many requests"));
}

#[test]
fn a_client_may_announce_five_thousand_torrents_at_once() {
    let (_server, addr) = start(&[]);
    let client = Client::connected("127.0.0.2", addr);
    for batch in 0..100 {
        for torrent in 0..50 {
            let mut hash = HASH;
            hash[..2].copy_from_slice(&[batch, torrent]);
            client.send(&client.encode(Action::Announce(Announce { hash, ..LEECHER })));
        }
        (0..50).for_each(|_| assert_eq!(numbers(&client.receive(1)), [1800, 1, 0]));
    }
}

#[test]
fn an_answer_has_the_requests_family_and_fits_any_link() {
    let (server, _) = start(&[
        "--tracker-udp-listen=[::1]:0",
        "--trusted-proxy=127.0.0.1",
        "--tracker-max-peers=200",
    ]);
    for n in 1..=210 {
        http::announce(&server, "").forwarded_for(format!("fd00:{n}::1")).send();
        http::announce(&server, "").forwarded_for(format!("10.{n}.0.1")).send();
    }
    let trackers = server.udp_trackers(2);
    for (source, tracker, count, prefix) in
        [("127.0.0.2", trackers[0], 200, "10."), ("::1", trackers[1], 67, "[fd00:")]
    {
        let greedy = Announce { want: Some(1000), ..LEECHER };
        let (_, peers) = Client::connected(source, tracker).announce(greedy);
        assert_eq!(peers.len(), count);
        assert!(peers.iter().all(|peer| peer.starts_with(prefix)), "{peers:?}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_wildcard_answers_each_datagram_of_a_batch_from_the_address_that_was_asked() {
    for (listen, addresses) in [
        ("--tracker-udp-listen=0.0.0.0:0", ["127.0.0.5", "127.8.8.8", "127.8.8.8"]),
        ("--tracker-udp-listen=[::]:0", ["::1", "127.0.0.5", "127.8.8.8"]),
    ] {
        let server = Server::start(&["--tracker", "--workers=1", listen]);
        let port = server.udp_trackers(1)[0].port();
        let clients = addresses.map(|address| {
            let asked = SocketAddr::new(address.parse().unwrap(), port);
            Client::connected(if asked.is_ipv4() { "127.0.0.1" } else { "::1" }, asked)
        });
        // The datagrams pile up meanwhile, and among them are some that get no answer.
        server.signal("STOP");
        for client in clients.iter().cycle().take(60) {
            client.send(&client.encode(Action::Scrape(&[HASH])));
            client.send(b"junk");
        }
        server.signal("CONT");
        for client in clients.iter().cycle().take(60) {
            assert_eq!(numbers(&client.receive(2)), [0, 0, 0]);
        }
    }
}

#[test]
fn the_udp_tracker_needs_the_tracker() {
    let error = Server::launch(Server::program(&["--tracker-udp-listen=127.0.0.1:0"])).unwrap_err();
    assert!(format!("{error:#}").contains("--tracker-udp-listen needs --tracker"), "{error:#}");
}
