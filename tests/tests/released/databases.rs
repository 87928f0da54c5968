//! Released databases open whole, and released migrations stay as they are.

use std::{collections::BTreeMap, env, fs, path::Path};

use nearpeer_tests::{Server, postgres::Cluster};
use serde_json::Value;
use sha2::{Digest, Sha384};
use sqlx::{AssertSqlSafe, Connection, SqliteConnection};

use crate::release::{Fixtures, TimeShift, assert_exports, assert_holds, releases};

const TOKEN: &str = "a-token-for-the-tests";

#[tokio::test]
async fn a_sqlite_database_opens_whole() {
    for release in releases() {
        let fixtures = release.folder("sqlite");
        let (copy, shift) = (fixtures.copy(), TimeShift::of(&fixtures));
        let url = format!("sqlite://{}", copy.path().join("database.sqlite").display());
        let mut connection = SqliteConnection::connect(&url).await.unwrap();
        sqlx::raw_sql(AssertSqlSafe(shift.sql())).execute(&mut connection).await.unwrap();
        connection.close().await.unwrap();
        assert_opens_whole(&url, &fixtures, &shift);
    }
}

#[test]
fn a_postgres_database_opens_whole() {
    if env::var_os("NEARPEER_TEST_POSTGRES").is_none() {
        return;
    }
    let cluster = Cluster::start().expect("NEARPEER_TEST_POSTGRES needs PostgreSQL");
    for release in releases() {
        let fixtures = release.folder("postgres");
        let (url, shift) = (cluster.new_database(), TimeShift::of(&fixtures));
        let dump = fixtures.text("dump.sql");
        // The lines that start with a backslash are for psql, and are no SQL.
        let statements: Vec<_> = dump.lines().filter(|line| !line.starts_with('\\')).collect();
        cluster.query(&url, &statements.join("\n"));
        cluster.query(&url, &shift.sql());
        assert_opens_whole(&url, &fixtures, &shift);
    }
}

fn assert_opens_whole(url: &str, fixtures: &Fixtures, shift: &TimeShift) {
    let (served, export) = (fixtures.json("served.json"), fixtures.text("export.jsonl"));
    let mut server = Server::behind_proxy(&[
        &format!("--database={url}"),
        &format!("--admin-token={TOKEN}"),
        "--network=gnutella",
        "--network=app.example",
    ]);
    let admin = |route: &str| {
        let request = server.get(&format!("/v1/admin/{route}"));
        request.header("Authorization", format!("Bearer {TOKEN}")).send().ok_json()
    };

    let history = &server.get("/v1/networks/gnutella/audit").send().ok_json()["history"];
    assert_eq!(totals(history), totals(&served["history"]));

    for line in export.lines() {
        let row: Value = serde_json::from_str(line).unwrap();
        let (list, key) = if row["url"].is_null() { ("peers", "addr") } else { ("caches", "url") };
        let listed = admin(&format!("networks/{}/{list}", row["network"].as_str().unwrap()));
        let is_listed = listed[list].as_array().unwrap().iter().any(|one| one[key] == row[key]);
        assert!(is_listed, "{row} is not in {listed}");
    }

    assert_holds(&admin("bans"), &served["bans"]);
    let banned = server.get("/v1/networks/gnutella/peers").forwarded_for("198.51.100.7");
    assert_eq!(banned.send().status, 403);

    assert_eq!(server.terminate().code, Some(0));
    assert_exports(url, &shift.export(&export));

    server.restart();
    assert_eq!(server.join("130.149.7.1", 6346, 0.5)["stored"], true);
}

/// The sum of each count over all steps, by span and region.
fn totals(history: &Value) -> BTreeMap<String, u64> {
    let mut totals = BTreeMap::new();
    for span in ["day", "month", "year"] {
        for region in history[span]["regions"].as_array().unwrap() {
            for count in ["joins", "leaves", "requests"] {
                let steps = region[count].as_array().unwrap().iter().filter_map(Value::as_u64);
                totals.insert(format!("{span} {} {count}", region["region"]), steps.sum());
            }
        }
    }
    totals
}

#[test]
fn no_released_migration_is_edited() {
    for engine in ["sqlite", "postgres"] {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../migrations").join(engine);
        let mut files: Vec<_> =
            fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
        files.sort();
        for release in releases() {
            for line in release.folder(engine).text("migrations.txt").lines() {
                let (version, released) = line.split_once(' ').unwrap();
                let file = &files[version.parse::<usize>().unwrap() - 1];
                let digest = Sha384::digest(fs::read(file).unwrap());
                assert_eq!(format!("{digest:x}"), released, "{} was edited", file.display());
            }
        }
    }
}
