//! What the page shows, and what it leaves out.

use nearpeer_tests::{Program, Server};

use crate::{LONDON, between, filled};

#[test]
fn markup_stays_text_and_no_address_is_shown() {
    let server = filled();
    for target in ["/", "/?from=London", "/?from=%22%3E%3Cscript%3Ealert(2)"] {
        let page = server.get(target).forwarded_for(LONDON).send().text;
        assert!(page.contains("<h1>full</h1>") && page.contains("United Kingdom"));
        assert!(page.contains("alert(1)") && !page.contains("<script>"), "{target}");
        for prefix in ["81.2.", "24.48.", "2a01:"] {
            assert!(!page.contains(prefix), "{prefix} in {target}");
        }
    }
}

#[test]
fn the_switcher_reaches_an_empty_network_that_says_what_to_do() {
    let response = filled().get("/?show=empty").send();
    assert!(response.text.contains("No peers yet") && response.text.contains("nearpeer import"));
    assert_eq!(response.text.matches("<section").count(), 1);
    let policy = response.header("content-security-policy").unwrap();
    assert!(policy.starts_with("default-src 'none'") && policy.contains("frame-ancestors"));
    assert!(!policy.contains("unsafe"), "{policy}");
}

#[test]
fn a_private_network_gets_a_hint_in_place_of_empty_cards() {
    let server = Server::behind_proxy(&["--allow-private"]);
    for ip in ["10.1.0.1", "10.1.0.2", "10.2.0.1"] {
        server.join(ip, 6346, 0.5);
    }
    let page = server.get("/").send().text;
    assert!(page.contains("<code>--sites FILE") && page.contains("<h2>Concentration"));
    for absent in [
        "<form",
        "<h2>Where",
        "<h2>Countries",
        "<h2>Regions",
        "<h2>Last seen",
        "<h2>Clients",
        "<h2>Broadcast",
        "<code>--asn",
    ] {
        assert!(!page.contains(absent), "{absent}");
    }
}

#[test]
fn a_report_stands_alone_and_names_every_country() {
    let list: String = (1..224).map(|first| format!("{first}.100.1.1:1\n")).collect();
    let audit = |format| {
        let program = Program::new(&["audit", "list.txt", "--format", format]);
        program.file("list.txt", &list).run_to_end().unwrap()
    };
    let page = audit("html");
    for absent in ["<script", "<form", " src=", "<link", "<code>--sites"] {
        assert!(!page.contains(absent), "{absent}");
    }
    assert!(page.contains("<code>--asn FILE") && !page.contains("<h2>Providers"));

    let json: serde_json::Value = serde_json::from_str(&audit("json")).unwrap();
    let countries = between(&page, "<h2>Countries", "</section>");
    assert!(countries.contains("<details") && countries.contains("Japan"));
    assert_eq!(countries.matches("<tr").count(), json["countries"].as_array().unwrap().len());
}

#[test]
fn a_report_shows_providers_and_changes_and_nothing_that_the_list_lacks() {
    let table = "81.2.0.0,81.2.255.255,64500,<i>Host</i>\n24.48.0.0,24.48.255.255,64501,Cable\n";
    let page = Program::new(&["audit", "new.txt", "--since", "old.txt", "--asn", "asn.csv"])
        .args(&["--format", "html"])
        .file("new.txt", "81.2.69.1:1\n81.2.69.2:1\n81.2.69.3:1\n133.11.0.1:1\n")
        .file("old.txt", "81.2.69.1:1\n24.48.7.9:1\n")
        .file("asn.csv", table)
        .run_to_end()
        .unwrap();
    let providers = between(&page, "<h2>Providers", "</section>");
    assert!(providers.contains("(AS64500)") && providers.contains("Not in the table"));
    assert!(providers.contains("One provider holds at least half"), "{providers}");
    let changes = between(&page, "<h2>Changes since", "</section>");
    assert!(changes.contains("Came</dt><dd>3<") && changes.contains("Went</dt><dd>1<"));
    assert!(changes.contains("Canada") && changes.contains("Cable (AS64501)"));
    for absent in ["<i>Host", "<h2>P2P", "<h2>Last seen", "<h2>Clients", "<h2>History", "--asn"] {
        assert!(!page.contains(absent), "{absent}");
    }
}
