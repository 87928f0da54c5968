//! Lending out the connection: deadlines on both sides, and what follows a failure.

use std::time::Duration;

use sqlx::{AssertSqlSafe, Connection as _};
use tokio::time::timeout;
use tracing::{debug, warn};

use super::{
    Store, StoreError,
    connection::{Connection, on_engine},
    file::OpenFile,
};

/// How long one exchange with the database may take before its connection is given up.
pub(super) const DATABASE_WAIT: Duration = Duration::from_secs(10);
/// PostgreSQL gives up first, so that its reason reaches the log.
const STATEMENT_LIMIT: &str = "SET LOCAL statement_timeout = '9s'";
const CLOSE_WAIT: Duration = Duration::from_secs(1);
/// SQLite folds its log into the main file as it closes.
const SQLITE_CLOSE_WAIT: Duration = Duration::from_secs(10);
/// The first key of the advisory locks that mark transactions: "near" in ASCII.
const MARK_CLASS: i32 = 0x6e65_6172;

/// Gives `work` the usual time.
pub(super) async fn in_time<T>(
    work: impl Future<Output = Result<T, StoreError>>,
) -> Result<T, StoreError> {
    timeout(DATABASE_WAIT, work).await?
}

/// What an engine needs around its statements. Nothing in it outlasts a transaction, so it works
/// through a pooler.
#[derive(Clone, Copy)]
pub(super) enum Guard {
    Sqlite,
    /// Transactions hold an advisory lock on `mark`, by which an abandoned one is found.
    Postgres {
        mark: i32,
    },
}

impl Guard {
    /// `begin`, with the server's side of the deadline.
    pub fn begin(self, begin: &str) -> AssertSqlSafe<String> {
        AssertSqlSafe(match self {
            Self::Sqlite => begin.to_owned(),
            Self::Postgres { mark } => format!(
                "{begin}; {STATEMENT_LIMIT}; \
                 SELECT pg_advisory_xact_lock_shared({MARK_CLASS}, {mark})"
            ),
        })
    }

    /// The same for a reader that may `pause`, also while the server is sending it a page.
    pub fn begin_load(self, begin: &str, pause: Duration) -> AssertSqlSafe<String> {
        let (AssertSqlSafe(begin), ms) = (self.begin(begin), pause.as_millis());
        AssertSqlSafe(match self {
            Self::Sqlite => begin,
            Self::Postgres { .. } => format!(
                "{begin}; SET LOCAL lock_timeout = '9s'; SET LOCAL statement_timeout = {ms}; \
                 SET LOCAL idle_in_transaction_session_timeout = {ms}"
            ),
        })
    }

    /// A query without parameters, with the server's side of the deadline, in one round trip.
    pub fn query(self, sql: &str) -> AssertSqlSafe<String> {
        AssertSqlSafe(match self {
            Self::Sqlite => sql.to_owned(),
            Self::Postgres { .. } => format!("{STATEMENT_LIMIT}; {sql}"),
        })
    }

    /// An expression for the database's time, in Unix milliseconds.
    pub fn clock(self) -> &'static str {
        match self {
            Self::Sqlite => "CAST(unixepoch('subsec') * 1000 AS INTEGER)",
            Self::Postgres { .. } => "(extract(epoch FROM clock_timestamp()) * 1000)::BIGINT",
        }
    }
}

impl Store {
    /// Takes the connection out. A caller [hands it back](Self::checkin) only on success, so that a
    /// failed or abandoned call never leaves a half-done transaction for the next.
    pub(super) async fn checkout(&mut self) -> Result<(Connection, Guard), StoreError> {
        if self.file.as_ref().map_or(Ok(false), OpenFile::must_reopen)? {
            self.connection = None;
        }
        let mut connection = match self.connection.take() {
            Some(connection) => connection,
            None => in_time(self.reconnect()).await?,
        };
        self.lent = true;
        if self.outdated {
            connection.migrate().await?;
            self.outdated = false;
        }
        let guard = match connection {
            Connection::Sqlite(_) => Guard::Sqlite,
            Connection::Postgres(_) => Guard::Postgres { mark: self.mark },
        };
        Ok((connection, guard))
    }

    pub(super) fn checkin(&mut self, connection: Connection) {
        (self.connection, self.lent) = (Some(connection), false);
    }

    async fn reconnect(&mut self) -> Result<Connection, StoreError> {
        let mut connection = Connection::open(&self.url, false).await?;
        if let Some(file) = &mut self.file {
            file.opened();
        }
        // A session that waits for a standby notices neither a time-out nor a closed socket, and
        // keeps its locks. Cancelling it would make it report success, so it is ended.
        if let (true, Connection::Postgres(db)) = (self.lent, &mut connection) {
            let end = format!(
                "SELECT pg_terminate_backend(pid) FROM pg_locks WHERE locktype = 'advisory' \
                 AND classid = {MARK_CLASS} AND objid = {} AND objsubid = 2",
                self.mark
            );
            match sqlx::raw_sql(AssertSqlSafe(end)).execute(db).await {
                Err(sqlx::Error::Database(refusal)) => {
                    warn!("cannot end an abandoned database session: {}", refusal.message());
                }
                outcome => _ = outcome?,
            }
        }
        Ok(connection)
    }

    /// Closes the connection, and ends a transaction that was abandoned.
    pub async fn close(mut self) {
        let wait = if self.file.is_some() { SQLITE_CLOSE_WAIT } else { CLOSE_WAIT };
        let close = async {
            let connection = match self.connection.take() {
                Some(connection) => connection,
                None if self.lent && self.file.is_none() => self.reconnect().await?,
                None => return Ok(()),
            };
            on_engine!(connection, db => db.close().await?);
            // Lets the TLS relay pass the goodbye on, or PostgreSQL logs a reset connection.
            tokio::time::sleep(Duration::from_millis(1)).await;
            Ok(())
        };
        // What was acknowledged is committed by now, so a failure loses nothing.
        if let Err(error) = timeout(wait, close).await.unwrap_or(Err(StoreError::Silent)) {
            debug!("cannot close the database: {error}");
        }
    }
}
