//! Opening a database and bringing its schema up to date.

use std::{path::Path, time::Duration};

use sqlx::{
    ConnectOptions, PgConnection, SqlSafeStr, SqliteConnection,
    migrate::{MigrateError, Migration, MigrationType, Migrator},
    sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous},
};

use tokio::{runtime::Handle, sync::oneshot};

use super::{DatabaseUrl, StoreError, postgres};

/// How long to wait for another process's write.
const LOCK_WAIT: Duration = Duration::from_secs(2);

pub(super) enum Connection {
    Sqlite(SqliteConnection),
    Postgres(PgConnection),
}

/// Runs one body, written in SQL that every engine takes, on whichever connection this is.
/// In the body, `Db` names the engine and `BEGIN_WRITE` and `BEGIN_READ` start its transactions.
macro_rules! on_engine {
    ($connection:expr, $name:ident => $body:expr) => {
        match $connection {
            #[allow(dead_code)]
            $crate::store::connection::Connection::Sqlite($name) => {
                type Db = sqlx::Sqlite;
                const BEGIN_WRITE: &str = "BEGIN IMMEDIATE";
                const BEGIN_READ: &str = "BEGIN";
                $body
            }
            #[allow(dead_code)]
            $crate::store::connection::Connection::Postgres($name) => {
                type Db = sqlx::Postgres;
                // A frozen replica must not keep the lock that every commit takes, and `stored`
                // must mean on disk.
                const BEGIN_WRITE: &str = "BEGIN ISOLATION LEVEL READ COMMITTED; \
                    SET LOCAL idle_in_transaction_session_timeout = '5s'; \
                    SELECT set_config('synchronous_commit', 'on', true) \
                    WHERE current_setting('synchronous_commit') = 'off'";
                const BEGIN_READ: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; \
                    SET LOCAL idle_in_transaction_session_timeout = '30s'";
                $body
            }
        }
    };
}
pub(super) use on_engine;

impl Connection {
    pub async fn open(url: &DatabaseUrl, create: bool) -> Result<Self, StoreError> {
        match url {
            DatabaseUrl::Sqlite(path) => Ok(Self::Sqlite(open_sqlite(path, create).await?)),
            DatabaseUrl::Postgres(url) => {
                if create {
                    url.warn_of_ignored_parameters();
                }
                Ok(Self::Postgres(postgres::open(url).await?))
            }
        }
    }

    pub async fn migrate(&mut self) -> Result<(), StoreError> {
        match self {
            Self::Sqlite(connection) => {
                let migrator = migrator(|step| step.sqlite);
                // SQLite has no lock for migrations: the loser of a race finds the work done.
                if migrator.run(&mut *connection).await.is_err() {
                    migrator.run(connection).await?;
                }
                Ok(())
            }
            Self::Postgres(connection) => {
                postgres::schema::migrate(connection, migrator(|step| step.postgres)).await
            }
        }
    }
}

impl From<MigrateError> for StoreError {
    fn from(error: MigrateError) -> Self {
        match error {
            MigrateError::VersionMissing(version) => Self::Newer(version),
            MigrateError::Execute(error) | MigrateError::ExecuteMigration(error, _) => error.into(),
            other => Self::Migration(other),
        }
    }
}

async fn open_sqlite(path: &Path, create: bool) -> Result<SqliteConnection, StoreError> {
    // SQLite's own message for every such fault is "unable to open database file".
    if !path.is_file() {
        let mut file = std::fs::File::options();
        file.write(true).create(create).truncate(false).open(path).map_err(StoreError::File)?;
    }
    let options = SqliteConnectOptions::new()
        .filename(path)
        .journal_mode(SqliteJournalMode::Wal)
        .synchronous(SqliteSynchronous::Full)
        .busy_timeout(LOCK_WAIT)
        .pragma("journal_size_limit", "67108864")
        // Joins land on random pages, and a longer log writes each back fewer times.
        .pragma("wal_autocheckpoint", "8192")
        // 8 MiB holds the inner pages of twenty million peers, so that a join reads only its leaf.
        .pragma("cache_size", "-8192")
        .disable_statement_logging();
    connect_in_background(options).await
}

/// Runs SQLite's thread at a low priority, so that on a full machine a commit does not hold up
/// reads. On Linux a priority is the thread's own, and passes to the threads that it starts.
async fn connect_in_background(
    options: SqliteConnectOptions,
) -> Result<SqliteConnection, StoreError> {
    let (runtime, (sender, connected)) = (Handle::current(), oneshot::channel());
    let connect = move || {
        #[cfg(target_os = "linux")]
        let _ = rustix::process::nice(10);
        let _ = sender.send(runtime.block_on(options.connect()));
    };
    std::thread::Builder::new().spawn(connect).map_err(StoreError::File)?;
    Ok(connected.await.map_err(|_| StoreError::Silent)??)
}

fn migrator(sql: fn(&nearpeer_migrations::Migration) -> &'static str) -> Migrator {
    let steps = nearpeer_migrations::ALL.iter().map(|step| {
        let sql = sql(step).into_sql_str();
        Migration::new(step.version, step.description.into(), MigrationType::Simple, sql, false)
    });
    Migrator::with_migrations(steps.collect())
}
