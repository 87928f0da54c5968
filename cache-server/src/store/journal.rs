//! Following the commits of other processes, and forgetting old ones.

use std::time::Instant;

use sqlx::{Connection as _, FromRow};

use super::{
    Change, Store, StoreError,
    connection::on_engine,
    session::{Guard, in_time},
};
use crate::clock::{self, Reading, UnixTime};

/// An entry that was written this far in the future is as good as old.
const FUTURE_S: u32 = 120;
const TRIMMED_AT_ONCE: i64 = 10_000;
const TRIM: &str = "DELETE FROM journal WHERE version IN \
    (SELECT version FROM journal WHERE written < $1 OR written > $2 ORDER BY version LIMIT $3)";

/// A commit. Its number alone is not enough: after a restore or a failover, others get it again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    pub version: i64,
    pub(super) id: i64,
}

/// What becomes of a peer's stored entry when a change brings another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precedence {
    /// The later commit wins, whatever the clocks said. This is for joins.
    Later,
    /// The entry that was seen last wins. This is for imports.
    Fresher,
}

#[derive(Debug, PartialEq)]
pub struct Commit {
    pub changes: Vec<Change>,
    pub precedence: Precedence,
}

/// What other processes have committed.
#[derive(Debug, PartialEq)]
pub enum News {
    /// The commits up to this position, in order.
    Commits(Position, Vec<Commit>),
    /// The journal no longer reaches back far enough: load everything again.
    Gap,
    /// The database does not hold the commit that was asked about: load everything again.
    Diverged,
}

/// The head's version and id, the time, and an entry's version, id, parent, `merges` and changes.
pub(super) type Row =
    (i64, i64, i64, Option<i64>, Option<i64>, Option<i64>, Option<i64>, Option<String>);

/// The query for the next few [`Row`]s.
pub(super) fn rows_after(after: Position, guard: Guard) -> String {
    format!(
        "SELECT head.version, head.id, {}, \
         later.version, later.id, later.parent, later.merges, later.changes \
         FROM journal_head AS head LEFT JOIN \
         (SELECT * FROM journal WHERE version > {} ORDER BY version LIMIT 16) AS later \
         ON true ORDER BY later.version",
        guard.clock(),
        after.version
    )
}

/// Follows `rows` from `after` towards `head`, and checks that each commit builds on the last.
pub(super) fn trace(after: Position, head: Position, rows: Vec<Row>) -> News {
    let (mut reached, mut commits) = (after, Vec::new());
    for (_, _, _, version, id, parent, merges, json) in rows {
        if reached.version >= head.version {
            break;
        }
        // An entry that a newer release wrote reads as a gap, and the tables tell the rest.
        let changes = json.and_then(|json| serde_json::from_str(&json).ok());
        let Some(changes) = changes.filter(|_| version == Some(reached.version + 1)) else {
            return News::Gap;
        };
        // A server of schema 3 writes no ids. The next entry that has one, or the head, tells.
        if parent.is_some_and(|parent| parent != reached.id) {
            return News::Diverged;
        }
        let precedence = if merges == Some(0) { Precedence::Later } else { Precedence::Fresher };
        commits.push(Commit { changes, precedence });
        reached = Position { version: reached.version + 1, id: id.unwrap_or(reached.id) };
    }
    if reached.version >= head.version && reached != head {
        return News::Diverged;
    }
    News::Commits(reached, commits)
}

impl Store {
    /// The next few commits after `after`, and the database's time.
    pub async fn follow(&mut self, after: Position) -> Result<(News, Reading), StoreError> {
        let (mut connection, guard) = self.checkout().await?;
        let (query, asked) = (guard.query(&rows_after(after, guard)), Instant::now());
        let rows = in_time(async {
            on_engine!(&mut connection, db => {
                let rows = sqlx::raw_sql(query).fetch_all(db).await?;
                Ok(rows.iter().map(Row::from_row).collect::<Result<Vec<_>, _>>()?)
            })
        });
        // A backup that was restored under a running server may have an older schema.
        let rows = rows.await.inspect_err(|error| self.outdated = error.is_missing_column())?;
        let answered = Instant::now();
        self.checkin(connection);
        let &(version, id, unix_ms, ..) =
            rows.first().ok_or(StoreError::Damaged("journal_head"))?;
        Ok((trace(after, Position { version, id }, rows), Reading { unix_ms, asked, answered }))
    }

    pub(super) async fn read_clock(&mut self) -> Result<Reading, StoreError> {
        let (mut connection, guard) = self.checkout().await?;
        let (query, asked) = (guard.query(&format!("SELECT {}", guard.clock())), Instant::now());
        let (unix_ms,) = in_time(async {
            on_engine!(&mut connection, db => {
                let rows = sqlx::raw_sql(query).fetch_all(db).await?;
                Ok(FromRow::from_row(rows.first().ok_or(sqlx::Error::RowNotFound)?)?)
            })
        })
        .await?;
        self.checkin(connection);
        Ok(Reading { unix_ms, asked, answered: Instant::now() })
    }

    /// Forgets the commits written before `cutoff`, and those written by a clock that was ahead.
    pub async fn trim_journal(&mut self, cutoff: UnixTime) -> Result<(), StoreError> {
        let future = clock::now().saturating_add(FUTURE_S);
        loop {
            let (mut connection, guard) = self.checkout().await?;
            let trimmed = in_time(async {
                on_engine!(&mut connection, db => {
                    let mut tx = db.begin_with(guard.begin(BEGIN_WRITE)).await?;
                    let trim = sqlx::query(TRIM).bind(i64::from(cutoff)).bind(i64::from(future));
                    let trimmed = trim.bind(TRIMMED_AT_ONCE).execute(&mut *tx).await?;
                    tx.commit().await?;
                    Ok(trimmed.rows_affected())
                })
            })
            .await?;
            self.checkin(connection);
            if trimmed < TRIMMED_AT_ONCE.unsigned_abs() {
                return Ok(());
            }
        }
    }
}
