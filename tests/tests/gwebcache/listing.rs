//! What is kept out of the lists: other networks' programs, and the cache itself.

use nearpeer_tests::{Program, eventually};

use crate::*;

#[test]
fn programs_of_other_networks_stay_out_of_gnutella() {
    let server = cache(&["--network=gnutella", "--network=mute"]);
    let from = |ip, agent, query: &str| {
        send(server.get(&format!("/?{query}")).forwarded_for(ip).header("User-Agent", agent))
    };
    from(BERLIN, "MUTE", &format!("ip={BERLIN}:4900&client=MUTE&version=0.5"));
    from(MUNICH, "Mutella-0.4.5", &format!("ip={MUNICH}:6346&client=MUTE&version=0.4.5"));
    let foxy = from(TOKYO, "Foxy", &format!("update=1&ip={TOKYO}:1&client=FOXY"));
    assert_eq!(foxy, ["I|net-not-supported"]);
    assert_eq!(from(SYDNEY, "", "hostfile=1&client=mute0.5"), [format!("{BERLIN}:4900")]);
    assert_eq!(from(SYDNEY, "Mutella", "hostfile=1&client=MUTE"), [format!("{MUNICH}:6346")]);
    assert_eq!(server.count("gnutella"), 1);
}

#[test]
fn the_cache_is_neither_a_peer_nor_another_cache() {
    let server = cache(&["--public-address", BERLIN, "--cache", "http://www.gwc.example.org/"]);
    let port = server.addr().port();
    let reply = ask(&server, BERLIN, &format!("ip={BERLIN}:{port}"));
    assert!(reply[1].contains("own address"), "{reply:?}");

    let neighbour = "http://gwc.example.org:81/";
    let file = format!(
        "{BERLIN}:{port}\n{BERLIN}:80\n{BERLIN}:6346\nhttp://{BERLIN}/\nhttp://127.0.0.1:{port}/\n\
         http://GWC.example.org:80/gwc.php\nhttp://second.example/gwc.php\n{neighbour}\n"
    );
    let import = ["import", "input", "--network=gnutella", "--database", &server.database()];
    Program::new(&import).file("input", file).run_to_end().unwrap();
    eventually("the import has arrived", || server.count("gnutella") > 0);
    let reply = send(server.get("/?get=1").forwarded_for(TOKYO).header("Host", "second.example"));
    assert_eq!(listed(&reply, "H|"), [format!("{BERLIN}:6346")]);
    assert_eq!(listed(&reply, "U|"), [OWN_URL, neighbour]);
}
