//! Reads the whole database.

use std::net::SocketAddr;

use futures_util::future::join;
use nearpeer_wire::NetworkName;
use sqlx::Connection as _;

use super::{Change, Store, StoreError, Version, connection::on_engine, rows};

const HEAD: &str = "SELECT version FROM journal_head";
const CACHES: &str = "SELECT network, url, listed, seen, checked, failures, ip FROM caches";
const BANS: &str = "SELECT prefix FROM bans";

/// The peers after a key, a line each. Handing over a row costs more than reading and indexing it.
macro_rules! page_of_peers {
    ($ip_in_hex:literal) => {
        concat!(
            "SELECT string_agg(concat_ws(' ', network, ",
            $ip_in_hex,
            ", port, metric, seen, details), '\n') FROM (SELECT * FROM peers \
            WHERE (network, ip, port) > ($1, $2, $3) ORDER BY network, ip, port LIMIT 4096) AS page"
        )
    };
}

impl Store {
    /// Hands every stored peer, cache and ban to `take`, all as of the returned version.
    pub async fn load(&mut self, mut take: impl FnMut(Change)) -> Result<Version, StoreError> {
        let mut connection = self.checkout().await?;
        let page_after = match connection {
            super::Connection::Sqlite(_) => page_of_peers!("hex(ip)"),
            super::Connection::Postgres(_) => page_of_peers!("encode(ip, 'hex')"),
        };
        let version = on_engine!(&mut connection, db => {
            let mut tx = db.begin_with(BEGIN_READ).await?;
            let version = sqlx::query_scalar(HEAD).fetch_one(&mut *tx).await?;
            for row in sqlx::query_as::<Db, rows::CacheRow>(CACHES).fetch_all(&mut *tx).await? {
                take(Change::Cache(rows::cache(row).ok_or(StoreError::Damaged("caches"))?));
            }
            for prefix in sqlx::query_scalar::<Db, String>(BANS).fetch_all(&mut *tx).await? {
                take(Change::Ban(prefix.parse().map_err(|_| StoreError::Damaged("bans"))?));
            }
            let mut page = String::new();
            loop {
                let (network, ip, port) = last_key(&page).ok_or(StoreError::Damaged("peers"))?;
                let query = sqlx::query_scalar::<Db, Option<String>>(page_after).bind(network).bind(ip).bind(port);
                // The database works on the next page while this one is taken.
                let (next, taken) = join(query.fetch_one(&mut *tx), async { take_page(&page, &mut take) }).await;
                taken.ok_or(StoreError::Damaged("peers"))?;
                let Some(next) = next? else { break };
                page = next;
            }
            tx.commit().await?;
            version
        });
        self.connection = Some(connection);
        Ok(version)
    }
}

/// For an empty page, a key before every other.
fn last_key(page: &str) -> Option<(&str, Vec<u8>, i64)> {
    let Some(line) = page.lines().next_back() else { return Some(("", Vec::new(), 0)) };
    let (network, addr): (_, SocketAddr) =
        rows::peer(line).map(|(name, peer)| (name, peer.addr))?;
    Some((network, rows::ip_bytes(addr), addr.port().into()))
}

fn take_page(page: &str, take: &mut impl FnMut(Change)) -> Option<()> {
    let mut network = NetworkName::default();
    for line in page.lines() {
        let (name, peer) = rows::peer(line)?;
        if name != network.as_str() {
            network = name.parse().ok()?;
        }
        take(Change::Peer(network.clone(), peer));
    }
    Some(())
}
