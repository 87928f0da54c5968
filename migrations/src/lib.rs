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
}

/// Every migration, oldest first.
pub const ALL: &[Migration] = &[
    Migration {
        version: 1,
        description: "peers, caches and the journal",
        sqlite: include_str!("../sqlite/0001_peers.sql"),
    },
    Migration {
        version: 2,
        description: "history",
        sqlite: include_str!("../sqlite/0002_history.sql"),
    },
];
