//! The tracker's files: lists of hashes, and the swarms that outlast a restart.

use std::{
    collections::HashSet,
    net::SocketAddr,
    path::{Path, PathBuf},
};

use anyhow::Context;
use clap::Args;
use tracing::info;

use crate::{
    clock,
    files::{hash_list, saved_swarms::SwarmFile},
    service::{HashFilter, Service, Tracker, admit_address},
    store::DatabaseUrl,
    swarms::{InfoHash, Kind, Tracked},
};

/// The value of `--tracker-state` that turns saving off.
const NO_FILE: &str = "none";

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Tracker")]
pub struct TrackerFiles {
    /// A file of the only info hashes or magnet links to serve; repeatable
    #[arg(long, value_name = "FILE")]
    tracker_allow: Vec<PathBuf>,
    /// A file of info hashes or magnet links to refuse; repeatable
    #[arg(long, value_name = "FILE")]
    tracker_deny: Vec<PathBuf>,
    /// Where swarms are saved at a clean stop, or 'none' [default: named after --listen, beside the SQLite file or in the working folder]
    #[arg(long, value_name = "FILE")]
    tracker_state: Option<PathBuf>,
}

impl TrackerFiles {
    pub fn filter(&self) -> anyhow::Result<HashFilter> {
        let allowed = match &self.tracker_allow[..] {
            [] => None,
            paths => Some(hashes_in(paths)?),
        };
        Ok(HashFilter { allowed, denied: hashes_in(&self.tracker_deny)? })
    }

    /// For the server that listens first on `listen`. `None` if nothing is to be saved.
    pub fn claim_state(
        &self,
        database: &DatabaseUrl,
        listen: SocketAddr,
    ) -> anyhow::Result<Option<SwarmFile>> {
        let path = match &self.tracker_state {
            Some(path) if path == NO_FILE => return Ok(None),
            Some(path) => path.clone(),
            None => default_state(database, listen),
        };
        SwarmFile::claim(&path).map(Some).with_context(|| cannot_save(&path))
    }
}

fn hashes_in(paths: &[PathBuf]) -> anyhow::Result<HashSet<InfoHash>> {
    let mut all = HashSet::new();
    for path in paths {
        all.extend(hash_list::read(path)?);
    }
    Ok(all)
}

/// Servers may share a database and a folder, but not an address.
fn default_state(database: &DatabaseUrl, listen: SocketAddr) -> PathBuf {
    let beside = match database {
        DatabaseUrl::Sqlite(path) => path,
        DatabaseUrl::Postgres(_) => Path::new("nearpeer"),
    };
    let mut name = beside.file_stem().unwrap_or_default().to_owned();
    // Windows allows no colon in a name.
    name.push(format!("-{}-{}.swarms", listen.ip(), listen.port()).replace(':', "_"));
    beside.with_file_name(name)
}

fn cannot_save(path: &Path) -> String {
    format!(
        "cannot save swarms in {} (--tracker-state takes another file, or `none`)",
        path.display()
    )
}

/// Loads the peers that the tracker would still take, and makes sure that they can be saved again.
pub fn load_swarms(file: &SwarmFile, service: &Service, tracker: &Tracker) -> anyhow::Result<()> {
    let now = clock::now();
    let (cutoff, allow_private) = (tracker.cutoff(now), service.policy.allow_private);
    let is_welcome = |peer: &Tracked| {
        let ip = peer.member.ip;
        peer.seen >= cutoff && !service.is_blocked(ip) && admit_address(ip, allow_private).is_ok()
    };
    let (mut saved, mut loaded) = (0, 0);
    let outcome = file.load(|hash, completed, peers| {
        saved += peers.len();
        peers.retain(is_welcome);
        if peers.is_empty() || !tracker.serves(hash) {
            return;
        }
        // A clock that was ahead must not keep them for longer.
        peers.iter_mut().for_each(|peer| peer.seen = peer.seen.min(now));
        loaded += peers.len() - tracker.swarms.restore(Kind::Native, hash, completed, peers);
    });
    let path = file.path().display();
    outcome.with_context(|| {
        format!("cannot load the swarms in {path} (move it away to start without them)")
    })?;
    if saved > 0 {
        info!("loaded {loaded} of the {saved} tracked peers in {path}");
    }
    file.rehearse_save().with_context(|| cannot_save(file.path()))
}

pub fn save_swarms(file: &SwarmFile, tracker: &Tracker) -> anyhow::Result<()> {
    file.save(&tracker.swarms).with_context(|| cannot_save(file.path()))?;
    info!("saved the swarms in {}", file.path().display());
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_default_file_lies_beside_sqlite_or_in_the_working_folder() {
        for (database, listen, expected) in [
            ("sqlite://nearpeer.db", "127.0.0.1:8080", "nearpeer-127.0.0.1-8080.swarms"),
            ("sqlite:///var/lib/a/peers.db", "[::]:80", "/var/lib/a/peers-__-80.swarms"),
            ("postgres://localhost/peers", "0.0.0.0:6969", "nearpeer-0.0.0.0-6969.swarms"),
        ] {
            let path = default_state(&database.parse().unwrap(), listen.parse().unwrap());
            assert_eq!(path, Path::new(expected));
        }
    }
}
