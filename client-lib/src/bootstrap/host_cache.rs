//! What is kept between runs: peers, caches with their back-off and periods, and our own address.

use std::{
    collections::HashSet,
    fs::{self, File},
    io::{self, Read, Write},
    net::{IpAddr, SocketAddr},
    path::{Path, PathBuf},
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, SystemTime},
};

use nearpeer_overlay::caches::Backoff;
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;

use super::{Error, periods::Periods};
use crate::{CacheUrl, Metric, NetworkName, Peer, PeerData};

const VERSION: u32 = 1;
const MAX_FILE_LEN: u64 = 1 << 20;
const MAX_PEERS: usize = 100;
const MAX_LEARNT: usize = 20;
/// So that one reply cannot fill the list.
const MAX_LEARNT_PER_REPLY: usize = 5;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Cache {
    pub url: CacheUrl,
    /// Where it last was. It decides the cache's turn, and is never dialled.
    pub ip: Option<IpAddr>,
    #[serde(flatten)]
    pub backoff: Backoff,
    /// Whether the application gave it. Only this run's settings can say so, never the file.
    #[serde(skip)]
    pub configured: bool,
    /// Whether it lacks the JSON API. Each run finds out anew, since caches get upgraded.
    #[serde(skip)]
    pub legacy: bool,
    #[serde(default)]
    pub periods: Periods,
}

impl Cache {
    fn new(url: CacheUrl) -> Self {
        let backoff = Backoff::default();
        Self {
            url,
            ip: None,
            backoff,
            configured: false,
            legacy: false,
            periods: Periods::default(),
        }
    }
}

#[derive(Debug, Serialize, Deserialize)]
struct SavedPeer {
    addr: SocketAddr,
    metric: Metric,
    remote: bool,
    distance_km: Option<u32>,
    rtt_us: Option<u32>,
    /// Releases that do not know it skip it, so the file keeps its version.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    data: Option<PeerData>,
}

impl From<&Peer> for SavedPeer {
    fn from(peer: &Peer) -> Self {
        let Peer { addr, metric, remote, distance_km, rtt, .. } = *peer;
        let rtt_us = rtt.and_then(|rtt| rtt.as_micros().try_into().ok());
        Self { addr, metric, remote, distance_km, rtt_us, data: peer.data.clone() }
    }
}

impl From<&SavedPeer> for Peer {
    fn from(saved: &SavedPeer) -> Self {
        let mut peer = Self::new(saved.addr);
        peer.metric = saved.metric;
        peer.remote = saved.remote;
        peer.distance_km = saved.distance_km;
        peer.rtt = saved.rtt_us.map(|rtt| Duration::from_micros(rtt.into()));
        peer.data = saved.data.clone();
        peer
    }
}

#[derive(Debug, Default, Serialize, Deserialize)]
struct State {
    version: u32,
    /// The last that was known. It tells what is near, and is never advertised.
    own_ip: Option<IpAddr>,
    /// Our address, if it was learnt in this run and on this network.
    #[serde(skip)]
    current_ip: Option<IpAddr>,
    /// The most recently remembered first.
    peers: Vec<SavedPeer>,
    caches: Vec<Cache>,
}

#[derive(Debug)]
pub(super) struct HostCache {
    path: Option<PathBuf>,
    state: Mutex<State>,
    /// What was last written. Held while writing, so that an older state never lands last.
    written: Mutex<Vec<u8>>,
}

impl HostCache {
    pub fn open(
        folder: Option<&Path>,
        network: &NetworkName,
        configured: Vec<CacheUrl>,
    ) -> Result<Self, Error> {
        let path = folder.map(|folder| folder.join(format!("hosts-{network}.json")));
        let mut state = match &path {
            Some(path) => {
                load(path).map_err(|cause| Error::HostCache { path: path.clone(), cause })?
            }
            None => State::default(),
        };
        state.version = VERSION;
        state.peers.truncate(MAX_PEERS);
        state.caches.extend(configured.iter().cloned().map(Cache::new));
        let (mut seen, mut learnt) = (HashSet::new(), 0);
        state.caches.retain(|cache| seen.insert(cache.url.clone()));
        state.caches.retain_mut(|cache| {
            cache.configured = configured.contains(&cache.url);
            learnt += usize::from(!cache.configured);
            cache.configured || learnt <= MAX_LEARNT
        });
        Ok(Self { path, state: Mutex::new(state), written: Mutex::default() })
    }

    pub fn own_ip(&self) -> Option<IpAddr> {
        lock(&self.state).own_ip
    }

