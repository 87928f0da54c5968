//! The secret that all servers of a database sign tickets with.

use sqlx::Row;

use super::{Store, StoreError, connection::on_engine, session::in_time};

impl Store {
    pub async fn ticket_secret(&mut self) -> Result<String, StoreError> {
        let (mut connection, guard) = self.checkout().await?;
        let query = guard.query("SELECT ticket_secret FROM journal_head");
        let secret: Option<String> = in_time(async {
            on_engine!(&mut connection, db => {
                let rows = sqlx::raw_sql(query).fetch_all(db).await?;
                Ok(rows.first().map(|row| row.try_get(0)).transpose()?)
            })
        })
        .await?;
        self.checkin(connection);
        secret.filter(|secret| !secret.is_empty()).ok_or(StoreError::Damaged("journal_head"))
    }
}
