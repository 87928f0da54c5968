use nearpeer_tests::{Server, eventually};

use crate::process::NodeProcess;

#[test]
fn a_node_passes_the_call_back_of_its_first_join_and_keeps_no_link_from_it() {
    let server = Server::start(&["--verify", "--allow-private", "--no-rate-limit"]);
    let url = format!("http://{}/", server.addr());
    let first = NodeProcess::run("127.1.0.1", &["--cache", &url], &[]);
    eventually("the node is listed", || server.peers("127.0.0.1", "").len() == 1);
    let second = NodeProcess::run("127.2.0.1", &["--cache", &url], &[]);
    eventually("the nodes are linked", || first.links().contains_key(&second.addr()));
    assert_eq!(first.events("link_up").len(), 1);
}
