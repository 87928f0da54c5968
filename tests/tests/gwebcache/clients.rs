//! Each client's own queries, and the rules by which it keeps or drops a cache.

use std::net::SocketAddrV4;

use nearpeer_tests::send_raw;

use crate::*;

const SHAREAZA_FLAGS: &str = "getleaves=1&getnetworks=1&getclusters=0&getvendors=1&getuptime=1";

/// Gets as Shareaza does, and fails where Shareaza would count a failure.
fn shareaza_get(server: &Server, net: &str) -> Vec<String> {
    let start = match net {
        "gnutella2" => "ping=1&pv=4&client=RAZA2.7.10.2",
        _ => "client=RAZA&version=2.7.10.2",
    };
    let reply =
        ask(server, MUNICH, &format!("get=1&hostfile=1&net={net}&{start}&{SHAREAZA_FLAGS}"));
    for line in &reply {
        match line.split('|').collect::<Vec<_>>()[..] {
            ["I", "pong", _, networks] => {
                assert!(net == "gnutella2" && networks.split('-').any(|name| name == net));
            }
            ["I", "networks", ref networks @ ..] => assert!(networks.contains(&net)),
            ["I", "access", "period", seconds] => assert!(seconds.parse::<u32>().is_ok()),
            ["I", "NO-HOSTS"] | ["U", _, _] => {}
            ["H", addr, age, ref more @ ..] => {
                assert!(addr.parse::<SocketAddrV4>().is_ok_and(|addr| addr.port() != 0), "{line}");
                assert!(age.parse::<u32>().is_ok(), "{line}");
                for (at, range) in [(1, 0..=2047), (3, 61..=31_535_999), (4, 0..=2047)] {
                    let field = more.get(at).filter(|field| !field.is_empty());
                    assert!(field.is_none_or(|n| n.parse().is_ok_and(|n| range.contains(&n))));
                }
                assert_ne!(more.get(2), Some(&"FOXY"));
            }
            _ => panic!("Shareaza would not expect {line}"),
        }
    }
    assert!(!after(&reply, "U|http://").is_empty(), "{reply:?}");
    reply
}

#[test]
fn shareaza_keeps_an_empty_cache_on_both_networks() {
    let server = cache(&[]);
    for net in ["gnutella", "gnutella2", "gnutella2"] {
        let reply = shareaza_get(&server, net);
        assert_eq!((listed(&reply, "H|"), listed(&reply, "U|")), (vec![], vec![OWN_URL]));
    }
}

#[test]
fn shareaza_hubs_are_listed_with_their_details_even_after_a_restart() {
    let mut server = cache(&[]);
    let update = format!(
        "ip={BERLIN}:6346&x.leaves=25&uptime=7300&x.max=300&update=1&net=gnutella2&client=RAZA2.7"
    );
    for _ in 0..2 {
        let reply = ask(&server, BERLIN, &update);
        assert_eq!(reply, ["I|access|period|1800", "I|update|period|3600", "I|update|OK"]);
    }
    server.restart();
    let reply = shareaza_get(&server, "gnutella2");
    let hosts = after(&reply, "H|");
    assert!(hosts.len() == 1 && hosts[0].ends_with("||25|RAZA|7300"), "{hosts:?}");
    assert!(listed(&shareaza_get(&server, "gnutella"), "H|").is_empty());
}

#[test]
fn one_peers_odd_update_does_not_make_shareaza_drop_the_cache() {
    let server = cache(&[]);
    let odd = "client=FOXY&x.leaves=5000&uptime=5&cluster=a%0D%0AI%7Cforce%7Cremove";
    ask(&server, BERLIN, &format!("update=1&net=gnutella2&ip={BERLIN}:6346&{odd}"));
    assert_eq!(listed(&shareaza_get(&server, "gnutella2"), "H|"), [format!("{BERLIN}:6346")]);
}

