//! The database: what survives a restart, and how processes that share it follow each other.
//!
//! Every commit takes the next number from a one-row table and leaves its changes in a journal.
//! That row's lock puts the numbers in commit order, so a follower that has seen number `n` has
//! missed nothing before it.

mod change;
mod connection;
mod history;
mod load;
mod location;
mod postgres;
mod rows;
#[cfg(test)]
mod tests;
mod write;

use sqlx::Connection as _;

use self::connection::{Connection, on_engine};
pub use self::{
    change::{CacheRecord, Change},
    location::DatabaseUrl,
};

/// A commit's number.
pub type Version = i64;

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

/// What other processes have committed.
pub enum News {
    /// The changes up to this version, in order.
    Changes(Version, Vec<Change>),
    /// The journal no longer reaches back far enough: load everything again.
    Gap,
}

/// One connection, opened again after a failure.
pub struct Store {
    url: DatabaseUrl,
    connection: Option<Connection>,
}

impl Store {
    /// Opens the database, creating it if it is missing, and migrates it.
    pub async fn open(url: &DatabaseUrl) -> Result<Self, StoreError> {
        let mut connection = Connection::open(url, true).await?;
        connection.migrate().await?;
        Ok(Self { url: url.clone(), connection: Some(connection) })
    }

    /// Another connection to the same database, opened when it is first used.
    pub fn sibling(&self) -> Self {
        Self { url: self.url.clone(), connection: None }
    }

    /// Takes the connection out. A caller puts it back only on success, so that a failed or
    /// abandoned call never leaves a half-done transaction for the next.
    async fn checkout(&mut self) -> Result<Connection, StoreError> {
        match self.connection.take() {
            Some(connection) => Ok(connection),
            None => Connection::open(&self.url, false).await,
        }
    }

    /// The next few commits after `after`.
    pub async fn follow(&mut self, after: Version) -> Result<News, StoreError> {
        const NEXT: &str = "SELECT journal_head.version, later.version, later.changes \
            FROM journal_head LEFT JOIN \
            (SELECT * FROM journal WHERE version > $1 ORDER BY version LIMIT 16) AS later \
            ON true ORDER BY later.version";
        let mut connection = self.checkout().await?;
        let entries: Vec<(Version, Option<Version>, Option<String>)> = on_engine!(&mut connection, db => sqlx::query_as(NEXT).bind(after).fetch_all(db).await?);
        self.connection = Some(connection);

        let (mut reached, mut changes) = (after, Vec::new());
        for (head, version, json) in entries {
            if head == after {
                break;
            }
            // An entry that a newer release wrote reads as a gap, and the tables tell the rest.
            let entry = json.and_then(|json| serde_json::from_str::<Vec<Change>>(&json).ok());
            let Some(entry) = entry.filter(|_| version == Some(reached + 1)) else {
                return Ok(News::Gap);
            };
            changes.extend(entry);
            reached += 1;
        }
        Ok(News::Changes(reached, changes))
    }

    /// Closes the connection, which folds SQLite's log into the main file.
    pub async fn close(mut self) {
        if let Some(connection) = self.connection.take() {
            // Everything is committed by now, so a failure loses nothing.
            let _ = on_engine!(connection, db => db.close().await);
        }
    }
}
