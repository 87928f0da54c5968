//! Reads the whole database.

use std::{net::SocketAddr, pin::pin};

use futures_util::FutureExt;
use nearpeer_wire::NetworkName;
use sqlx::Connection as _;
use tokio::time::timeout;

use super::{
    Change, Position, Store, StoreError,
    connection::on_engine,
    rows,
    session::{DATABASE_WAIT, Guard},
};

const HEAD: &str = "SELECT version, id, true FROM journal_head";
/// `pg_restore` adds the keys after all rows, so without this one the table may still be filling.
const HEAD_IF_WHOLE: &str = "SELECT version, id, \
    EXISTS (SELECT FROM pg_index WHERE indrelid = 'peers'::regclass AND indisprimary) \
    FROM journal_head";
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
    /// Hands every stored peer, cache and ban to `take`, all as of the returned position. The
    /// deadline is for each page, so a large database may take as long as it needs.
    pub async fn load(&mut self, mut take: impl FnMut(Change)) -> Result<Position, StoreError> {
        let (mut connection, guard) = self.checkout().await?;
        let (head, page_after) = match guard {
            Guard::Sqlite => (HEAD, page_of_peers!("hex(ip)")),
            Guard::Postgres { .. } => (HEAD_IF_WHOLE, page_of_peers!("encode(ip, 'hex')")),
        };
        let position = on_engine!(&mut connection, db => {
            let begin = guard.begin_load(BEGIN_READ, self.load_pause);
            let mut tx = timeout(DATABASE_WAIT, db.begin_with(begin)).await??;
            let head = timeout(DATABASE_WAIT, sqlx::query_as(head).fetch_optional(&mut *tx)).await??;
            let (version, id, whole): (_, _, bool) = head.ok_or(StoreError::Damaged("journal_head"))?;
            if !whole {
                return Err(StoreError::Incomplete);
            }
            let caches = sqlx::query_as::<Db, rows::CacheRow>(CACHES).fetch_all(&mut *tx);
            for row in timeout(DATABASE_WAIT, caches).await?? {
                take(Change::Cache(rows::cache(row).ok_or(StoreError::Damaged("caches"))?));
            }
            let bans = sqlx::query_scalar::<Db, String>(BANS).fetch_all(&mut *tx);
            for prefix in timeout(DATABASE_WAIT, bans).await?? {
                take(Change::Ban(prefix.parse().map_err(|_| StoreError::Damaged("bans"))?));
            }
            let mut page = String::new();
            loop {
                let (network, ip, port) = last_key(&page).ok_or(StoreError::Damaged("peers"))?;
                let query = sqlx::query_scalar::<Db, Option<String>>(page_after).bind(network).bind(ip).bind(port);
                // The database works on the next page while this one is taken. The time that
                // `take` needs does not count against it.
                let mut next = pin!(query.fetch_one(&mut *tx));
                let early = next.as_mut().now_or_never();
                take_page(&page, &mut take).ok_or(StoreError::Damaged("peers"))?;
                // Signals and expiry get their turn even if the page is always ready.
                tokio::task::yield_now().await;
                let next = match early {
                    Some(next) => next?,
                    None => timeout(DATABASE_WAIT, next).await??,
                };
                let Some(next) = next else { break };
                page = next;
            }
            timeout(DATABASE_WAIT, tx.commit()).await??;
            Position { version, id }
        });
        self.checkin(connection);
        Ok(position)
    }
}

/// For an empty page, a key before every other.
fn last_key(page: &str) -> Option<(String, Vec<u8>, i64)> {
    let Some(line) = page.lines().next_back() else { return Some((String::new(), Vec::new(), 0)) };
    let (network, addr): (_, SocketAddr) =
        rows::peer(line).map(|(name, peer)| (name, peer.addr))?;
    Some((network.to_owned(), rows::ip_bytes(addr.ip()), addr.port().into()))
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