#[test]
fn gtk_gnutella_gets_whole_lines_and_a_closed_connection() {
    let server = cache(&[]);
    announce(&server, BERLIN, "gnutella2");
    let request = "GET /?get=1&net=gnutella2&client=GTKG1.2.3 HTTP/1.1\r\nHost: gwc.example.org\r\n\
                   Accept-Encoding: deflate\r\nConnection: close\r\n\r\n";
    let reply = lines(&send_raw(server.addr(), request.as_bytes()).unwrap());
    assert_eq!(listed(&reply, "H|"), [format!("{BERLIN}:6346")]);
    assert_eq!(after(&reply, "U|"), [format!("{OWN_URL}|0")]);
}

#[test]
fn gtk_gnutella_gets_a_plain_list_of_gnutella_hosts() {
    let server = cache(&[]);
    announce(&server, BERLIN, "gnutella");
    announce(&server, TOKYO, "gnutella2");
    server.join(BERLIN_V6, 6346, 0.5);
    assert_eq!(send(server.get("/list4").forwarded_for(MUNICH)), [format!("{BERLIN}:6346")]);
}

#[test]
fn gnutellabun_finds_its_verdict_in_the_last_update_line() {
    let server = cache(&[]);
    let query = format!(
        "update=1&spec=2&ping=1&client=GBUN&version=GnutellaBun%2F1.0.0&ip={BERLIN}%3A6346\
         &url=http%3A%2F%2Fgwc.example.org%2F&x_leaves=3&x_max=30&uptime=300"
    );
    let reply = ask(&server, BERLIN, &query);
    assert!(reply[0].starts_with("I|pong|nearpeer "));
    assert_eq!(after(&reply, "I|update|").last(), Some(&"OK"));
    assert_eq!(server.count("gnutella"), 1);
    let reply = ask(&server, MUNICH, "get=1&net=gnutella&ping=1&client=GBUN");
    assert!(after(&reply, "I|update").is_empty());
}

#[test]
fn wireshare_gets_twenty_hosts_and_no_comma() {
    let server = cache(&[]);
    for n in 1..=30 {
        let ip = format!("141.{n}.1.1");
        ask(&server, &ip, &format!("update=1&ip={ip}%3A6346&client=WSHR&cluster=a,b&x_leaves=1"));
    }
    let reply = ask(&server, MUNICH, "get=1&net=gnutella&client=WSHR&version=6.0.3");
    assert_eq!(listed(&reply, "H|").len(), 20);
    assert!(!reply.concat().contains(','));
}

#[test]
fn phex_gift_and_mldonkey_get_bare_lines() {
    let server = cache(&["--cache", "http://other.example.net/gwc.php"]);
    let phex = |ip, query: &str| ask(&server, ip, &format!("{query}&client=PHEX&version=3.4.2"));
    assert_eq!(phex(BERLIN, "ping=1"), [concat!("PONG nearpeer ", env!("CARGO_PKG_VERSION"))]);
    assert!(phex(BERLIN, "hostfile=1").is_empty());
    assert_eq!(phex(BERLIN, &format!("ip={BERLIN}:6346")), ["OK"]);
    assert_eq!(phex(MUNICH, "hostfile=1"), [format!("{BERLIN}:6346")]);
    assert_eq!(phex(MUNICH, "urlfile=1"), [OWN_URL, "http://other.example.net/gwc.php"]);
}

#[test]
fn both_specs_list_the_nearest_host_first() {
    let server = cache(&[]);
    for ip in [SYDNEY, BERLIN, TOKYO] {
        announce(&server, ip, "gnutella");
    }
    for (caller, nearest) in [(MUNICH, BERLIN), ("133.11.9.9", TOKYO)] {
        let nearest = format!("{nearest}:6346");
        assert_eq!(ask(&server, caller, "hostfile=1")[0], nearest);
        assert_eq!(listed(&ask(&server, caller, "get=1"), "H|")[0], nearest);
    }
}
