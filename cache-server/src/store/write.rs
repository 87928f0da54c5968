//! Commits and clean-ups.

use sqlx::{Connection as _, QueryBuilder};

use super::{
    Change, Store, StoreError, Version,
    connection::on_engine,
    rows::{self, Plan},
};
use crate::{clock::UnixTime, directory::Dropped};

const NEXT_VERSION: &str = "UPDATE journal_head SET version = version + 1 RETURNING version";
const INSERT_JOURNAL: &str = "INSERT INTO journal (version, written, changes) VALUES ($1, $2, $3)";
const INSERT_PEERS: &str = "INSERT INTO peers (network, ip, port, metric, seen, details) ";
const KEEP_FRESHER: &str = " ON CONFLICT (network, ip, port) DO UPDATE SET metric = excluded.metric, \
    seen = excluded.seen, details = excluded.details WHERE excluded.seen >= peers.seen";
const DELETE_PEER: &str =
    "DELETE FROM peers WHERE network = $1 AND ip = $2 AND port = $3 AND seen <= $4";
const UPSERT_CACHE: &str = "INSERT INTO caches (network, url, listed, seen, checked, failures, ip) \
    VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT (network, url) DO UPDATE SET \
    listed = excluded.listed, seen = excluded.seen, checked = excluded.checked, \
    failures = excluded.failures, ip = excluded.ip";
const DELETE_CACHE: &str = "DELETE FROM caches WHERE network = $1 AND url = $2";

const INSERT_BAN: &str = "INSERT INTO bans (prefix) VALUES ($1) ON CONFLICT DO NOTHING";
const DELETE_BAN: &str = "DELETE FROM bans WHERE prefix = $1";
const CLAIM_LEASE: &str = "UPDATE lease SET holder = $1, ends = $2 WHERE holder = $1 OR ends < $3";

impl Store {
    /// Takes or renews the lease, unless another holds it.
    pub async fn claim_lease(
        &mut self,
        holder: i64,
        now: UnixTime,
        seconds: u32,
    ) -> Result<bool, StoreError> {
        let (mut connection, now) = (self.checkout().await?, i64::from(now));
        let claimed = on_engine!(&mut connection, db => {
            let claim = sqlx::query(CLAIM_LEASE).bind(holder).bind(now + i64::from(seconds)).bind(now);
            claim.execute(db).await?.rows_affected() > 0
        });
        self.connection = Some(connection);
        Ok(claimed)
    }

    /// Writes `changes` and deletes the rows of `dropped` in one durable transaction.
    pub async fn commit(
        &mut self,
        changes: &[Change],
        dropped: &[Dropped],
        now: UnixTime,
    ) -> Result<Version, StoreError> {
        let plan = Plan::new(changes);
        let journal =
            serde_json::to_string(changes).map_err(|error| sqlx::Error::Encode(error.into()))?;
        // A dropped peer that has joined again since is fresher, and so keeps its row.
        let doomed = (dropped.iter().map(|gone| (&gone.network, gone.addr, gone.seen)))
            .chain(plan.leavers.iter().map(|(network, addr)| (*network, *addr, UnixTime::MAX)));

        let mut connection = self.checkout().await?;
        let version = on_engine!(&mut connection, db => {
            let mut tx = db.begin_with(BEGIN_WRITE).await?;
            let version: Version = sqlx::query_scalar(NEXT_VERSION).fetch_one(&mut *tx).await?;
            for (network, addr, seen) in doomed {
                let delete = sqlx::query(DELETE_PEER).bind(network.as_str()).bind(rows::ip_bytes(addr));
                delete.bind(i64::from(addr.port())).bind(i64::from(seen)).execute(&mut *tx).await?;
            }
            for run in rows::runs(&plan.peers) {
                let mut insert = QueryBuilder::<Db>::new(INSERT_PEERS);
                insert.push_values(run, |mut row, (network, peer)| {
                    row.push_bind(network.as_str())
                        .push_bind(rows::ip_bytes(peer.addr))
                        .push_bind(i64::from(peer.addr.port()))
                        .push_bind(i64::from(peer.metric.steps()))
                        .push_bind(i64::from(peer.seen))
                        .push_bind(rows::details_json(peer));
                });
                insert.push(KEEP_FRESHER).build().execute(&mut *tx).await?;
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
            for (prefix, banned) in &plan.bans {
                let sql = if *banned { INSERT_BAN } else { DELETE_BAN };
                sqlx::query(sql).bind(prefix.to_string()).execute(&mut *tx).await?;
            }
            let insert = sqlx::query(INSERT_JOURNAL).bind(version).bind(i64::from(now));
            insert.bind(journal).execute(&mut *tx).await?;
            tx.commit().await?;
            version
        });
        self.connection = Some(connection);
        Ok(version)
    }

    /// Forgets the commits written before `cutoff`.
    pub async fn trim_journal(&mut self, cutoff: UnixTime) -> Result<(), StoreError> {
        let mut connection = self.checkout().await?;
        on_engine!(&mut connection, db => {
            let delete = sqlx::query("DELETE FROM journal WHERE written < $1");
            delete.bind(i64::from(cutoff)).execute(db).await?;
        });
        self.connection = Some(connection);
        Ok(())
    }
}
