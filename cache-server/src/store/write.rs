//! Commits, and the lease.

use std::{net::SocketAddr, time::Duration};

use nearpeer_wire::NetworkName;
use sqlx::{Connection as _, Database, Encode, FromRow, QueryBuilder, Type};
use tokio::time::timeout;

use super::{
    Change, Chores, News, Position, Precedence, Store, StoreError,
    connection::on_engine,
    journal,
    rows::{self, Plan},
    session::{DATABASE_WAIT, in_time},
};
use crate::clock::{self, UnixTime};

/// A commit may take this much longer for each of its changes.
const WAIT_PER_CHANGE: Duration = Duration::from_millis(1);

const NEXT_VERSION: &str =
    "UPDATE journal_head SET version = version + 1, parent = id, id = $1 RETURNING version, parent";
const INSERT_JOURNAL: &str = "INSERT INTO journal (version, id, parent, merges, written, changes) \
    VALUES ($1, $2, $3, $4, $5, $6)";
const INSERT_PEERS: &str = "INSERT INTO peers (network, ip, port, metric, seen, details) ";
const REPLACE_PEER: &str = " ON CONFLICT (network, ip, port) DO UPDATE SET \
    metric = excluded.metric, seen = excluded.seen, details = excluded.details";
const IF_FRESHER: &str = " WHERE excluded.seen >= peers.seen";
/// With many more, a planner may choose to read the whole table.
const DELETES_PER_STATEMENT: usize = 16;
const REDATE_PEER: &str =
    "UPDATE peers SET seen = $5 WHERE network = $1 AND ip = $2 AND port = $3 AND seen = $4";
const UPSERT_CACHE: &str = "INSERT INTO caches (network, url, listed, seen, checked, failures, ip) \
    VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT (network, url) DO UPDATE SET \
    listed = excluded.listed, seen = excluded.seen, checked = excluded.checked, \
    failures = excluded.failures, ip = excluded.ip";
const DELETE_CACHE: &str = "DELETE FROM caches WHERE network = $1 AND url = $2";

const INSERT_BAN: &str = "INSERT INTO bans (prefix) VALUES ($1) ON CONFLICT DO NOTHING";
const DELETE_BAN: &str = "DELETE FROM bans WHERE prefix = $1";
/// The recursion hops from network to network along the key, which spares reading the table.
const DELETE_RANGE: &str = "DELETE FROM peers WHERE network IN (WITH RECURSIVE names(name) AS ( \
    SELECT min(network) FROM peers UNION ALL \
    SELECT (SELECT min(network) FROM peers WHERE network > name) FROM names WHERE name IS NOT NULL \
    ) SELECT name FROM names) AND ip BETWEEN $1 AND $2 AND length(ip) = length($1)";
/// A lease that ends later than any could was taken by a clock that was ahead.
const CLAIM_LEASE: &str =
    "UPDATE lease SET holder = $1, ends = $2 WHERE holder = $1 OR ends < $3 OR ends > $4";

/// What a commit did.
#[derive(Debug)]
pub struct Receipt {
    pub position: Position,
    /// The commit before it.
    pub parent: Position,
    /// False if the chores could not be checked, and were left undone.
    pub did_chores: bool,
}

impl Store {
    /// Takes or renews the lease, unless another holds it.
    pub async fn claim_lease(
        &mut self,
        holder: i64,
        now: UnixTime,
        seconds: u32,
    ) -> Result<bool, StoreError> {
        let ends = now.saturating_add(seconds);
        let (mut connection, guard) = self.checkout().await?;
        let claimed = in_time(async {
            on_engine!(&mut connection, db => {
                let mut tx = db.begin_with(guard.begin(BEGIN_WRITE)).await?;
                let mut claim = sqlx::query(CLAIM_LEASE).bind(holder);
                for time in [ends, now, clock::latest_plausible(ends)] {
                    claim = claim.bind(i64::from(time));
                }
                let claimed = claim.execute(&mut *tx).await?.rows_affected() > 0;
                tx.commit().await?;
                Ok(claimed)
            })
        })
        .await?;
        self.checkin(connection);
        Ok(claimed)
    }

    /// Writes `changes` in one durable transaction, but keeps a peer's row if that is fresher.
    pub async fn merge(&mut self, changes: &[Change], now: UnixTime) -> Result<(), StoreError> {
        self.write(changes, Precedence::Fresher, None, now).await.map(drop)
    }

    /// Does `chores`, which were derived at `known`, and then writes `changes`, in one durable
    /// transaction.
    pub async fn commit(
        &mut self,
        changes: &[Change],
        chores: &Chores,
        known: Position,
        now: UnixTime,
    ) -> Result<Receipt, StoreError> {
        let chores = (!chores.is_empty()).then_some((chores, known));
        self.write(changes, Precedence::Later, chores, now).await
    }

