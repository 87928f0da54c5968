//! `--asn`, with tables and databases that are made here.

use std::io::Write;

use flate2::{Compression, write::GzEncoder};
use nearpeer_tests::{Outcome, Program, Server, eventually};
use serde_json::{Value, json};

use crate::city_databases::{holding, map, text, whole};

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = GzEncoder::new(Vec::new(), Compression::fast());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

fn locate(table: impl AsRef<[u8]>) -> Outcome {
    let addresses = ["8.8.8.8", "::ffff:8.8.8.8", "2002:808:808::1", "193.0.6.139"];
    Program::new(&["locate", "--json", "--asn=table"])
        .args(&addresses)
        .file("table", table.as_ref())
        .run()
}

#[track_caller]
fn assert_names(table: impl AsRef<[u8]>, name: &str) {
    let outcome = locate(table);
    let rows = outcome.stdout.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let found: Vec<Value> = rows.map(|row| row["provider"].clone()).collect();
    let provider = json!({"asn": 77, "name": name});
    assert_eq!(json!(found), json!([provider, provider, provider, null]), "{outcome:?}");
}

#[test]
fn every_text_layout_names_the_provider() {
    for table in [
        "8.8.8.0\t8.8.8.255\t77\tUS\tHP, Inc.\n193.0.0.0\t193.0.7.255\t0\tNone\tNot routed\n",
        "8.8.8.0\t8.8.8.255\t77\tHP, Inc.",
        "8.8.8.0,8.8.8.255,77,\"HP, Inc.\"\n",
        "8.8.8.0,8.8.8.255,AS77,HP, Inc.\n",
        "8.8.8.0,8.8.8.255,77,US,HP, Inc.,,\n",
        "8.8.8.0, 8.8.8.255, 77, US, \"HP, Inc.\"\n",
        "8.8.8.0,8.8.8.255,77.0,HP, Inc.",
        "8.8.8.0 8.8.8.255 77 US HP, Inc.\n",
        "134744064\t134744319\t77\tUnknown\tHP, Inc.\n",
        "134744064,134744319,\"AS77 HP, Inc.\"\n",
        "\"281470816487424\",\"281470816487679\",\"8.8.8.0/24\",\"77\",\"HP, Inc.\"\n",
        "8.0.0.0/8,5,Wide\n8.8.8.0/24,77,\"HP, Inc.\"\n8.8.0.0/16,6,Middle\n",
        "network,autonomous_system_number,autonomous_system_organization\n8.8.8.0/24,77,\"HP, Inc.\"",
        "start_ip,end_ip,asn,name,domain\n8.8.8.0,8.8.8.255,AS77,\"HP, Inc.\",hp.example\n",
        "network,country,asn,as_name,as_domain\n8.8.8.0/24,Peru,AS77,\"HP, Inc.\",x\n193.0.0.0/8,Peru,,,",
        "\u{feff}Our table\r\n\r\nName;ASN;First;Last\r\nHP, Inc.;77;8.8.8.0;8.8.8.255\r\n;;;\r\n",
    ] {
        assert_names(table, "HP, Inc.");
    }
    assert_names(gzip(b"8.8.8.0\t24\t77_78\n"), "");
}

#[test]
fn every_database_layout_names_the_provider() {
    let maxmind = map(&[
        ("autonomous_system_number", whole(77)),
        ("autonomous_system_organization", text("HP")),
    ]);
    for record in [
        map(&[("traits", maxmind.clone())]),
        map(&[("asn", text("AS77")), ("name", text("HP")), ("domain", text("hp.example"))]),
        map(&[("country", text("Peru")), ("asn", text("77")), ("as_name", text("HP"))]),
    ] {
        assert_names(holding(&record), "HP");
    }
    assert_names(gzip(&holding(&maxmind)), "HP");
}

#[test]
fn a_name_is_one_short_line_of_plain_text() {
    assert_names("8.8.8.0/24\t77\ta\u{1b}[2J\u{202e}b\u{7}\n", "a [2J b");
    assert_names(holding(&map(&[("asn", whole(77)), ("name", text("a\r\nb"))])), "a b");
    assert_names(format!("8.8.8.0/24,77,{}", "é".repeat(500)), &"é".repeat(128));
}

#[test]
fn a_bad_table_is_refused_with_the_cause() {
    let packed = gzip("8.8.8.0/24,77,HP\n".repeat(9).as_bytes());
    for (table, cause) in [
        (&b""[..], "holds no row"),
        (b"<html>\n", "holds no row"),
        (b"8.8.8.9,8.8.8.0,77,HP\n", "line 1: expected a prefix"),
        (b"8.8.8.0/24,77,HP\n8.8.9.0,8.8.9.9,US\n", "line 2: \"US\" is not an AS number"),
        (b"8.8.8.0/24,77,HP\n8.8.9.0,8.8.9.9", "line 2: the AS number is missing"),
        (&packed[..packed.len() - 4], "table"),
        (&holding(&map(&[("country", text("IS"))])), "an ASN database is needed"),
    ] {
        let outcome = locate(table);
        assert!(outcome.code == Some(1) && outcome.stderr.contains(cause), "{outcome:?}");
    }
}

#[test]
fn a_reload_reads_the_table_again() {
    let program = Server::program(&["--asn=table"]).file("table", "8.8.8.0/24,77,HP\n");
    let server = Server::launch(program).unwrap();
    std::fs::write(server.folder().join("table"), "<html>\n").unwrap();
    server.signal("HUP");
    eventually("the reload fails", || server.log().contains("kept the old one: provider table"));
}
