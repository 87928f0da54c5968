use std::{
    collections::BTreeMap,
    net::{IpAddr, SocketAddr},
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use nearpeer_rir::Locator;
use nearpeer_tests::{Program, Request, Server, data_folder, eventually};
use serde_json::{Value, json};

use crate::{database, run};

fn csv_rows(text: &str) -> Vec<Vec<String>> {
    csv::Reader::from_reader(text.as_bytes()).into_deserialize().map(Result::unwrap).collect()
}

#[test]
fn every_format_agrees_with_a_count_of_the_real_list() {
    let Some(folder) = data_folder() else { return };
    let list = std::fs::read_to_string(folder.join("peers-bitcoin.txt")).unwrap();
    // A cache keeps four entries of one IPv6 /64, and a few in the list have more.
    let count = |most_per_customer| {
        let (mut regions, mut customers) = (BTreeMap::new(), BTreeMap::new());
        for ip in list.lines().map(|line| line.parse::<SocketAddr>().unwrap().ip()) {
            let customer = match ip {
                IpAddr::V4(ip) => ip.octets().to_vec(),
                IpAddr::V6(ip) => ip.octets()[..8].to_vec(),
            };
            if *customers.entry(customer).and_modify(|n| *n += 1).or_insert(1) <= most_per_customer
            {
                *regions.entry(Locator::embedded().region(ip).to_string()).or_insert(0) += 1;
            }
        }
        regions
    };
    let stored: u64 = count(4).values().sum();
    let server = Server::behind_proxy(&["--allow-private"]);
    let summary = run(
        &["import", "input", "--network=gnutella", "--allow-private", &database(&server)],
        &list,
    );
    assert!(summary.contains(&format!("taken: {stored} peers")), "{summary}");
    eventually("the server has them", || server.count("gnutella") == stored);

    for source in
        ["input".to_owned(), database(&server), format!("--server=http://{}", server.addr())]
    {
        let expected = count(if source == "input" { u32::MAX } else { 4 });
        let all: u64 = expected.values().sum();
        let [text, json, csv, html] = ["text", "json", "csv", "html"]
            .map(|format| run(&["audit", &source, "--format", format], &list));
        let (json, csv): (Value, _) = (serde_json::from_str(&json).unwrap(), csv_rows(&csv));
        assert_eq!([&json["peers"], &json["ipv4"], &json["ipv6"]], [all, 512, all - 512]);
        assert_eq!(json["regions"].as_array().unwrap().len(), expected.len());
        for (region, peers) in &expected {
            assert!(
                json["regions"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .any(|row| row["region"] == *region && row["peers"] == *peers)
            );
            assert!(csv.contains(
                &["regions", region, "peers", &peers.to_string()].map(String::from).into()
            ));
            assert!(
                text.lines()
                    .any(|line| line.split_whitespace().take(2).eq([region, &peers.to_string()]))
            );
            let in_row = |row: &str| {
                row.to_lowercase().replace(' ', "").contains(region)
                    && row.contains(&format!(">{peers}<"))
            };
            assert!(html.split("<tr").any(in_row), "{region} in HTML");
        }
    }
}

#[test]
fn a_client_name_stays_text_in_every_format() {
    let name = "=1+1<script>\"\n\u{1b}[2J\u{202e}";
    let list = json!({"addr": "8.8.8.8:1", "client": name}).to_string();
    let [text, json, csv, html] = ["text", "json", "csv", "html"]
        .map(|format| run(&["audit", "input", "--format", format], &list));
    assert!(text.contains(r#"=1+1<script>"\n\u{1b}[2J\u{202e}"#), "{text}");
    assert_eq!(serde_json::from_str::<Value>(&json).unwrap()["clients"][0]["client"], name);
    assert!(
        csv_rows(&csv)
            .contains(&["clients", &format!("'{name}"), "peers", "1"].map(String::from).into())
    );
    assert!(html.contains("=1+1") && !html.contains("<script"));
}

#[test]
fn prefixes_need_the_admin_token() {
    let server = Server::behind_proxy(&["--admin-token=sesame"]);
    (1..=20).for_each(|host| _ = server.join(&format!("8.8.8.{host}"), 1, 0.5));
    let audit = || server.get("/v1/networks/gnutella/audit");
    let public = audit().send().text;
    assert!(
        public.contains("crowded_prefix") && !public.contains("8.8.") && !public.contains("8.0.0"),
        "{public}"
    );
    assert_eq!(audit().header("Authorization", "Bearer wrong").send().status, 401);
    assert!(
        run(&["audit", &format!("--server=http://{}", server.addr()), "--admin-token=sesame"], "")
            .contains("8.8.8.0/24")
    );
}

#[test]
fn an_answer_that_was_asked_to_be_random_is_counted_but_not_judged() {
    let server = Server::behind_proxy(&[]);
    server.join("8.8.8.8", 1, 0.5);
    for query in ["rank=random", "rank=geo"] {
        server.peers("9.9.9.9", query);
    }
    let audit = server.get("/v1/networks/gnutella/audit").send().ok_json();
    let served = &audit["served"]["regions"][0];
    assert_eq!([&served["requests"], &served["sampled"]], [3, 1]);
}

#[test]
fn history_and_the_answers_given_survive_a_restart() {
    let mut server = Server::behind_proxy(&[]);
    for ip in ["193.0.6.139", "193.0.7.1", "8.8.8.8"] {
        server.join(ip, 1, 0.5);
    }
    Request::new(server.addr(), "DELETE", "/v1/networks/gnutella/peers/1")
        .forwarded_for("193.0.7.1")
        .send();
    server.terminate();
    server.restart();
    let audit = server.get("/v1/networks/gnutella/audit").send().ok_json();
    for span in ["day", "month", "year"] {
        let regions = audit["history"][span]["regions"].as_array().unwrap();
        let ripe = regions.iter().find(|series| series["region"] == "ripencc").unwrap();
        let sum = |field: &str| {
            ripe[field].as_array().unwrap().iter().filter_map(Value::as_u64).sum::<u64>()
        };
        assert_eq!(["joins", "leaves", "requests"].map(sum), [2, 1, 2]);
    }
    let ripe = audit["served"]["regions"]
        .as_array()
        .unwrap()
        .iter()
        .find(|row| row["region"] == "ripencc")
        .unwrap();
    assert_eq!((&audit["served"]["observed"], &ripe["given"]["am"]), (&json!(true), &json!(2.0)));
}

#[test]
fn an_audit_of_a_database_says_how_many_peers_have_expired() {
    let server = Server::behind_proxy(&["--peer-ttl=30d"]);
    let last_week = SystemTime::now() - Duration::from_secs(7 * 86_400);
    let seen = last_week.duration_since(UNIX_EPOCH).unwrap().as_secs();
    run(
        &["import", "input", "--network=gnutella", "--peer-ttl=30d", &database(&server)],
        &format!("9.0.0.1:1 {seen}\n9.1.0.1:1 {seen}\n9.2.0.1:1\n"),
    );
    let outcome = Program::new(&["audit", &database(&server)]).run();
    assert!(outcome.stdout.starts_with("gnutella: 1 peer"), "{outcome:?}");
    assert!(outcome.stderr.contains("2 stored peers that have expired"), "{outcome:?}");
}
