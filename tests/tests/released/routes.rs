//! Every released route still answers, with the parameters and fields that it had.

use nearpeer_tests::Server;
use serde_json::Value;

use crate::release::{assert_holds, releases};

#[test]
fn every_route_answers() {
    const TOKEN: &str = "a-token-for-the-tests";
    let server = Server::behind_proxy(&["--admin-token", TOKEN]);
    for release in releases() {
        for route in release.text("routes.txt").lines() {
            let (method, target) = route.split_once(' ').unwrap();
            let request = server.request(method, target).forwarded_for("130.149.7.1");
            let response = request.header("Authorization", format!("Bearer {TOKEN}")).send();
            let is_error = response.status >= 300 || response.text.starts_with("ERROR");
            assert!(!is_error, "{route}: {} {}", response.status, response.text);
        }
    }
}

/// Removes the texts for people, which may be reworded.
fn remove_prose(value: &mut Value) {
    match value {
        Value::Object(members) => {
            // A field that has one of these names is described by an object, and stays.
            members.retain(|key, member| {
                !(member.is_string() && ["description", "summary"].contains(&key.as_str()))
            });
            members.remove("tags");
            members.values_mut().for_each(remove_prose);
        }
        Value::Array(entries) => entries.iter_mut().for_each(remove_prose),
        _ => {}
    }
}

#[test]
fn openapi_keeps_every_path_and_field() {
    let now = Server::start(&[]).get("/openapi.json").send().ok_json();
    for release in releases() {
        let mut released = release.json("openapi.json");
        remove_prose(&mut released);
        for (name, schema) in released["components"]["schemas"].as_object().unwrap() {
            assert_holds(&now["components"]["schemas"][name], schema);
        }
        for (path, operations) in released["paths"].as_object().unwrap() {
            assert_holds(&now["paths"][path], operations);
        }
    }
}
