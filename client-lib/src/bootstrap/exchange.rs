//! One conversation with one cache: the JSON API, else GWebCache spec 2, else spec 1.

use std::{
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use nearpeer_wire::{
    api::{JoinRequest, MAX_COUNT, Problem},
    gwc::{Listing, Query, Spec, printable},
    may_dial,
};
use rand::seq::SliceRandom;
use reqwest::{Client, StatusCode, header};
use serde::Deserialize;
use tokio::time::{Instant, timeout};

use super::{
    Cause, Entry, Inner,
    host_cache::{Cache, Update},
    http::{SOFTWARE, send},
};
use crate::{CacheUrl, DomainId, Metric, Peer, routing::choose};

/// Spec 1 allows an update every 55 minutes, and Cachechu every 60.
const LEGACY_PERIOD: Duration = Duration::from_secs(61 * 60);
const LONGEST_REFRESH: Duration = Duration::from_secs(24 * 3600);
/// So that a stranger's tiny lifetime cannot keep us busy.
const SHORTEST_LEARNT_REFRESH: Duration = Duration::from_secs(60);
const SHORTEST_REFRESH: Duration = Duration::from_millis(500);

/// What a cache said, with the peers that may not be dialled taken out.
#[derive(Debug)]
pub(super) struct Reply {
    pub peers: Vec<Peer>,
    pub caches: Vec<CacheUrl>,
    pub own_ip: Option<IpAddr>,
    /// When to refresh the entry, or why there is none.
    pub stored: Result<Duration, String>,
    pub legacy: bool,
}

/// The part of the API's answer that we use, so that a newer server's values elsewhere do no harm.
#[derive(Deserialize)]
struct Answer {
    you: You,
    stored: bool,
    reason: Option<String>,
    ttl_s: u32,
    peers: Vec<ListedPeer>,
    #[serde(default)]
    caches: Vec<ListedCache>,
}

#[derive(Deserialize)]
struct You {
    ip: IpAddr,
}

#[derive(Deserialize)]
struct ListedPeer {
    addr: SocketAddr,
    metric: Metric,
    #[serde(default)]
    remote: bool,
    distance_km: Option<u32>,
    domain: Option<DomainId>,
    zone_radius: Option<u8>,
}

#[derive(Deserialize)]
struct ListedCache {
    url: String,
}

impl From<ListedPeer> for Peer {
    fn from(listed: ListedPeer) -> Self {
        let mut peer = Self::new(listed.addr);
        peer.metric = listed.metric;
        peer.remote = listed.remote;
        peer.distance_km = listed.distance_km;
        peer.domain = listed.domain;
        peer.zone_radius = listed.zone_radius;
        peer
    }
}

pub(super) struct Exchange<'a> {
    inner: &'a Inner,
    cache: &'a Cache,
    addr: SocketAddr,
    client: Client,
}

impl<'a> Exchange<'a> {
    /// Asks for peers and, given an entry, registers it.
    pub async fn ask(inner: &Inner, cache: &Cache, entry: Option<&Entry>) -> Result<Reply, Cause> {
        let talk = async { Exchange::open(inner, cache).await?.talk(entry).await };
        let limit = inner.timers.request;
        timeout(limit, talk).await.unwrap_or(Err(Cause::TimedOut(limit)))
    }

    /// Removes our entry.
    pub async fn leave(inner: &Inner, cache: &Cache, port: u16) -> Result<(), Cause> {
        let exchange = Exchange::open(inner, cache).await?;
        let response = send(exchange.client.delete(exchange.api(&format!("peers/{port}")))).await?;
        if response.status.is_success() {
            Ok(())
        } else {
            Err(Cause::Status(response.status.into()))
        }
    }

    async fn open(inner: &'a Inner, cache: &'a Cache) -> Result<Self, Cause> {
        let mut addrs = inner.transport.resolve(&cache.url).await?;
        addrs.retain(|&addr| cache.configured || may_dial(addr, inner.allow_private));
        let addr = *addrs.first().ok_or(Cause::Forbidden)?;
        inner.host_cache.edit(&cache.url, |cache| cache.ip = Some(addr.ip()));
        Ok(Self { inner, cache, addr, client: inner.transport.client(&cache.url, &addrs).await? })
    }

