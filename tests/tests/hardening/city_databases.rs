//! `--mmdb`, with databases that are made here.

use nearpeer_tests::{Outcome, Program, Server, eventually};
use rand::{RngExt, SeedableRng, rngs::SmallRng};

/// In a tree of one node, the branches that name the first record and nothing.
const RECORD: u8 = 17;
const NOTHING: u8 = 1;

pub fn text(text: &str) -> Vec<u8> {
    match text.len() as u8 {
        length @ ..29 => [&[0x40 | length], text.as_bytes()].concat(),
        length => [&[0x40 | 29, length - 29], text.as_bytes()].concat(),
    }
}

fn real(value: f64) -> Vec<u8> {
    [&[0x68][..], &value.to_be_bytes()].concat()
}

pub fn whole(value: u8) -> Vec<u8> {
    vec![0xc1, value]
}

pub fn map(pairs: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let fields = pairs.iter().flat_map(|(name, value)| [text(name), value.clone()].concat());
    std::iter::once(0xe0 | pairs.len() as u8).chain(fields).collect()
}

fn database(tree: &[u8], nodes: u8, branch_bits: u8, version: u8, records: &[u8]) -> Vec<u8> {
    let metadata = map(&[
        ("node_count", whole(nodes)),
        ("record_size", whole(branch_bits)),
        ("ip_version", whole(version)),
        ("binary_format_major_version", whole(2)),
        ("binary_format_minor_version", whole(0)),
        ("build_epoch", whole(1)),
        ("database_type", text("Test-City")),
        ("languages", vec![0, 4]),
        ("description", map(&[])),
    ]);
    [tree, &[0; 16], records, b"\xab\xcd\xefMaxMind.com", &metadata].concat()
}

/// A database in which 0.0.0.0/1 has `record` and the rest nothing.
pub fn holding(record: &[u8]) -> Vec<u8> {
    database(&[0, 0, RECORD, 0, 0, NOTHING], 1, 24, 4, record)
}

/// A record in MaxMind's layout, at a point in Iceland.
fn nested(country: &str, radius_km: u8, more: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let point = [
        ("latitude", real(64.1)),
        ("longitude", real(-21.9)),
        ("accuracy_radius", whole(radius_km)),
    ];
    let fields = [("country", map(&[("iso_code", text(country))])), ("location", map(&point))];
    map(&[&fields, more].concat())
}

fn locate(file: Vec<u8>) -> Outcome {
    Program::new(&["locate", "--mmdb=db", "8.8.8.8", "193.0.6.139"]).file("db", file).run()
}

#[test]
fn every_layout_outranks_the_embedded_places() {
    let record = nested("IS", 5, &[]);
    let flat = |country, latitude, longitude| {
        holding(&map(&[("country", text("Iceland")), country, latitude, longitude]))
    };
    let code = || ("country_code", text("IS"));
    // IPv4 lies 96 nodes down, and the root's other branch is an alias of it.
    let chain = (1..=96).flat_map(|next| [0, 0, next, 0, 0, if next == 1 { 96 } else { 97 }]);
    let both_families: Vec<u8> = chain.chain([0, 0, 97 + 16, 0, 0, 97]).collect();
    for file in [
        holding(&record),
        database(&[0, 0, RECORD, 0, 0, 0, NOTHING], 1, 28, 4, &record),
        database(&[0, 0, 0, RECORD, 0, 0, 0, NOTHING], 1, 32, 4, &record),
        database(&both_families, 97, 24, 6, &record),
        flat(code(), ("latitude", real(64.1)), ("longitude", real(-21.9))),
        flat(code(), ("latitude", text("64.1")), ("longitude", text("-21.9"))),
        holding(&map(&[("country", text("IS")), ("loc", text("64.1,-21.9"))])),
        holding(&map(&[("country", text("IS")), ("lat", whole(64)), ("lng", text("-21.9"))])),
    ] {
        let found = locate(file);
        assert!(
            found.stdout.contains("IS  64.5,-21.5") && found.stdout.contains("NL"),
            "{found:?}"
        );
    }
}

