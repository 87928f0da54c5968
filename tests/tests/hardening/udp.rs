use std::{net::UdpSocket, time::Duration};

use nearpeer_client::Bootstrap;
use nearpeer_tests::Server;
use nearpeer_wire::{api::Family, uhc::Ping};

use crate::sockets::announced;

fn udp_address(server: &Server) -> String {
    announced(server, "udp://").replace("udp://", "")
}

#[test]
fn the_library_gets_near_hosts_and_all_of_a_private_subnet() {
    let server = Server::behind_proxy(&["--udp-listen=127.0.0.1:0", "--allow-private"]);
    for ip in ["10.0.0.1", "127.9.0.1", "127.5.5.1", "127.5.5.2", "127.5.5.3", "127.5.6.1"] {
        server.join(ip, 1, 0.5);
    }
    let client = Bootstrap::builder("gnutella")
        .allow_private(true)
        .local_address([127, 5, 5, 9].into())
        .build()
        .unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let peers = runtime.block_on(client.neighbours_by_udp(&udp_address(&server))).unwrap();
    let mut subnets: Vec<_> = peers
        .iter()
        .map(|peer| peer.addr.to_string().rsplit_once('.').unwrap().0.to_owned())
        .collect();
    assert_eq!(subnets[0], "127.5.5");
    subnets.sort();
    assert_eq!(subnets, ["10.0.0", "127.5.5", "127.5.5", "127.5.5", "127.5.6", "127.9.0"]);
    assert_eq!(client.own_ip(), Some([127, 5, 5, 9].into()));
}

#[test]
fn a_source_gets_ten_pongs_and_others_still_get_theirs() {
    let server = Server::start(&["--udp-listen=127.0.0.1:0"]);
    let (ping, mut request) =
        (Ping { guid: [1; 16], family: Family::Ipv4, wants_address: false }, Vec::new());
    ping.encode(&mut request);
    let send = |source: &str, pings| {
        let socket = UdpSocket::bind((source, 0)).unwrap();
        socket.connect(udp_address(&server)).unwrap();
        socket.send(b"no ping").unwrap();
        (0..pings).for_each(|_| _ = socket.send(&request).unwrap());
        socket
    };
    let (flooder, other, mut reply) = (send("127.0.0.2", 50), send("127.0.0.3", 1), [0; 2048]);
    other.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    let length = other.recv(&mut reply).unwrap();
    assert_eq!(ping.read_answer(&reply[..length]), Some((vec![], None)));
    // One thread answers in order, so the flooder has all that it will get.
    flooder.set_nonblocking(true).unwrap();
    assert_eq!(std::iter::from_fn(|| flooder.recv(&mut reply).ok()).count(), 10);
}

#[cfg(target_os = "linux")]
#[test]
fn a_wildcard_socket_answers_from_the_address_that_was_asked_and_names_it() {
    use std::net::{IpAddr, SocketAddr};

    /// After the Gnutella header and the port.
    const PONG_ADDRESS: std::ops::Range<usize> = 25..29;
    let (ping, mut request) =
        (Ping { guid: [1; 16], family: Family::Ipv4, wants_address: false }, Vec::new());
    ping.encode(&mut request);
    for (listen, addresses) in [
        ("--udp-listen=0.0.0.0:0", ["127.0.0.5", "127.8.8.8", "127.0.0.1"]),
        ("--udp-listen=[::]:0", ["127.0.0.5", "::1", "127.8.8.8"]),
    ] {
        let server = Server::start(&[listen, "--public-url=http://gwc.example.org/"]);
        let port = udp_address(&server).parse::<SocketAddr>().unwrap().port();
        for address in addresses {
            let asked = SocketAddr::new(address.parse().unwrap(), port);
            let socket = UdpSocket::bind(if asked.is_ipv4() { "127.0.0.1:0" } else { "[::1]:0" });
            let (socket, mut reply) = (socket.unwrap(), [0; 2048]);
            socket.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
            socket.send_to(&request, asked).unwrap();
            let (length, from) = socket.recv_from(&mut reply).unwrap();
            assert_eq!(from, asked, "{listen}");
            if let IpAddr::V4(ip) = asked.ip() {
                assert_eq!(reply[PONG_ADDRESS], ip.octets(), "{listen}");
            }
            // The address may be one behind NAT, so the name must stay.
            assert!(String::from_utf8_lossy(&reply[..length]).contains("gwc.example.org"));
        }
    }
}
