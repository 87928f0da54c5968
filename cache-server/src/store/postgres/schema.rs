//! Migrates a PostgreSQL database, and asks for no more than reading when it is up to date.

use std::time::Duration;

use sqlx::{
    Connection as _, PgConnection,
    migrate::{MigrateError, Migrator},
};
use tokio::time::timeout;

use super::sql_state;
use crate::store::StoreError;

const CHECK_WAIT: Duration = Duration::from_secs(30);
const MIGRATION_WAIT: Duration = Duration::from_secs(600);

const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED; \
    SET LOCAL client_min_messages = warning; \
    SET LOCAL idle_in_transaction_session_timeout = '20s'; \
    SET LOCAL lock_timeout = '25s'; \
    SET LOCAL statement_timeout = '10min'";

const NO_PRIVILEGE: &str = "42501";
const NO_SCHEMA_TO_CREATE_IN: &str = "3F000";

pub async fn migrate(connection: &mut PgConnection, migrator: Migrator) -> Result<(), StoreError> {
    let applied = timeout(CHECK_WAIT, applied(connection)).await?.map_err(|error| {
        if sql_state(&error).as_deref() != Some(NO_PRIVILEGE) {
            return error.into();
        }
        StoreError::Setup(format!(
            "{}; as the tables' owner, run GRANT SELECT, INSERT, UPDATE, DELETE \
             ON ALL TABLES IN SCHEMA public TO this role",
            StoreError::from(error)
        ))
    })?;
    for (version, checksum) in &applied {
        match migrator.iter().find(|step| step.version == *version) {
            None => return Err(StoreError::Newer(*version)),
            Some(step) if *step.checksum != **checksum => {
                return Err(StoreError::Migration(MigrateError::VersionMismatch(*version)));
            }
            Some(_) => {}
        }
    }
    let (found, wanted) = (applied.len(), migrator.iter().len());
    if found == wanted {
        return Ok(());
    }
    match timeout(MIGRATION_WAIT, apply(connection, migrator)).await?.map_err(StoreError::from) {
        Err(StoreError::Sql(error))
            if matches!(
                sql_state(&error).as_deref(),
                Some(NO_PRIVILEGE | NO_SCHEMA_TO_CREATE_IN)
            ) =>
        {
            Err(StoreError::Setup(forbidden(found, wanted, &error.into())))
        }
        outcome => outcome,
    }
}

/// The version and checksum of each migration that the database has had.
async fn applied(connection: &mut PgConnection) -> sqlx::Result<Vec<(i64, Vec<u8>)>> {
    const EXISTS: &str = "SELECT to_regclass('_sqlx_migrations') IS NOT NULL";
    const APPLIED: &str = "SELECT version, checksum FROM _sqlx_migrations WHERE success ORDER BY 1";
    let mut tx = connection.begin_with(BEGIN).await?;
    let mut applied = Vec::new();
    if sqlx::query_scalar(EXISTS).fetch_one(&mut *tx).await? {
        applied = sqlx::query_as(APPLIED).fetch_all(&mut *tx).await?;
    }
    tx.commit().await?;
    Ok(applied)
}

/// All in one transaction, since a pooler would pass sqlx's session lock on to another client.
async fn apply(connection: &mut PgConnection, mut migrator: Migrator) -> Result<(), MigrateError> {
    let mut tx = connection.begin_with(BEGIN).await?;
    let name: String =
        sqlx::query_scalar("SELECT current_database()::text").fetch_one(&mut *tx).await?;
    sqlx::query("SELECT pg_advisory_xact_lock($1)").bind(lock_key(&name)).execute(&mut *tx).await?;
    migrator.set_locking(false).run(&mut *tx).await?;
    Ok(tx.commit().await?)
}

/// The key that sqlx derives, so that this also waits for releases that let sqlx take the lock.
fn lock_key(database: &str) -> i64 {
    let mut crc = flate2::Crc::new();
    crc.update(database.as_bytes());
    0x3d32_ad9e * i64::from(crc.sum())
}

fn forbidden(found: usize, wanted: usize, cause: &StoreError) -> String {
    let as_owner = "run `nearpeer export --database URL > /dev/null` once with the owner's URL";
    if found == 0 {
        return format!(
            "it has no tables yet, and this role may not create them ({cause}); make the role its \
             owner with ALTER DATABASE … OWNER TO …, or {as_owner} and GRANT this role the tables"
        );
    }
    format!(
        "its schema must be migrated from version {found} to {wanted}, which this role may not do \
         ({cause}); {as_owner}, and GRANT this role any new tables"
    )
}
