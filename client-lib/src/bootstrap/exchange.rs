//! One conversation with one cache: the JSON API, else [GWebCache](super::legacy).

use std::{
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use nearpeer_overlay::{caches::Report, routing::keep_order};
use nearpeer_wire::{
    api::{JoinRequest, MAX_COUNT, Problem},
    gwc::printable,
    may_dial,
};
use reqwest::{Client, StatusCode, header};
use serde::Deserialize;
use tokio::time::timeout;

use super::{
    Cause, Entry, Inner,
    host_cache::Cache,
    http::{Response, SOFTWARE, send},
    periods::{LONGEST_PERIOD, Pause, Periods},
    reporting::Recipient,
};
use crate::{CacheUrl, DomainId, Metric, Peer, PeerData};

/// So that a stranger's tiny lifetime cannot keep us busy.
const SHORTEST_LEARNT_REFRESH: Duration = Duration::from_secs(60);
const SHORTEST_REFRESH: Duration = Duration::from_millis(500);

/// What a cache said, with the peers that may not be dialled taken out.
#[derive(Debug)]
pub(super) struct Reply {
    pub peers: Vec<Peer>,
    pub private_peers: usize,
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
    data_bytes: Option<usize>,
    ttl_s: u32,
    peers: Vec<ListedPeer>,
    #[serde(default)]
    caches: Vec<ListedCache>,
    /// Unchecked, so that a bad one does not spoil the answer.
    #[serde(default)]
    ticket: serde_json::Value,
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
    /// Unchecked, so that one peer's bad data does not spoil the answer.
    data: Option<serde_json::Value>,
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
        peer.data = listed.data.and_then(|data| data.as_str()?.parse().ok());
        peer
    }
}

pub(super) struct Exchange<'a> {
    pub inner: &'a Inner,
    pub cache: &'a Cache,
    pub addr: SocketAddr,
    pub client: Client,
}

impl<'a> Exchange<'a> {
    /// Asks for peers and, given an entry, registers it with `data`.
    pub async fn ask(
        inner: &Inner,
        cache: &Cache,
        entry: Option<&Entry>,
        data: Option<&PeerData>,
    ) -> Result<Reply, Cause> {
        let limit = inner.timers.request;
        let asked = timeout(limit, Exchange::ask_for_peers(inner, cache, entry, data)).await;
        let (exchange, mut reply) = asked.unwrap_or(Err(Cause::TimedOut(limit)))?;
        if !inner.listens_on.has(exchange.addr.ip()) {
            reply.stored =
                Err("we reach it only by an address family that we do not listen on".into());
        } else if let Some(entry) = entry.filter(|_| reply.legacy) {
            reply.stored = exchange.legacy_update(&reply, entry.port).await;
            if reply.stored.is_ok() && data.is_some() {
                tracing::warn!(cache = %cache.url, "a GWebCache lists us without our data");
            }
        }
        Ok(reply)
    }

    /// A cache lists the address that a join comes from, so another family is good only for asking.
    async fn ask_for_peers(
        inner: &'a Inner,
        cache: &'a Cache,
        entry: Option<&Entry>,
        data: Option<&PeerData>,
    ) -> Result<(Self, Reply), Cause> {
        let (ours, others) = Self::resolve(inner, cache).await?;
        if !ours.is_empty() {
            let exchange = Self::open(inner, cache, &ours).await?;
            match exchange.talk(entry, data).await {
                Err(Cause::Connect(_)) if !others.is_empty() => {}
                outcome => return Ok((exchange, outcome?)),
            }
        }
        let exchange = Self::open(inner, cache, &others).await?;
        let reply = exchange.talk(None, None).await?;
        Ok((exchange, reply))
    }

    /// Removes our entry.
    pub async fn leave(inner: &Inner, cache: &Cache, port: u16) -> Result<(), Cause> {
        let (ours, _) = Exchange::resolve(inner, cache).await?;
        let exchange = Exchange::open(inner, cache, &ours).await?;
        let response = send(exchange.client.delete(exchange.api(&format!("peers/{port}")))).await?;
        if response.status.is_success() {
            Ok(())
        } else {
            Err(Cause::Status(response.status.into()))
        }
    }

    /// The addresses that may be dialled: those of a family that we listen on, and the others.
    async fn resolve(
        inner: &Inner,
        cache: &Cache,
    ) -> Result<(Vec<SocketAddr>, Vec<SocketAddr>), Cause> {
        let mut addrs = inner.transport.resolve(&cache.url).await?;
        addrs.retain(|&addr| cache.configured || may_dial(addr, inner.allow_private));
        Ok(addrs.into_iter().partition(|addr| inner.listens_on.has(addr.ip())))
    }

    async fn open(inner: &'a Inner, cache: &'a Cache, addrs: &[SocketAddr]) -> Result<Self, Cause> {
        let addr = *addrs.first().ok_or(Cause::Forbidden)?;
        inner.host_cache.edit(&cache.url, |cache| cache.ip = Some(addr.ip()));
        Ok(Self { inner, cache, addr, client: inner.transport.client(&cache.url, addrs).await? })
    }

