//! The database, seen past the replicas.

use nearpeer_tests::postgres::Cluster;

use crate::ledger::Contents;

/// PostgreSQL reads the time in signal handlers, where libfaketime can deadlock. So a function of
/// ours comes before the one that the replicas ask.
const ADJUSTABLE_CLOCK: &str = "CREATE TABLE clock AS SELECT 0 AS offset_s; \
    CREATE FUNCTION public.clock_timestamp() RETURNS timestamptz LANGUAGE sql AS \
    'SELECT pg_catalog.clock_timestamp() + make_interval(secs => offset_s) FROM clock'; \
    ALTER ROLE CURRENT_USER SET search_path = public, pg_catalog";

/// Returns its URL.
pub fn create(cluster: &Cluster) -> String {
    let url = cluster.new_database();
    cluster.query(&url, ADJUSTABLE_CLOCK);
    url
}

pub fn set_clock(cluster: &Cluster, url: &str, offset_s: i64) {
    cluster.query(url, &format!("UPDATE clock SET offset_s = {offset_s}"));
}

pub fn contents(cluster: &Cluster, url: &str) -> Contents {
    const ROWS: &str = "SELECT concat(get_byte(ip, 0), '.', get_byte(ip, 1), '.', get_byte(ip, 2), \
        '.', get_byte(ip, 3), ':', port, ' ', (metric + 50) / 100) FROM peers \
        UNION ALL SELECT prefix FROM bans";
    let mut contents = Contents::default();
    for row in cluster.query(url, ROWS).lines() {
        match row.split_once(' ') {
            Some((peer, metric)) => {
                contents.peers.insert(peer.parse().unwrap(), metric.parse().unwrap());
            }
            None => {
                contents.bans.insert(row.to_owned());
            }
        }
    }
    contents
}
