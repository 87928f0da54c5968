//! Database migrations of the nearpeer server.
//!
//! A released migration is never edited: the server compares checksums with the database.

/// One step of the schema.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Migration {
    /// Its place in the order, from 1.
    pub version: i64,
    /// What it adds.
    pub description: &'static str,
    /// The statements for SQLite.
    pub sqlite: &'static str,
    /// The same for PostgreSQL.
    pub postgres: &'static str,
}

macro_rules! migration {
    ($version:literal, $file:literal, $description:literal) => {
        Migration {
            version: $version,
            description: $description,
            sqlite: include_str!(concat!("../sqlite/", $file)),
            postgres: include_str!(concat!("../postgres/", $file)),
        }
    };
}

/// Every migration, oldest first.
pub const ALL: &[Migration] = &[
    migration!(1, "0001_peers.sql", "peers, caches and the journal"),
    migration!(2, "0002_history.sql", "history"),
    migration!(3, "0003_bans.sql", "bans and the lease"),
    migration!(4, "0004_commit_ids.sql", "ids of commits"),
    migration!(5, "0005_ticket_secret.sql", "the secret that signs tickets"),
];