    async fn talk(&self, entry: Option<&Entry>, data: Option<&PeerData>) -> Result<Reply, Cause> {
        if let Some(outcome) = self.remembered(entry) {
            return outcome;
        }
        let mut refusal = None;
        if !self.cache.legacy {
            match self.json(entry, data).await {
                Ok(reply) => return Ok(reply),
                // Either the network is not served, or the API is not beside this path.
                Err((Some(StatusCode::NOT_FOUND), cause @ Cause::Refused(_))) => {
                    refusal = Some(cause)
                }
                Err((_, cause @ (Cause::Refused(_) | Cause::Connect(_)))) => return Err(cause),
                Err((_, cause)) if self.is_paused() => return Err(cause),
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

    fn list_url(&self, route: &str) -> String {
        self.api(&format!("{route}?count={}", self.inner.candidate_count()))
    }

    fn recipient(&self, entry: &Entry) -> Recipient {
        Recipient { cache: self.cache.url.clone(), by_ipv4: self.addr.is_ipv4(), port: entry.port }
    }

    /// Joins with a report if the cache gave a ticket, and again without if that is refused: a
    /// proxy, or a replica of an earlier release, may take less than the cache that gave it.
    async fn join(&self, entry: &Entry, data: Option<&PeerData>) -> Result<Response, Cause> {
        let (reporting, recipient) = (&self.inner.reporting, self.recipient(entry));
        let report = reporting.with(|reports| reports.report(&recipient).cloned()).flatten();
        if report.is_some() {
            let response = self.send_join(entry, data, report).await?;
            if !matches!(response.status, StatusCode::BAD_REQUEST | StatusCode::PAYLOAD_TOO_LARGE) {
                return Ok(response);
            }
            reporting.with(|reports| reports.forget(&recipient));
        }
        self.send_join(entry, data, None).await
    }

    async fn send_join(
        &self,
        &Entry { port, metric, domain, zone_radius }: &Entry,
        data: Option<&PeerData>,
        report: Option<Report>,
    ) -> Result<Response, Cause> {
        let (ticket, measured) = report.map(|report| (report.ticket, report.measured)).unzip();
        let join = JoinRequest {
            port,
            metric,
            domain,
            zone_radius,
            client: Some(SOFTWARE.into()),
            data: data.cloned(),
            measured: measured.unwrap_or_default(),
            ticket,
        };
        let request = (self.client.post(self.list_url("join")))
            .header(header::CONTENT_TYPE, "application/json")
            .body(serde_json::to_vec(&join).unwrap_or_default());
        send(request).await
    }

    async fn json(
        &self,
        entry: Option<&Entry>,
        data: Option<&PeerData>,
    ) -> Result<Reply, (Option<StatusCode>, Cause)> {
        let response = match entry {
            Some(entry) => self.join(entry, data).await,
            None => send(self.client.get(self.list_url("peers"))).await,
        };
        let response = response.map_err(|cause| (None, cause))?;
        let failure = |cause| (Some(response.status), cause);
        if !response.status.is_success() {
            let cause = match serde_json::from_slice::<Problem>(&response.body) {
                Ok(problem) => Cause::Refused(printable(&problem.detail)),
                Err(_) => Cause::Status(response.status.into()),
            };
            if let Some(wait) = response.retry_after {
                self.stay_away(wait, &format!("HTTP status {}", response.status.as_u16()));
            }
            return Err(failure(cause));
        }
        let answer: Answer =
            serde_json::from_slice(&response.body).map_err(|_| failure(Cause::NotACache))?;

        if answer.stored && data.is_some() && answer.data_bytes.is_none() {
            tracing::warn!(cache = %self.cache.url, "the cache is too old to list our data");
        }
        self.edit_periods(|periods| periods.hosts.clear());
        let own_ip = answer.you.ip.to_canonical();
        let peers = answer.peers.into_iter().take(MAX_COUNT).map(Peer::from).collect();
        let shortest =
            if self.cache.configured { SHORTEST_REFRESH } else { SHORTEST_LEARNT_REFRESH };
        // Half the lifetime leaves the other half for retries.
        let refresh =
            (Duration::from_secs(answer.ttl_s.into()) / 2).clamp(shortest, LONGEST_PERIOD);
        let reason = || printable(answer.reason.as_deref().unwrap_or("it gave no reason"));
        let (mut peers, private_peers) = self.usable(peers, Some(own_ip), entry);
        let ticket = answer.ticket.as_str();
        keep_order(own_ip, &mut peers, ticket.is_some());
        if let Some(entry) = entry {
            let listed = peers.iter().map(|peer| peer.addr);
            self.inner.reporting.with(|reports| {
                reports.handle_answer(self.recipient(entry), own_ip, ticket, listed);
            });
        }
        Ok(Reply {
            peers,
            private_peers,
            caches: answer.caches.iter().filter_map(|cache| cache.url.parse().ok()).collect(),
            own_ip: Some(own_ip),
            stored: answer.stored.then_some(refresh).ok_or_else(reason),
            legacy: false,
        })
    }

    pub fn periods(&self) -> Periods {
        let mut periods = Periods::default();
        self.edit_periods(|current| periods = current.clone());
        periods
    }

    pub fn edit_periods(&self, edit: impl FnOnce(&mut Periods)) {
        self.inner.host_cache.edit(&self.cache.url, |cache| edit(&mut cache.periods));
    }

    pub fn is_paused(&self) -> bool {
        self.periods().access.left().is_some()
    }

    /// The cache has turned us away for a while.
    pub fn stay_away(&self, wait: Duration, refusal: &str) {
        self.edit_periods(|periods| {
            periods.access = Pause::starting_now(wait);
            periods.refusal = Some(refusal.to_owned());
        });
    }

    /// The peers worth dialling, and how many were left out only for their private addresses.
    pub fn usable(
        &self,
        mut peers: Vec<Peer>,
        own: Option<IpAddr>,
        entry: Option<&Entry>,
    ) -> (Vec<Peer>, usize) {
        let own = own.zip(entry).map(|(ip, entry)| SocketAddr::new(ip, entry.port));
        peers.retain(|peer| peer.metric > Metric::ZERO && Some(peer.addr) != own);
        let private = self.inner.keep_diallable(&mut peers, &self.cache.url);
        (peers, private)
    }
}
