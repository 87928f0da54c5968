//! What the admin routes tell an operator who expects something else of them.

use nearpeer_tests::Server;
use serde_json::json;
use sqlx::{Connection, SqliteConnection};

use crate::admin::{TOKEN, send};

#[test]
fn lifting_a_ban_names_what_still_blocks_its_addresses() {
    let program = Server::program(&[TOKEN, "--no-rate-limit", "--blocklist=list"]);
    let server = Server::launch(program.file("list", "8.8.8.8\n7.0.0.0/8\n")).unwrap();
    let lift = |prefix: &str| {
        let answer = send(&server, "DELETE", &format!("bans/{prefix}"));
        assert_eq!(answer.status, 204);
        answer.header("Still-Blocked-By").map(str::to_owned)
    };
    for prefix in ["9.0.0.0/8", "9.9.0.0/16", "9.9.9.0/24", "7.7.7.7", "2a01::/16"] {
        assert_eq!(send(&server, "PUT", &format!("bans/{prefix}")).status, 204);
    }
    assert_eq!(lift("9.9.9.0/24").unwrap(), "9.0.0.0/8, 9.9.0.0/16");
    assert_eq!(lift("9.0.0.0/8").unwrap(), "9.9.0.0/16");
    assert_eq!(lift("9.9.0.0/16"), None);
    assert_eq!(lift("2a01:4f8::1").unwrap(), "2a01::/16");
    assert_eq!(lift("7.7.7.7").unwrap(), "blocklist");
    assert_eq!(lift("8.8.0.0/16").unwrap(), "blocklist");
    assert_eq!(lift("8.9.0.0/16"), None);
    assert_eq!(lift("::/8"), None);
}

#[test]
fn a_stored_ban_in_ipv6_spelling_can_be_lifted() {
    let mut server = Server::launch(Server::program(&[TOKEN])).unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async {
        let mut database = SqliteConnection::connect(&server.database()).await.unwrap();
        let insert = sqlx::query("INSERT INTO bans (prefix) VALUES ('::ffff:9.0.0.0/104')");
        insert.execute(&mut database).await.unwrap();
        database.close().await.unwrap();
    });
    server.restart();
    let inner = send(&server, "DELETE", "bans/9.9.9.9");
    assert_eq!(inner.header("Still-Blocked-By"), Some("9.0.0.0/8"));
    assert_eq!(send(&server, "DELETE", "bans/::ffff:9.0.0.0/104").status, 204);
    assert_eq!(send(&server, "GET", "bans").ok_json()["bans"], json!([]));
}

#[test]
fn every_route_answers_a_wrong_method_with_405_and_names_the_right_ones() {
    let server = Server::start(&[TOKEN, "--no-rate-limit", "--tracker"]);
    let document = server.get("/openapi.json").send().ok_json();
    let mut routes: Vec<(String, Vec<String>)> = Vec::new();
    for (path, operations) in document["paths"].as_object().unwrap() {
        let path = path.replace("{net}", "gnutella").replace("{prefix}", "9.9.9.0/24");
        let methods = operations.as_object().unwrap().keys().map(|name| name.to_uppercase());
        routes
            .push((path.replace("{port}", "1").replace("{addr}", "9.9.9.9:1"), methods.collect()));
    }
    for path in ["/", "/?get=1", "/gwc.php", "/list4", "/metrics", "/openapi.json"] {
        routes.push((path.to_owned(), vec!["GET".to_owned()]));
    }
    for (path, mut right) in routes {
        if right.iter().any(|method| method == "GET") {
            right.push("HEAD".to_owned());
        }
        right.sort();
        for method in ["GET", "HEAD", "POST", "PUT", "DELETE", "PATCH", "OPTIONS"] {
            let answer = server.request(method, &path).send();
            if right.iter().any(|right| right == method) {
                assert!(![404, 405].contains(&answer.status), "{method} {path}");
            } else {
                assert_eq!(answer.status, 405, "{method} {path}");
                let mut allowed: Vec<_> = answer.header("Allow").unwrap().split(", ").collect();
                allowed.sort_unstable();
                assert_eq!(allowed, right, "{method} {path}");
            }
        }
    }
    assert_eq!(send(&Server::start(&[]), "PATCH", "bans").status, 404);
}

#[test]
fn openapi_names_the_token_on_the_routes_that_take_it() {
    let document = Server::start(&[]).get("/openapi.json").send().ok_json();
    let scheme = &document["components"]["securitySchemes"]["admin_token"];
    assert_eq!([&scheme["type"], &scheme["scheme"]], ["http", "bearer"]);
    for (path, operations) in document["paths"].as_object().unwrap() {
        let expected = if path.starts_with("/v1/admin/") {
            json!([{"admin_token": []}])
        } else if path.ends_with("/audit") {
            json!([{}, {"admin_token": []}])
        } else {
            json!(null)
        };
        for operation in operations.as_object().unwrap().values() {
            assert_eq!(operation["security"], expected, "{path}");
        }
    }
}