    async fn talk(&self, entry: Option<&Entry>) -> Result<Reply, Cause> {
        let mut refusal = None;
        if !self.cache.legacy {
            match self.json(entry).await {
                Ok(reply) => return Ok(reply),
                // Either the network is not served, or the API is not beside this path.
                Err((Some(StatusCode::NOT_FOUND), cause @ Cause::Refused(_))) => {
                    refusal = Some(cause)
                }
                Err((_, cause @ (Cause::Refused(_) | Cause::Connect(_)))) => return Err(cause),
                Err(_) => {}
            }
        }
        self.legacy(entry).await.map_err(|cause| refusal.unwrap_or(cause))
    }

    /// The API lies beside a script such as `/gwc.php`, and under any other path.
    fn api(&self, route: &str) -> String {
        let url = self.cache.url.as_str();
        let folder = url.rsplit_once('/').filter(|(_, last)| last.is_empty() || last.contains('.'));
        let base = folder.map_or(url, |(folder, _)| folder);
        format!("{base}/v1/networks/{}/{route}", self.inner.network)
    }

    async fn json(&self, entry: Option<&Entry>) -> Result<Reply, (Option<StatusCode>, Cause)> {
        let count = self.inner.candidate_count();
        let request = match entry {
            None => self.client.get(self.api(&format!("peers?count={count}"))),
            Some(&Entry { port, metric, domain, zone_radius }) => {
                let join = JoinRequest {
                    port,
                    metric,
                    domain,
                    zone_radius,
                    client: Some(SOFTWARE.into()),
                };
                self.client
                    .post(self.api(&format!("join?count={count}")))
                    .header(header::CONTENT_TYPE, "application/json")
                    .body(serde_json::to_vec(&join).unwrap_or_default())
            }
        };
        let response = send(request).await.map_err(|cause| (None, cause))?;
        let failure = |cause| (Some(response.status), cause);
        if !response.status.is_success() {
            return Err(failure(match serde_json::from_slice::<Problem>(&response.body) {
                Ok(problem) => Cause::Refused(printable(&problem.detail)),
                Err(_) => Cause::Status(response.status.into()),
            }));
        }
        let answer: Answer =
            serde_json::from_slice(&response.body).map_err(|_| failure(Cause::NotACache))?;

        let own_ip = Some(answer.you.ip.to_canonical());
        let peers = answer.peers.into_iter().take(MAX_COUNT).map(Peer::from).collect();
        let shortest =
            if self.cache.configured { SHORTEST_REFRESH } else { SHORTEST_LEARNT_REFRESH };
        // Half the lifetime leaves the other half for retries.
        let refresh =
            (Duration::from_secs(answer.ttl_s.into()) / 2).clamp(shortest, LONGEST_REFRESH);
        let reason = || printable(answer.reason.as_deref().unwrap_or("it gave no reason"));
        Ok(Reply {
            peers: self.usable(peers, own_ip, entry),
            caches: answer.caches.iter().filter_map(|cache| cache.url.parse().ok()).collect(),
            own_ip,
            stored: answer.stored.then_some(refresh).ok_or_else(reason),
            legacy: false,
        })
    }

    async fn legacy(&self, entry: Option<&Entry>) -> Result<Reply, Cause> {
        let (listing, told_ip) = self.legacy_lists().await?;
        let source = || {
            let ip = self.inner.transport.source_towards(self.addr)?;
            may_dial(SocketAddr::new(ip, self.addr.port()), self.inner.allow_private).then_some(ip)
        };
        let own_ip = self.inner.public_address.or(told_ip).or_else(source);
        let own_ip = own_ip.or_else(|| self.inner.own_ip());
        let stored = match (entry, own_ip) {
            (Some(entry), Some(ip)) => self.legacy_update(SocketAddr::new(ip, entry.port)).await,
            _ => Err("a GWebCache must be told our public address, which is unknown".into()),
        };
        let mut peers =
            self.usable(listing.hosts.into_iter().map(Peer::new).collect(), own_ip, entry);
        // Such lists are newest first, and every caller would land on the same peers.
        peers.shuffle(&mut rand::rng());
        let peers = choose(&*self.inner.routing, own_ip, peers, self.inner.candidate_count());
        Ok(Reply { peers, caches: listing.caches, own_ip, stored, legacy: true })
    }

