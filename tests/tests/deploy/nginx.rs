use std::{
    env, fs,
    io::ErrorKind,
    net::{SocketAddr, TcpListener},
    process::{Child, Command},
};

use nearpeer_tests::{
    Request, Response, Server, eventually, send_raw,
    websocket::{WebSocket, announce, answer},
};
use serde_json::json;
use tempfile::TempDir;

use crate::replaced;

/// One nginx process with the shipped snippet, on a loopback port. Killed when dropped.
struct Nginx {
    process: Child,
    addr: SocketAddr,
    _folder: TempDir,
}

impl Nginx {
    fn before(server: &Server) -> Option<Self> {
        // No other test binds this address, so the port stays free until nginx takes it.
        let addr = TcpListener::bind("127.0.80.80:0").and_then(|free| free.local_addr());
        let addr = addr.expect("find a free port");
        let snippet = replaced(
            include_str!("../../../deploy/nginx.conf"),
            &[
                ("127.0.0.1:8080", &server.addr().to_string()),
                ("listen 80;", &format!("listen {addr};")),
                ("listen [::]:80;", ""),
            ],
        );
        let spools = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path {kind};"))
            .concat();
        // Debian turns gzip on, and the snippet must undo even an eager setting.
        let settings = format!(
            "daemon off; master_process off; pid nginx.pid; events {{}}
             http {{ {spools} gzip on; gzip_types *; gzip_min_length 1;\n{snippet} }}"
        );
        let folder = TempDir::new().expect("create a temporary folder");
        fs::write(folder.path().join("nginx.conf"), settings).expect("write nginx.conf");
        let started = Command::new("nginx")
            .env("PATH", env::var("PATH").unwrap_or_default() + ":/usr/sbin")
            .args(["-e", "stderr", "-c", "nginx.conf", "-p"])
            .arg(folder.path())
            .spawn();
        if started.as_ref().is_err_and(|error| error.kind() == ErrorKind::NotFound) {
            assert!(env::var_os("CI").is_none(), "nginx is not installed");
            eprintln!("skipped: nginx is not installed");
            return None;
        }
        let mut nginx = Self { process: started.expect("start nginx"), addr, _folder: folder };
        eventually("nginx answers", || {
            assert_eq!(nginx.process.try_wait().expect("ask for its status"), None, "nginx ended");
            nginx.get("/healthz").try_send().is_ok()
        });
        Some(nginx)
    }

    fn get(&self, target: &str) -> Request {
        Request::new(self.addr, "GET", target).header("Accept-Encoding", "gzip")
    }
}

impl Drop for Nginx {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

/// The body of a reply that the oldest client can read.
#[track_caller]
fn plain(reply: Response) -> String {
    assert_eq!(reply.status, 200, "{reply:?}");
    assert!(reply.header("Server").is_some_and(|name| name.starts_with("nginx")), "{reply:?}");
    assert!(reply.header("Content-Length").is_some(), "{reply:?}");
    for name in ["Transfer-Encoding", "Content-Encoding", "Location"] {
        assert_eq!(reply.header(name), None, "{reply:?}");
    }
    reply.text
}

#[test]
fn behind_nginx_peers_are_known_by_their_own_address() {
    let server = Server::start(&["--trusted-proxy", "127.0.0.1", "--allow-private"]);
    let Some(nginx) = Nginx::before(&server) else { return };
    let forged = "198.51.100.9";

    let join = Request::join(nginx.addr, "gnutella", &json!({"port": 6346}));
    let joined = join.source([127, 0, 2, 1]).forwarded_for(forged).send().ok_json();
    assert_eq!((&joined["you"]["ip"], &joined["stored"]), (&json!("127.0.2.1"), &json!(true)));

    let update = |source: [u8; 4], claimed: &str| {
        let request = nginx.get(&format!("/gwc.php?ip={claimed}:6347&client=TEST&version=1"));
        plain(request.source(source).forwarded_for(forged).send())
    };
    assert_eq!(update([127, 0, 3, 1], "127.0.3.1").trim(), "OK");
    assert!(update([127, 0, 4, 1], forged).contains("WARNING"));

    let spec_2 = nginx.get("/?get=1&net=gnutella&client=TEST&version=1").source([127, 0, 5, 1]);
    let spec_2 = plain(spec_2.header("Host", "gwc.example.org").send());
    for line in ["H|127.0.2.1:6346|", "H|127.0.3.1:6347|", "U|http://gwc.example.org"] {
        assert!(spec_2.contains(line), "{spec_2}");
    }

    // HTTP/1.0 with no Host header.
    let spec_1 = send_raw(nginx.addr, b"GET /?hostfile=1&client=TEST&version=1 HTTP/1.0\r\n\r\n");
    let spec_1 = plain(spec_1.expect("a reply"));
    let mut hosts: Vec<_> = spec_1.lines().collect();
    hosts.sort_unstable();
    assert_eq!(hosts, ["127.0.2.1:6346", "127.0.3.1:6347"]);

    assert_eq!(server.get("/metrics").send().status, 200);
    assert_eq!(nginx.get("/metrics").send().status, 404);
}

#[test]
fn behind_nginx_own_and_allowed_pages_can_write_and_others_cannot() {
    let allowed = "https://app.example.org";
    let flags = ["--trusted-proxy", "127.0.0.1", "--allow-private", "--allow-origin", allowed];
    let server = Server::start(&flags);
    let Some(nginx) = Nginx::before(&server) else { return };
    let join = |origin| {
        let join = Request::join(nginx.addr, "gnutella", &json!({"port": 6346}));
        join.source([127, 0, 2, 1])
            .header("Host", "gwc.example.org")
            .header("Origin", origin)
            .send()
    };

    assert_eq!(join("http://other.example").status, 403);
    // All that is left of a browser's marks when a page has emptied the headers that it can.
    let update = nginx.get("/?ip=127.0.2.1:6346").source([127, 0, 2, 1]);
    let update = update.header("User-Agent", "Mozilla/5.0 (X11) Gecko/20100101 Firefox/140.0");
    assert_eq!(update.header("Accept-Language", "").send().status, 403);
    assert_eq!(server.count("gnutella"), 0);

    assert_eq!(join("http://gwc.example.org").ok_json()["stored"], true);
    assert_eq!(join(allowed).header("Access-Control-Allow-Origin"), Some(allowed));
}

#[test]
fn behind_nginx_browsers_meet_and_are_known_by_their_own_address() {
    let flags = ["--tracker", "--tracker-websockets-per-address=1", "--allow-private"];
    let server = Server::start(&[&flags[..], &["--trusted-proxy", "127.0.0.1"]].concat());
    // Starting it leaves a used connection to nearpeer, which nginx takes for the first upgrade.
    let Some(nginx) = Nginx::before(&server) else { return };
    let connect = |host| WebSocket::connect(nginx.addr, [127, 0, 2, host]);
    let (mut alice, mut bob) = (connect(1).unwrap(), connect(2).unwrap());
    assert!(connect(1).unwrap_err().to_string().contains("429"));

    bob.ask(&announce("film", "bob", &[], ""));
    alice.ask(&announce("film", "alice", &["1"], "hello"));
    let offer = bob.receive();
    bob.send(&answer(&offer, "bob", "welcome"));
    assert_eq!(alice.receive()["answer"]["sdp"], "welcome");
}
