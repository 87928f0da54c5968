//! The database: what survives a restart, and how processes that share it follow each other.
//!
//! Every commit takes the next number from a one-row table and leaves its changes in a journal.
//! That row's lock puts the numbers in commit order, so a follower that has seen number `n` has
//! missed nothing before it. A commit also names the one before it by a random id, so a follower
//! notices when the database has gone back in time.

mod change;
mod chores;
mod connection;
mod file;
mod history;
mod journal;
mod load;
mod location;
mod postgres;
mod rows;
mod secret;
mod session;
#[cfg(test)]
mod tests;
mod write;

use std::time::Duration;

use sqlx::error::ErrorKind;

pub use self::{
    change::{CacheRecord, Change},
    chores::{Chores, Misdated},
    journal::{Commit, News, Position, Precedence},
    location::DatabaseUrl,
};
use self::{connection::Connection, file::OpenFile};
use crate::clock;

/// How long PostgreSQL keeps a load's snapshot while it is not asked for more.
const LOAD_PAUSE: Duration = Duration::from_secs(30);

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("{0}")]
    File(std::io::Error),
    #[error("{}", describe(.0))]
    Sql(sqlx::Error),
    /// The database, or the way to it, is not set up as it must be.
    #[error("{0}")]
    Setup(String),
    #[error("a newer nearpeer wrote it (schema version {0}); upgrade this one")]
    Newer(i64),
    #[error("{0}")]
    Migration(sqlx::migrate::MigrateError),
    #[error("a row of the table `{0}` is damaged")]
    Damaged(&'static str),
    #[error("it does not answer")]
    Silent,
    #[error("{0}, so the commit may or may not have happened")]
    InDoubt(Box<StoreError>),
    #[error(
        "its file was deleted or replaced while it was open; \
         put it back, or delete the old -wal and -shm files beside the new one"
    )]
    Replaced,
    #[error("the table `peers` has no primary key; is a restore still under way?")]
    Incomplete,
}

impl StoreError {
    fn refusal(&self) -> Option<&dyn sqlx::error::DatabaseError> {
        match self {
            Self::Sql(error) => error.as_database_error(),
            _ => None,
        }
    }

    /// Whether the database works, and has refused the data of some change.
    pub fn is_about_data(&self) -> bool {
        self.refusal().is_some_and(|refusal| {
            let code = refusal.code().unwrap_or_default();
            if refusal.try_downcast_ref::<sqlx::sqlite::SqliteError>().is_some() {
                // SQLITE_TOOBIG, and SQLITE_CONSTRAINT_TRIGGER.
                return refusal.kind() != ErrorKind::Other || matches!(&*code, "18" | "1811");
            }
            // Data exception, constraint violation, program limit, and raised by a trigger.
            ["22", "23", "54", "P0"].iter().any(|class| code.starts_with(class))
        })
    }

    fn is_missing_column(&self) -> bool {
        self.refusal().is_some_and(|refusal| {
            refusal.code().as_deref() == Some("42703")
                || refusal.message().starts_with("no such column")
        })
    }
}

impl From<sqlx::Error> for StoreError {
    fn from(error: sqlx::Error) -> Self {
        Self::Sql(error)
    }
}

impl From<tokio::time::error::Elapsed> for StoreError {
    fn from(_: tokio::time::error::Elapsed) -> Self {
        Self::Silent
    }
}

fn describe(error: &sqlx::Error) -> String {
    error.as_database_error().map_or_else(|| error.to_string(), |error| error.message().to_owned())
}

/// One connection, opened again after a failure. Every call has a deadline.
pub struct Store {
    url: DatabaseUrl,
    connection: Option<Connection>,
    /// For SQLite.
    file: Option<OpenFile>,
    /// Tells this store's transactions from all others on the server.
    mark: i32,
    /// Set while a call has the connection, and so still set after one that failed.
    lent: bool,
    /// Set when the schema turned out to be an older one.
    outdated: bool,
    load_pause: Duration,
}

impl Store {
    /// Opens the database, creating it if it is missing, migrates it, and takes its time.
    pub async fn open(url: &DatabaseUrl) -> Result<Self, StoreError> {
        let mut connection = session::in_time(Connection::open(url, true)).await?;
        connection.migrate().await?;
        let file = match url {
            DatabaseUrl::Sqlite(path) => Some(OpenFile::new(path)),
            DatabaseUrl::Postgres(_) => None,
        };
        let mut store = Self::unconnected(url.clone(), file);
        store.checkin(connection);
        clock::set(store.read_clock().await?);
        Ok(store)
    }

    /// Another connection to the same database, opened when it is first used.
    pub fn sibling(&self) -> Self {
        Self::unconnected(self.url.clone(), self.file.clone())
    }

    fn unconnected(url: DatabaseUrl, file: Option<OpenFile>) -> Self {
        Self {
            url,
            connection: None,
            file,
            mark: rand::random_range(0..=i32::MAX),
            lent: false,
            outdated: false,
            load_pause: LOAD_PAUSE,
        }
    }

    /// Lets the caller of [`Self::load`] take an hour over a row, as one that writes to a pipe may.
    pub fn expect_slow_reader(&mut self) {
        self.load_pause = Duration::from_secs(3600);
    }
}
