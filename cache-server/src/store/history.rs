//! The history table.

use sqlx::{Connection as _, QueryBuilder, Row};

use super::{Store, StoreError, connection::on_engine, rows};
use crate::{
    clock::UnixTime,
    history::{Book, COLUMNS, Resolution, Slot, Tally},
};

fn stored(number: u64) -> i64 {
    i64::try_from(number).unwrap_or(i64::MAX)
}

impl Store {
    /// Adds `book` to the stored history, and deletes the steps that have grown too old.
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
        let mut connection = self.checkout().await?;
        on_engine!(&mut connection, db => {
            let mut tx = db.begin_with(BEGIN_WRITE).await?;
            for run in rows::runs(&all) {
                let mut query = QueryBuilder::<Db>::new(&insert);
                query.push_values(run, |mut row, (network, slot, tally)| {
                    row.push_bind(network.as_str()).push_bind(i64::from(slot.step_s));
                    row.push_bind(i64::from(slot.start)).push_bind(slot.region.as_str());
                    for number in [tally.peers].into_iter().chain(tally.sums) {
                        row.push_bind(stored(number));
                    }
                });
                query.push(&add).build().execute(&mut *tx).await?;
            }
            for resolution in Resolution::ALL {
                let delete = sqlx::query("DELETE FROM history WHERE step = $1 AND start < $2");
                let delete = delete.bind(i64::from(resolution.step_s));
                delete.bind(i64::from(resolution.horizon(now))).execute(&mut *tx).await?;
            }
            tx.commit().await?;
        });
        self.connection = Some(connection);
        Ok(())
    }

    /// The steps that had not ended by `since`.
    pub async fn history(&mut self, since: UnixTime) -> Result<Book, StoreError> {
        let (mut connection, mut book) = (self.checkout().await?, Book::default());
        on_engine!(&mut connection, db => {
            let select = sqlx::query("SELECT * FROM history WHERE start + step >= $1");
            for row in select.bind(i64::from(since)).fetch_all(db).await? {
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
        self.connection = Some(connection);
        Ok(book)
    }
}