    pub fn set_own_ip(&self, ip: IpAddr) {
        self.set_current_ip(Some(ip));
    }

    pub fn current_ip(&self) -> Option<IpAddr> {
        lock(&self.state).current_ip
    }

    pub fn set_current_ip(&self, ip: Option<IpAddr>) {
        let mut state = lock(&self.state);
        (state.current_ip, state.own_ip) = (ip, ip.or(state.own_ip));
    }

    pub fn peers(&self) -> Vec<Peer> {
        lock(&self.state).peers.iter().map(Peer::from).collect()
    }

    pub fn remember<'p>(&self, peers: impl Iterator<Item = &'p Peer>) {
        let saved = &mut lock(&self.state).peers;
        let mut seen = HashSet::new();
        let all = peers.map(SavedPeer::from).chain(saved.drain(..));
        *saved = all.filter(|peer| seen.insert(peer.addr)).take(MAX_PEERS).collect();
    }

    pub fn forget(&self, addrs: &[SocketAddr]) {
        lock(&self.state).peers.retain(|peer| !addrs.contains(&peer.addr));
    }

    pub fn caches(&self) -> Vec<Cache> {
        lock(&self.state).caches.clone()
    }

    pub fn edit(&self, url: &CacheUrl, edit: impl FnOnce(&mut Cache)) {
        if let Some(cache) = lock(&self.state).caches.iter_mut().find(|cache| cache.url == *url) {
            edit(cache);
        }
    }

    pub fn back_off(&self, url: &CacheUrl) {
        self.edit(url, |cache| cache.backoff.fail(wall_clock(), &mut rand::rng()));
    }

    /// Adds caches that a reply named. In a full list they replace only learnt caches that fail.
    pub fn learn(&self, urls: impl Iterator<Item = CacheUrl>) {
        let caches = &mut lock(&self.state).caches;
        let mut added = 0;
        for url in urls {
            if added == MAX_LEARNT_PER_REPLY || caches.iter().any(|cache| cache.url == url) {
                continue;
            }
            added += 1;
            if caches.iter().filter(|cache| !cache.configured).count() < MAX_LEARNT {
                caches.push(Cache::new(url));
            } else if let Some(worst) = (caches.iter_mut())
                .filter(|cache| !cache.configured && cache.backoff.failures() > 0)
                .max_by_key(|cache| cache.backoff.failures())
            {
                *worst = Cache::new(url);
            }
        }
    }

    pub fn save(&self) -> Result<(), Error> {
        let Some(path) = &self.path else { return Ok(()) };
        let failure = |cause| Error::HostCache { path: path.clone(), cause };
        let mut written = lock(&self.written);
        let text = serde_json::to_vec_pretty(&*lock(&self.state));
        let text = text.map_err(|error| failure(error.into()))?;
        if text != *written {
            replace(path, &text).map_err(failure)?;
            *written = text;
        }
        Ok(())
    }
}

/// Back-off outlives the process, so it counts from the Unix epoch.
pub(super) fn wall_clock() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(Path::new("."))
}

fn load(path: &Path) -> io::Result<State> {
    fs::create_dir_all(folder_of(path))?;
    let mut text = Vec::new();
    match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(State::default()),
        file => file?.take(MAX_FILE_LEN + 1).read_to_end(&mut text)?,
    };
    parse(&text).or_else(|damage| {
        let aside = path.with_added_extension("damaged");
        fs::rename(path, &aside)?;
        tracing::warn!("the host cache was set aside as {}: {damage}", aside.display());
        Ok(State::default())
    })
}

fn parse(text: &[u8]) -> Result<State, Box<dyn std::error::Error>> {
    #[derive(Deserialize)]
    struct Header {
        version: u32,
    }

    if text.len() as u64 > MAX_FILE_LEN {
        return Err(format!("it is longer than {MAX_FILE_LEN} bytes").into());
    }
    if text.starts_with(b"\xFF\xFE") || text.starts_with(b"\xFE\xFF") {
        return Err("it is UTF-16, and must be UTF-8".into());
    }
    let text = super::without_bom(text);
    match serde_json::from_slice::<Header>(text)?.version {
        VERSION => Ok(serde_json::from_slice(text)?),
        other => Err(format!("it has version {other}, and this program reads {VERSION}").into()),
    }
}

/// A crash leaves the old file or the new one, never a part.
fn replace(path: &Path, text: &[u8]) -> io::Result<()> {
    let mut file = NamedTempFile::new_in(folder_of(path))?;
    file.write_all(text)?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    Ok(())
}