    async fn legacy_lists(&self) -> Result<(Listing, Option<IpAddr>), Cause> {
        let failure = match self.query(Query::Get).await {
            Ok((listing, ip)) if listing.spec == Some(Spec::Two) => return Ok((listing, ip)),
            Ok(_) => Cause::NotACache,
            Err(cause @ (Cause::Refused(_) | Cause::Status(_) | Cause::NotACache)) => cause,
            Err(cause) => return Err(cause),
        };
        // Spec 1 knows no networks: whatever we asked for, its hosts would be Gnutella's.
        if self.inner.network.as_str() != "gnutella" {
            return Err(failure);
        }
        let (mut listing, ip) = self.query(Query::Hostfile).await?;
        if let Ok((urls, _)) = self.query(Query::Urlfile).await {
            listing.caches = urls.caches;
        }
        Ok((listing, ip))
    }

    async fn legacy_update(&self, own: SocketAddr) -> Result<Duration, String> {
        // Coming back early gets a client banned, whatever the last verdict was.
        let last = self.cache.updated.clone();
        let update = match last.filter(|last| last.addr == own && last.due > Instant::now()) {
            Some(last) => last,
            None => {
                let reply = self.query(Query::Update(own)).await;
                let (listing, _) = reply.map_err(|cause| cause.to_string())?;
                let asked_for = listing.update_period_s.max(listing.access_period_s).unwrap_or(0);
                let period = Duration::from_secs(asked_for.into());
                let due = Instant::now() + period.clamp(LEGACY_PERIOD, LONGEST_REFRESH);
                // We submit nothing but our address, so a warning beside an OK is about that.
                let silence = (!listing.accepted).then(|| "it did not say OK".into());
                let update = Update { addr: own, due, refusal: listing.warning.or(silence) };
                let noted = Some(update.clone());
                self.inner.host_cache.edit(&self.cache.url, |cache| cache.updated = noted);
                update
            }
        };
        update.refusal.map_or(Ok(update.due - Instant::now()), Err)
    }

    async fn query(&self, query: Query) -> Result<(Listing, Option<IpAddr>), Cause> {
        let url = format!("{}?{}", self.cache.url, query.as_peer(&self.inner.network));
        let response = send(self.client.get(url)).await?;
        let listing = Listing::parse(&response.body);
        match listing.error {
            Some(error) if listing.hosts.is_empty() => Err(Cause::Refused(error)),
            _ if !response.status.is_success() => Err(Cause::Status(response.status.into())),
            _ if listing.spec.is_none() && listing.unread_lines > 0 => Err(Cause::NotACache),
            _ => Ok((listing, response.remote_ip.map(|ip| ip.to_canonical()))),
        }
    }

    fn usable(
        &self,
        mut peers: Vec<Peer>,
        own: Option<IpAddr>,
        entry: Option<&Entry>,
    ) -> Vec<Peer> {
        let listed = peers.len();
        peers.retain(|peer| may_dial(peer.addr, self.inner.allow_private));
        if peers.is_empty() && listed > 0 {
            tracing::warn!(
                cache = %self.cache.url,
                "none of the {listed} peers listed is public; on a LAN, allow private addresses"
            );
        }
        let own = own.zip(entry).map(|(ip, entry)| SocketAddr::new(ip, entry.port));
        peers.retain(|peer| peer.metric > Metric::ZERO && Some(peer.addr) != own);
        peers
    }
}
