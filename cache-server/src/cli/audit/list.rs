//! A peer list as an audit needs it: with what it holds told apart from defaults.

use std::{cmp::Reverse, net::SocketAddr, path::Path};

use anyhow::bail;
use nearpeer_wire::NetworkName;
use tracing::{info, warn};

use crate::{
    audit::{
        Known,
        report::{KindCount, Source},
    },
    cli::input::Reading,
    directory::Peer,
    files::peers::{Summary, Thing},
    store::CacheRecord,
};

pub struct List {
    pub name: String,
    pub source: Source,
    /// Without repeats.
    pub peers: Vec<(Peer, Known)>,
    pub unplaced: Vec<KindCount>,
    pub caches: Vec<CacheRecord>,
}

impl List {
    /// Leaves out the entries that name another network than `network`.
    pub fn read(
        reading: &Reading,
        path: &Path,
        network: Option<&NetworkName>,
    ) -> anyhow::Result<Self> {
        let name = match path.file_name() {
            _ if path == "-" => "stdin".to_owned(),
            name => name.unwrap_or_default().to_string_lossy().into_owned(),
        };
        let all = NetworkName::default();
        let (mut known, mut of_other_networks) = (Vec::new(), 0);
        let (kept, faults, summary) = reading.read(path, |distinct, line, entry| {
            if entry.network.as_ref().zip(network).is_some_and(|(named, wanted)| named != wanted) {
                of_other_networks += 1;
                return Ok(());
            }
            match entry.thing {
                Thing::Peer(peer) => {
                    // Crawlers write 0 for never. Of repeats, one with a time stands.
                    let seen = if entry.given.time { peer.seen } else { 0 };
                    // A line may hold many peers, so they go by their own numbers.
                    let number = known.len();
                    known.push(Known { time: seen > 0, metric: entry.given.metric });
                    distinct.add_peer(all.clone(), Peer { seen, ..peer }, number)
                }
                Thing::Cache(cache) => distinct.add_cache(all.clone(), cache, line),
            }
        })?;
        if faults.total() > 0 {
            let lines = faults.to_string();
            warn!("{name}: lines that were left out: {}\n{}", faults.total(), lines.trim_end());
        }
        for (field, addresses) in &summary.other_fields {
            info!("{name}: --field {field:?} would read other addresses ({addresses})");
        }
        let unplaced = unplaced(&summary);
        if kept.peers.is_empty() {
            match network {
                Some(network) if of_other_networks > 0 => {
                    bail!("{} holds no peer of the network {network}", path.display())
                }
                _ if unplaced.is_empty() => bail!(
                    "{} holds no peer: read as {}, it has no address in a known notation",
                    path.display(),
                    summary.format
                ),
                _ => {}
            }
        }
        Ok(Self {
            name,
            source: Source { format: summary.format.to_owned(), field: summary.field },
            peers: kept.peers.into_iter().map(|(_, peer, number)| (peer, known[number])).collect(),
            unplaced,
            caches: kept.caches.into_iter().map(|(network, cache, _)| cache.on(network)).collect(),
        })
    }

    pub fn addrs(&self) -> Vec<SocketAddr> {
        self.peers.iter().map(|(peer, _)| peer.addr).collect()
    }
}

fn unplaced(summary: &Summary) -> Vec<KindCount> {
    let counts = summary.unplaceable;
    let kinds = [
        ("onion", counts.onion),
        ("I2P", counts.i2p),
        ("CJDNS", counts.cjdns),
        ("host name", counts.host_names),
    ];
    let mut kinds: Vec<_> = (kinds.into_iter().filter(|(_, peers)| *peers > 0))
        .map(|(kind, peers)| KindCount { kind: kind.to_owned(), peers: peers as u64 })
        .collect();
    kinds.sort_by_key(|count| Reverse(count.peers));
    kinds
}