    async fn write(
        &mut self,
        changes: &[Change],
        precedence: Precedence,
        chores: Option<(&Chores, Position)>,
        now: UnixTime,
    ) -> Result<Receipt, StoreError> {
        let (id, merges) = (rand::random::<i64>(), precedence == Precedence::Fresher);
        let wait = DATABASE_WAIT + WAIT_PER_CHANGE * changes.len() as u32;
        let (mut connection, guard) = self.checkout().await?;
        let write = async {
            on_engine!(&mut connection, db => {
                let mut tx = db.begin_with(guard.begin(BEGIN_WRITE)).await?;
                let head = sqlx::query_as(NEXT_VERSION).bind(id).fetch_optional(&mut *tx).await?;
                let (version, parent): (i64, i64) = head.ok_or(StoreError::Damaged("journal_head"))?;
                let parent = Position { version: version - 1, id: parent };

                let checked = match chores {
                    None => Some(Chores::default()),
                    Some((chores, known)) if known == parent => Some(chores.clone()),
                    Some((chores, known)) => {
                        let query = sqlx::raw_sql(guard.query(&journal::rows_after(known, guard)));
                        let rows = query.fetch_all(&mut *tx).await?;
                        let rows = rows.iter().map(journal::Row::from_row).collect::<Result<_, _>>()?;
                        match journal::trace(known, parent, rows) {
                            News::Commits(reached, commits) if reached == parent => {
                                Some(chores.untouched_by(&commits))
                            }
                            _ => None,
                        }
                    }
                };
                let (did_chores, chores) = (checked.is_some(), checked.unwrap_or_default());
                for run in chores.expired.chunks(DELETES_PER_STATEMENT).flat_map(rows::runs) {
                    let mut delete = QueryBuilder::<Db>::new("DELETE FROM peers WHERE (");
                    for (index, gone) in run.iter().enumerate() {
                        push_key(delete.push(if index == 0 { "" } else { " OR " }), &gone.network, gone.addr);
                    }
                    // All of these have expired, so a row as old as the freshest has too. A row from
                    // the future has expired by the time that it was given in memory.
                    let freshest = run.iter().map(|gone| gone.seen).max().unwrap_or_default();
                    delete.push(") AND (seen <= ").push_bind(i64::from(freshest));
                    delete.push(" OR seen > ").push_bind(i64::from(clock::latest_plausible(now)));
                    delete.push(")").build().execute(&mut *tx).await?;
                }
                for row in &chores.misdated {
                    let update = sqlx::query(REDATE_PEER).bind(row.network.as_str());
                    let update = update.bind(rows::ip_bytes(row.addr.ip())).bind(i64::from(row.addr.port()));
                    let update = update.bind(i64::from(row.stored)).bind(i64::from(row.corrected));
                    update.execute(&mut *tx).await?;
                }

                let changes: Vec<_> = chores.changes.iter().chain(changes).collect();
                let plan = Plan::new(&changes, precedence);
                for (prefix, banned) in &plan.bans {
                    let sql = if *banned { INSERT_BAN } else { DELETE_BAN };
                    let done = sqlx::query(sql).bind(prefix.to_string()).execute(&mut *tx).await?;
                    // Rows that the sweeper has not reached yet would come back at the next load.
                    if !banned && done.rows_affected() > 0 {
                        let delete = sqlx::query(DELETE_RANGE).bind(rows::ip_bytes(prefix.network()));
                        delete.bind(rows::ip_bytes(prefix.broadcast())).execute(&mut *tx).await?;
                    }
                }
                for run in plan.leavers.chunks(DELETES_PER_STATEMENT).flat_map(rows::runs) {
                    let mut delete = QueryBuilder::<Db>::new("DELETE FROM peers WHERE ");
                    for (index, (network, addr)) in run.iter().enumerate() {
                        push_key(delete.push(if index == 0 { "" } else { " OR " }), network, *addr);
                    }
                    delete.build().execute(&mut *tx).await?;
                }
                for run in rows::runs(&plan.peers) {
                    let mut insert = QueryBuilder::<Db>::new(INSERT_PEERS);
                    insert.push_values(run, |mut row, (network, peer)| {
                        row.push_bind(network.as_str())
                            .push_bind(rows::ip_bytes(peer.addr.ip()))
                            .push_bind(i64::from(peer.addr.port()))
                            .push_bind(i64::from(peer.metric.steps()))
                            .push_bind(i64::from(peer.seen))
                            .push_bind(rows::details_json(peer));
                    });
                    insert.push(REPLACE_PEER).push(if merges { IF_FRESHER } else { "" });
                    insert.build().execute(&mut *tx).await?;
                }
                for ((network, url), cache) in &plan.caches {
                    let sql = if cache.is_some() { UPSERT_CACHE } else { DELETE_CACHE };
                    let mut query = sqlx::query(sql).bind(network.as_str()).bind(url.as_str());
                    if let Some(cache) = cache {
                        for value in [cache.listed.into(), cache.seen, cache.checked, cache.failures] {
                            query = query.bind(i64::from(value));
                        }
                        query = query.bind(cache.ip.map(|ip| ip.to_string()));
                    }
                    query.execute(&mut *tx).await?;
                }

                let json = rows::ascii_json(&changes).map_err(|error| sqlx::Error::Encode(error.into()))?;
                let insert = sqlx::query(INSERT_JOURNAL).bind(version).bind(id).bind(parent.id);
                insert.bind(i64::from(merges)).bind(i64::from(now)).bind(json).execute(&mut *tx).await?;
                tx.commit().await?;
                Ok::<_, StoreError>(Receipt { position: Position { version, id }, parent, did_chores })
            })
        };
        let receipt = timeout(wait, write).await??;
        self.checkin(connection);
        if self.file.as_ref().is_some_and(|file| !file.is_in_place()) {
            return Err(StoreError::Replaced);
        }
        Ok(receipt)
    }
}

/// Appends the condition that names one peer's row.
fn push_key<'a, Db: Database>(
    sql: &mut QueryBuilder<Db>,
    network: &'a NetworkName,
    addr: SocketAddr,
) where
    &'a str: Encode<'a, Db> + Type<Db>,
    Vec<u8>: Encode<'a, Db> + Type<Db>,
    i64: Encode<'a, Db> + Type<Db>,
{
    sql.push("network = ").push_bind(network.as_str());
    sql.push(" AND ip = ").push_bind(rows::ip_bytes(addr.ip()));
    sql.push(" AND port = ").push_bind(i64::from(addr.port()));
}
