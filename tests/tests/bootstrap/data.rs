//! The application's data, from one client to another.

use nearpeer_tests::Server;
use serde_json::json;

use crate::{mock::*, *};

fn data_of(peers: &[Peer]) -> Vec<Option<&str>> {
    peers.iter().map(|peer| peer.data.as_ref().map(|data| data.as_str())).collect()
}

#[tokio::test]
async fn it_reaches_other_peers_and_their_host_cache_and_can_be_changed() {
    let server = Server::behind_proxy(&["--allow-private"]);
    let builder = lan_client().cache(url(server.addr())).timers(timers(|t| t.update = SOON));
    let data = "id=\"é\"\0\n";
    let first = builder.clone().local_address(ip("127.0.0.2")).data(data).build().unwrap();
    let (_, mut registration) = first.join(entry(7)).await.unwrap();

    let state = tempfile::tempdir().unwrap();
    let builder = builder.state_dir(state.path());
    let second = builder.clone().build().unwrap();
    second.remember(&second.neighbours().await.unwrap()).unwrap();
    assert_eq!(data_of(&builder.build().unwrap().saved_peers()), [Some(data)]);

    for data in [None, Some("new")] {
        registration.set_data(data.map(|data| data.parse().unwrap()));
        registration.refreshed().await;
        assert_eq!(data_of(&second.neighbours().await.unwrap()), [data]);
    }
    // A new port makes it leave and join again.
    registration.update(entry(8));
    registration.refreshed().await;
    assert_eq!(server.data_by_addr()["127.0.0.2:8"], "new");
}

#[test]
fn too_much_is_an_error_of_the_settings() {
    let error = client().data("a".repeat(513)).build().unwrap_err();
    assert!(matches!(&error, Error::Setting(cause) if cause.contains("513 bytes")), "{error}");
}

#[tokio::test]
async fn a_caches_bad_data_does_not_spoil_its_answer() {
    let peers = [json!("a".repeat(513)), json!(7), json!("fine")]
        .map(|data| json!({"addr": "81.2.3.4:1", "metric": 0.5, "data": data}));
    let answer = json!({"you": {"ip": "127.0.0.1"}, "stored": false, "ttl_s": 60, "peers": peers});
    let cache = Mock::always(ok(&answer.to_string()));
    let candidates = client().cache(cache.url()).build().unwrap().ask().await.unwrap();
    assert_eq!(data_of(&candidates.peers), [None, None, Some("fine")]);
}
