use std::net::{Ipv6Addr, SocketAddr};

use nearpeer_client::Bootstrap;
use nearpeer_tests::{Request, Server, eventually};

pub fn announced(server: &Server, start: &str) -> String {
    let find =
        || server.stdout().lines().find_map(|line| Some(line[line.find(start)?..].to_owned()));
    eventually("it says where it listens", || find().is_some());
    find().unwrap()
}

#[test]
fn an_ipv6_socket_serves_both_families() {
    // The mapped loopback address takes the dual-stack path, and stays off other interfaces.
    let server = Server::start(&["--listen=[::ffff:127.0.0.1]:0", "--listen=[::1]:0"]);
    let port =
        |start| announced(&server, start).rsplit(':').next().unwrap().parse::<u16>().unwrap();
    let you = |addr: SocketAddr| {
        Request::new(addr, "GET", "/v1/networks/gnutella/peers").send().ok_json()["you"]["ip"]
            .clone()
    };
    assert_eq!(you(([127, 0, 0, 1], port("http://[::ffff")).into()), "127.0.0.1");
    assert_eq!(you((Ipv6Addr::LOCALHOST, port("http://[::1]")).into()), "::1");
}

#[test]
fn tls_is_served_and_sighup_changes_the_certificate() {
    let [old, new] =
        [(); 2].map(|()| rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap());
    let program = Server::program(&[
        "--tls-listen=127.0.0.1:0",
        "--tls-cert=cert",
        "--tls-key=key",
        "--no-rate-limit",
    ]);
    let server = Server::launch(
        program.file("cert", old.cert.pem()).file("key", old.signing_key.serialize_pem()),
    )
    .unwrap();
    let (url, runtime) = (
        announced(&server, "https://"),
        tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap(),
    );
    let answers = |root: String| {
        let client =
            Bootstrap::builder("gnutella").cache(&url).root_certificate(root).build().unwrap();
        runtime.block_on(client.ask()).is_ok()
    };
    assert!(answers(old.cert.pem()) && !answers(new.cert.pem()));
    std::fs::write(server.folder().join("cert"), new.cert.pem()).unwrap();
    server.signal("HUP");
    eventually("the mismatch is reported", || server.log().contains("kept the old"));
    assert!(answers(old.cert.pem()));
    std::fs::write(server.folder().join("key"), new.signing_key.serialize_pem()).unwrap();
    server.signal("HUP");
    eventually("the new one is served", || answers(new.cert.pem()));
}
