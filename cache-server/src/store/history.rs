//! The history table.

use sqlx::{Connection as _, QueryBuilder, Row};
use tokio::time::timeout;

use super::{
    Store, StoreError,
    connection::on_engine,
    rows,
    session::{DATABASE_WAIT, Guard, in_time},
};
use crate::{
    clock::UnixTime,
    history::{Book, COLUMNS, Resolution, Slot, Tally},
};

/// See [`Book::trim`].
const TRIM: &str = "DELETE FROM history WHERE step = $1 AND start < (SELECT DISTINCT start \
    FROM history WHERE step = $1 AND start <= $2 ORDER BY start DESC LIMIT 1 OFFSET $3)";
const SELECT: &str = "SELECT * FROM history WHERE start + step >= $1";

fn stored(number: u64) -> i64 {
    i64::try_from(number).unwrap_or(i64::MAX)
}

impl Store {
    /// Adds `book` to the stored history, and deletes the steps that have grown too old.
    /// After [`StoreError::InDoubt`], a second try could count everything twice.
    pub async fn add_history(&mut self, book: &Book, now: UnixTime) -> Result<(), StoreError> {
        let insert = format!(
            "INSERT INTO history (network, step, start, region, peers, {}) ",
            COLUMNS.join(", ")
        );
        let add = format!(
            " ON CONFLICT (step, start, network, region) DO UPDATE SET peers = CASE WHEN \
             excluded.peers > history.peers THEN excluded.peers ELSE history.peers END, {}",
            COLUMNS.map(|sum| format!("{sum} = history.{sum} + excluded.{sum}")).join(", ")
        );
        let all: Vec<_> = book.rows().collect();
        let (mut connection, guard) = self.checkout().await?;
        on_engine!(&mut connection, db => {
            let mut tx = timeout(DATABASE_WAIT, db.begin_with(guard.begin(BEGIN_WRITE))).await??;
            for run in rows::runs(&all) {
                let mut query = QueryBuilder::<Db>::new(&insert);
                query.push_values(run, |mut row, (network, slot, tally)| {
                    row.push_bind(network.as_str()).push_bind(i64::from(slot.step_s));
                    row.push_bind(i64::from(slot.start)).push_bind(slot.region.as_str());
                    for number in [tally.peers].into_iter().chain(tally.sums) {
                        row.push_bind(stored(number));
                    }
                });
                timeout(DATABASE_WAIT, query.push(&add).build().execute(&mut *tx)).await??;
            }
            for Resolution { step_s, steps } in Resolution::ALL {
                let trim = sqlx::query(TRIM).bind(i64::from(step_s)).bind(i64::from(now));
                timeout(DATABASE_WAIT, trim.bind(i64::from(steps - 1)).execute(&mut *tx)).await??;
            }
            let committed = in_time(async { Ok(tx.commit().await?) }).await;
            committed.map_err(|error| match error.refusal() {
                Some(_) if matches!(guard, Guard::Sqlite) => error,
                _ => StoreError::InDoubt(error.into()),
            })?;
        });
        self.checkin(connection);
        Ok(())
    }

    /// The steps that had not ended by `since`.
    pub async fn history(&mut self, since: UnixTime) -> Result<Book, StoreError> {
        let ((mut connection, guard), mut book) = (self.checkout().await?, Book::default());
        on_engine!(&mut connection, db => {
            let rows = in_time(async {
                let mut tx = db.begin_with(guard.begin(BEGIN_READ)).await?;
                let rows = sqlx::query(SELECT).bind(i64::from(since)).fetch_all(&mut *tx).await?;
                tx.commit().await?;
                Ok(rows)
            });
            for row in rows.await? {
                let number = |column| u64::try_from(row.try_get::<i64, _>(column).ok()?).ok();
                let text = |column| row.try_get::<&str, _>(column).ok();
                let mut read = || {
                    let (step_s, start) = (number("step")?.try_into().ok()?, number("start")?.try_into().ok()?);
                    let slot = Slot { step_s, start, region: text("region")?.parse().ok()? };
                    let sums = COLUMNS.iter().map(|sum| number(sum)).collect::<Option<Vec<_>>>()?;
                    let tally = Tally { peers: number("peers")?, sums: sums.try_into().ok()? };
                    *book.row(&text("network")?.parse().ok()?, slot) = tally;
                    Some(())
                };
                read().ok_or(StoreError::Damaged("history"))?;
            }
        });
        self.checkin(connection);
        Ok(book)
    }
}
