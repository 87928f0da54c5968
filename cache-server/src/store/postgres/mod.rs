//! Connecting to PostgreSQL as libpq would, directly or through a pooler.
//!
//! sqlx takes no TLS settings of ours, and its own always trust the system's roots. So `tls` makes
//! the encrypted connection, and `relay` hands it to sqlx.

mod certificate;
mod relay;
pub(super) mod schema;
mod tls;
mod url;

use std::time::Duration;

use sqlx::{
    ConnectOptions, Connection as _, PgConnection, Row,
    postgres::{PgConnectOptions, PgSslMode},
};

pub use self::url::PostgresUrl;
use super::StoreError;

const CONNECT_WAIT: Duration = Duration::from_secs(5);

/// A pooler opens the server's connections itself, so our start-up parameters do not arrive as such.
const IS_DIRECT: &str = "SELECT bool_and(source = 'client') FROM pg_settings \
    WHERE name IN ('application_name', 'DateStyle', 'TimeZone')";

/// Behind a pooler, each transaction may run in another session. Callers must therefore keep every
/// setting, lock and statement with parameters inside a transaction.
pub(super) async fn open(url: &PostgresUrl) -> Result<PgConnection, StoreError> {
    tokio::time::timeout(CONNECT_WAIT, async {
        let mut connection = connect(url, url.options.clone()).await?;
        if sqlx::raw_sql(IS_DIRECT).fetch_one(&mut connection).await?.try_get(0)? {
            return Ok(connection);
        }
        // Named prepared statements belong to a session.
        connection.close().await?;
        connect(url, url.options.clone().statement_cache_capacity(0)).await
    })
    .await?
}

async fn connect(url: &PostgresUrl, options: PgConnectOptions) -> Result<PgConnection, StoreError> {
    let options = options.ssl_mode(PgSslMode::Disable);
    if url.socket_folder().is_some() {
        return Ok(options.connect().await?);
    }
    let plain = async || Ok(options.connect().await?);
    let encrypted = async || match tls::connect(url).await? {
        Some(stream) => relay::connect(options.clone(), stream).await.map(Some),
        None => Ok(None),
    };
    match url.mode {
        PgSslMode::Disable => plain().await,
        PgSslMode::Allow => match plain().await {
            Err(first) if other_way_may_work(&first) => match encrypted().await {
                Ok(connection) => connection.ok_or(first),
                Err(second) => Err(both_failed(&second, &first)),
            },
            outcome => outcome,
        },
        PgSslMode::Prefer => match encrypted().await {
            Ok(Some(connection)) => Ok(connection),
            Ok(None) => plain().await,
            Err(first) if other_way_may_work(&first) => {
                let connection = plain().await.map_err(|second| both_failed(&first, &second))?;
                tracing::warn!(
                    "the database connection is not encrypted, since TLS failed: {first}"
                );
                Ok(connection)
            }
            Err(error) => Err(error),
        },
        PgSslMode::Require | PgSslMode::VerifyCa | PgSslMode::VerifyFull => {
            let refusal = "it offers no TLS, which the sslmode asks for; set `ssl = on` there";
            encrypted().await?.ok_or_else(|| StoreError::Setup(refusal.into()))
        }
    }
}

/// True for a failed handshake, and for a refused login: `pg_hba.conf` can admit one way only.
fn other_way_may_work(error: &StoreError) -> bool {
    match error {
        StoreError::Setup(_) => true,
        // PgBouncer gives every refusal the code of a protocol violation.
        StoreError::Sql(error) => {
            sql_state(error).is_some_and(|state| state.starts_with("28") || state == "08P01")
        }
        _ => false,
    }
}

fn both_failed(encrypted: &StoreError, plain: &StoreError) -> StoreError {
    let (encrypted, plain) = (encrypted.to_string(), plain.to_string());
    if encrypted == plain {
        return StoreError::Setup(plain);
    }
    StoreError::Setup(format!("with TLS: {encrypted}; without: {plain}"))
}

fn sql_state(error: &sqlx::Error) -> Option<String> {
    Some(error.as_database_error()?.code()?.into_owned())
}
