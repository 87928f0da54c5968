//! Caches that are dead, silent, slow, endless or no caches at all.

use crate::{mock::*, *};

#[tokio::test]
async fn when_all_fail_the_error_says_what_each_did() {
    let (_socket, closed) = dead();
    let problem = r#"{"title": "x", "status": 429, "detail": "slow\ndown"}"#;
    let mocks = [
        (Act::Stream(9999, Duration::ZERO), "its answer is longer than 131072 bytes"),
        (ok("<html>For sale</html>"), "its answer is neither"),
        (ok(r#"{"peers": 3}"#), "its answer is neither"),
        (status(500, "", "oops"), "HTTP status 500"),
        (status(429, "", problem), "it refused: slow?down"),
        (ok("ERROR: closed for good"), "it refused: closed for good"),
        (Act::Send("SSH-2.0\r\n".into()), "the connection broke"),
    ];
    let mut expected = mocks.map(|(act, said)| (Mock::always(act).url(), said)).to_vec();
    expected.push((url(closed), "could not connect"));
    expected.push(("http://gone.invalid/".into(), "its name did not resolve"));

    let bootstrap = client().caches(expected.iter().map(|(url, _)| url)).build().unwrap();
    let message = bootstrap.ask().await.unwrap_err().to_string();
    for (url, said) in expected {
        assert!(message.contains(&format!("\n  {url}: {said}")), "{said}: {message}");
    }
}

#[tokio::test]
async fn a_silent_or_dripping_cache_is_given_up() {
    for act in [Act::Silent, Act::Stream(1, SOON / 10)] {
        let builder = client().cache(Mock::always(act).url()).timers(timers(|t| t.request = SOON));
        assert_eq!(only_cause(builder).await, Cause::TimedOut(SOON));
    }
}

#[tokio::test]
async fn only_the_closest_cache_is_asked_while_it_answers() {
    let near = Mock::always(answer(&["127.0.0.2:1"], &[]));
    let far = Mock::far(answer(&["127.0.0.3:1"], &[]));
    for _ in 0..8 {
        assert_eq!(ask(lan_client().caches([far.url(), near.named()])).await, ["127.0.0.2:1"]);
    }
    assert_eq!(far.count(""), 0);
}

#[tokio::test]
async fn a_silent_cache_is_overtaken_after_y_and_avoided_at_the_next_start() {
    let (near, far) = (Mock::always(Act::Silent), Mock::far(answer(&["127.0.0.3:1"], &[])));
    let state = tempfile::tempdir().unwrap();
    let builder = lan_client().caches([near.url(), far.url()]).state_dir(state.path());
    ask(builder.clone().timers(timers(|t| t.first_cache = SOON))).await;
    eventually("the near cache was asked", || near.count("") == 1).await;
    assert_eq!(ask(builder).await, ["127.0.0.3:1"]);
    assert_eq!(near.count(""), 1);
}

#[tokio::test]
async fn an_earlier_request_stays_open_and_can_still_win() {
    let far = Mock::far(Act::Silent);
    let far_url = far.url();
    let near = Mock::start(move |_| {
        nearpeer_tests::eventually("the next cache is asked", || far.count("") > 0);
        answer(&["127.0.0.2:1"], &[])
    });
    let builder = lan_client().caches([near.url(), far_url]);
    assert_eq!(ask(builder.timers(timers(|t| t.first_cache = SOON))).await, ["127.0.0.2:1"]);
}

#[tokio::test]
async fn an_empty_list_moves_on_but_is_no_error() {
    let (empty, far) = (Mock::always(answer(&[], &[])), Mock::far(answer(&["127.0.0.3:1"], &[])));
    assert_eq!(ask(lan_client().caches([empty.url(), far.url()])).await, ["127.0.0.3:1"]);
    assert!(ask(lan_client().cache(empty.url())).await.is_empty());
}

#[tokio::test]
async fn mistakes_in_the_settings_are_named() {
    for (builder, said) in [
        (client().cache("cache.test"), "\"cache.test\" is not a cache's URL"),
        (Bootstrap::builder("two words"), "a network name is"),
        (client().links(0), "links must be from 1 to 100"),
        (client().root_certificate("junk"), "BEGIN CERTIFICATE"),
        (client().timers(timers(|t| t.request = Duration::MAX)), "a year at most"),
    ] {
        let message = builder.build().unwrap_err().to_string();
        assert!(message.contains(said), "{message}");
    }
    assert!(matches!(client().build().unwrap().ask().await, Err(Error::NoCaches)));
}
