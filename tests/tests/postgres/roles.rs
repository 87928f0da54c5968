use nearpeer_tests::postgres::Cluster;

use crate::{export, is_refused, serve, works};

#[test]
fn a_role_without_create_uses_a_migrated_database_and_is_told_what_it_lacks() {
    let Some(cluster) = Cluster::start() else { return };
    let owner = cluster.new_database();
    let limited = owner.replace("test@", "limited@");
    cluster.query(&owner, "CREATE ROLE limited LOGIN; REVOKE CREATE ON SCHEMA public FROM PUBLIC");
    is_refused(export(&limited), "OWNER TO");
    works(export(&owner));
    is_refused(export(&limited), "GRANT SELECT");

    cluster.query(&owner, "GRANT SELECT ON ALL TABLES IN SCHEMA public TO limited");
    works(export(&limited));
    cluster.query(&owner, "GRANT INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO limited");
    assert_eq!(serve(&limited).join("8.8.8.8", 1, 0.5)["stored"], true);

    cluster.query(&owner, "DELETE FROM _sqlx_migrations WHERE version > 2");
    is_refused(export(&limited), "must be migrated from version 2");
}

#[test]
fn a_newer_or_altered_schema_is_refused() {
    let Some(cluster) = Cluster::start() else { return };
    let url = cluster.new_database();
    works(export(&url));
    cluster.query(&url, "UPDATE _sqlx_migrations SET version = 999 WHERE version = 3");
    is_refused(export(&url), "schema version 999");
    cluster.query(&url, "UPDATE _sqlx_migrations SET checksum = '' WHERE version = 1");
    is_refused(export(&url), "modified");
}

#[test]
fn the_documented_database_works_over_a_unix_socket_with_no_host_in_the_url() {
    let Some(cluster) = Cluster::start() else { return };
    let admin = cluster.new_database();
    cluster.query(&admin, "CREATE ROLE nearpeer LOGIN");
    cluster
        .query(&admin, "CREATE DATABASE nearpeer OWNER nearpeer ENCODING UTF8 TEMPLATE template0");
    let (folder, port) = (cluster.folder().display(), cluster.port());
    // libpq ignores sslmode on a Unix socket.
    works(export(&format!(
        "postgres://nearpeer@/nearpeer?host={folder}&port={port}&sslmode=verify-full"
    )));
}
