//! Asking from an address, a city or a point on the map.

use nearpeer_tests::Server;

use crate::{LONDON, MONTREAL, between, filled};

fn heading(page: &str) -> &str {
    between(between(page, r#"<div id="ask">"#, "</section>"), "<h2>", "</h2>")
}

#[test]
fn the_asker_is_an_address_a_city_coordinates_a_click_or_the_visitor() {
    let server = filled();
    for (query, whereabouts) in [
        ("from=+24.48.7.1:6346+", "Canada"),
        ("from=2a01:4f8::1", "Germany"),
        ("from=sao+paulo", "in São Paulo, Brazil"),
        ("from=35.7,+139.7", "near Tokyo, Japan"),
        ("at=491,99.7", "near Madrid, Spain"),
        ("from=", "United Kingdom"),
    ] {
        let page = server.get(&format!("/?show=full&{query}")).forwarded_for(LONDON).send().text;
        assert!(heading(&page).contains(whereabouts), "{query}: {}", heading(&page));
        assert!(page.contains("<h3>A random cache</h3>"), "{query}");
    }
    let unplaced = server.get("/").send().text;
    assert!(heading(&unplaced).starts_with("A peer ") && unplaced.contains("a typical peer"));
}

#[test]
fn bad_input_is_explained_and_stays_in_the_form() {
    let server = filled();
    for (query, message) in [
        ("from=300.1.2.3", "not an IP address"),
        ("from=%FF%00", "not an IP address"),
        ("from=95,10", "between -90 and 90"),
        ("from=NaN,inf", "between -90 and 90"),
        ("from=192.168.1.1", "--sites"),
        ("from=203.0.113.1", "not known"),
        ("at=1e999,2", "outside the map"),
    ] {
        let page = server.get(&format!("/?{query}")).send().text;
        assert!(between(&page, r#"role="alert">"#, "</p>").contains(message), "{query}");
        assert!(!page.contains("<h3>"), "{query}");
    }
    assert!(server.get("/?from=300.1.2.3").send().text.contains(r#"value="300.1.2.3""#));
}

#[test]
fn an_answer_does_not_tell_a_peers_address_or_subnet_from_its_neighbours() {
    let server = Server::behind_proxy(&[]);
    server.join(LONDON, 6346, 0.5);
    let answer = |ip: &str| {
        let page = server.get(&format!("/?from={ip}")).send().text;
        between(&page, "</form>", "</section>").to_owned()
    };
    // A real caller at the peer's own address would not be given that peer.
    let at_the_peer = answer(LONDON);
    assert!(
        at_the_peer.contains("under 100") && at_the_peer.contains("1 near peer in this close-up")
    );
    assert!(at_the_peer == answer("81.2.69.7"));
    assert!(at_the_peer != answer(MONTREAL));
}

#[test]
fn asking_is_no_request_for_peers() {
    let server = filled();
    let requests_from = |region: &str| {
        let audit = server.get("/v1/networks/full/audit").send().ok_json();
        let mut regions = audit["served"]["regions"].as_array().unwrap().iter();
        regions.find(|row| row["region"] == region).map(|row| row["requests"].clone())
    };
    server.get("/?from=Tokyo").forwarded_for("133.11.0.1").send();
    server.get("/v1/networks/full/peers").forwarded_for("200.160.2.3").send().ok_json();
    assert_eq!(requests_from("lacnic"), Some(1.into()));
    assert_eq!(requests_from("apnic"), None);
}

#[test]
fn asking_uses_up_the_visitors_rate_limit_and_not_the_named_addresses() {
    let flags = ["--trusted-proxy", "127.0.0.1", "--rate-limit", "4"];
    let server = Server::start(&flags);
    let ask =
        |visitor| server.get(&format!("/?from={LONDON}")).forwarded_for(visitor).send().status;
    assert_eq!([ask(MONTREAL), ask(MONTREAL), ask(MONTREAL), ask(LONDON)], [200, 200, 429, 200]);
}