#[test]
fn a_countrys_centre_yields_to_an_embedded_place_in_that_country() {
    let city = [("city", map(&[("geoname_id", whole(1))]))];
    let unnamed = [
        ("city", text("")),
        ("country", text("US")),
        ("latitude", real(64.1)),
        ("longitude", real(-21.9)),
    ];
    for (record, is_used) in [
        (nested("US", 250, &[]), false),
        (map(&unnamed), false),
        (nested("US", 250, &city), true),
        (nested("US", 5, &[]), true),
        (nested("IS", 250, &[]), true),
    ] {
        let found = locate(holding(&record));
        assert_eq!(
            (found.code, found.stdout.contains("64.5,-21.5")),
            (Some(0), is_used),
            "{found:?}"
        );
    }
}

#[test]
fn a_damaged_database_is_refused_with_the_cause() {
    let good = nested("IS", 5, &[]);
    // Each list holds the next one twice, so the first stands for 2^15 copies of the last.
    let doubling = (1..=15).flat_map(|next| [2, 4, 0x20, next * 6, 0x20, next * 6]);
    let doubling: Vec<u8> = doubling.chain(text("some text")).collect();
    // Both branches of each node name the next, so there are 2^100 paths and no record.
    let paths: Vec<u8> = (1..=100).flat_map(|next| [0, 0, next, 0, 0, next]).collect();
    for (file, cause) in [
        (b"junk".to_vec(), "not a .mmdb"),
        (holding(&good)[..40].to_vec(), "cut short"),
        (holding(&map(&[("country", text("IS"))])), "a city database is needed"),
        (database(&paths, 100, 24, 6, &good), "a city database is needed"),
        (database(&[0, 0, 0, 0, 0, RECORD], 1, 24, 4, &good), "loop"),
        (database(&[0, 0, RECORD, 0, 0, 0], 1, 24, 6, &good), "loop"),
        (database(&[0, 0, RECORD, 0, 0, 1], 200, 24, 6, &good), "too short"),
        (database(&[0, 0, 5, 0, 0, RECORD], 1, 24, 4, &good), "outside the records"),
        (holding(&map(&[("other", vec![0x20, 0])])), "refers to itself"),
        (holding(&doubling), "limit of 64 KiB"),
        (holding(&good[..20]), "beyond the end"),
    ] {
        let found = locate(file);
        assert!(found.code == Some(1) && found.stderr.contains(cause), "{cause}: {found:?}");
    }
}

#[test]
fn no_changed_byte_makes_the_reader_crash() {
    let mut rng = SmallRng::seed_from_u64(1);
    for _ in 0..60 {
        let mut file = holding(&nested("IS", 5, &[]));
        let at = rng.random_range(0..file.len());
        file[at] = rng.random();
        let found = Program::new(&["locate", "--mmdb=db", "10.0.0.1"]).file("db", file).run();
        assert!(matches!(found.code, Some(0 | 1)), "byte {at}: {found:?}");
    }
}

#[test]
fn a_reload_keeps_the_old_database_in_place_of_a_damaged_one() {
    let good = nested("IS", 5, &[]);
    let program = Server::program(&["--trusted-proxy=127.0.0.1", "--mmdb=db"]);
    let server = Server::launch(program.file("db", holding(&good))).unwrap();
    let looping = database(&[0, 0, 0, 0, 0, RECORD], 1, 24, 4, &good);
    std::fs::write(server.folder().join("db"), looping).unwrap();
    server.signal("HUP");
    eventually("the reload fails", || server.log().contains("kept the old one: db is damaged"));
    server.join("8.8.8.8", 1, 0.5);
    assert_eq!(server.peers("9.9.9.9", "count=1")[0]["country"], "IS");
}
