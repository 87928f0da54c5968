//! The conversation with a GWebCache: spec 2, else spec 1, and never sooner than it allows.

use std::{
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use nearpeer_wire::{
    api::MAX_COUNT,
    gwc::{Listing, Query, Spec},
    may_dial,
};
use rand::seq::SliceRandom;
use reqwest::StatusCode;
use tokio::time::timeout;

use super::{
    Candidates, Cause, Entry,
    exchange::{Exchange, Reply},
    http::send,
    periods::{Pause, Periods, Update},
};
use crate::{Peer, routing::choose};

/// For a cache that states no period. GhostWhiteCrab locks a caller out after three lists in a row.
const DEFAULT_ACCESS_PERIOD: Duration = Duration::from_secs(15 * 60);
/// After a cache has said that we came too early, which starts its lock-out afresh.
const PENALTY: Duration = Duration::from_secs(30 * 60);
/// Spec 1 allows an update every 55 minutes, and Cachechu every 60.
const SHORTEST_UPDATE_PERIOD: Duration = Duration::from_secs(61 * 60);

impl Exchange<'_> {
    /// Fetches the lists, and starts the access period.
    pub async fn legacy(&self, entry: Option<&Entry>) -> Result<Reply, Cause> {
        let (listing, told_ip) = self.legacy_lists().await?;
        let period = listing.access_period_s.map_or(DEFAULT_ACCESS_PERIOD, seconds);
        let penalty = if says_too_early(&listing).is_some() { PENALTY } else { Duration::ZERO };
        self.edit_periods(|periods| {
            periods.access = Pause::starting_now(period.max(penalty));
            periods.refusal = None;
            periods.hosts = listing.hosts.iter().copied().take(MAX_COUNT).collect();
            periods.update_period_s = stated_update_period(&listing).unwrap_or(0);
        });
        let reply = self.legacy_reply(listing.hosts, told_ip, entry);
        Ok(Reply { caches: listing.caches, ..reply })
    }

    /// What stands in for an answer while the cache's access period lasts.
    pub fn remembered(&self, entry: Option<&Entry>) -> Option<Result<Reply, Cause>> {
        let Periods { access, refusal, hosts, .. } = self.periods();
        let left = access.left()?.as_secs() + 1;
        Some(match refusal.filter(|_| hosts.is_empty()) {
            Some(refusal) => {
                Err(Cause::Refused(format!("{refusal} (not asked again for {left} s)")))
            }
            None => Ok(self.legacy_reply(hosts, None, entry)),
        })
    }

    fn legacy_reply(
        &self,
        hosts: Vec<SocketAddr>,
        told_ip: Option<IpAddr>,
        entry: Option<&Entry>,
    ) -> Reply {
        let source = || {
            let ip = self.inner.transport.source_towards(self.addr)?;
            may_dial(SocketAddr::new(ip, self.addr.port()), self.inner.allow_private).then_some(ip)
        };
        let own_ip = self.inner.public_address.or(told_ip).or_else(source);
        let own_ip = own_ip.or_else(|| self.inner.host_cache.current_ip());
        let (mut peers, private_peers) =
            self.usable(hosts.into_iter().map(Peer::new).collect(), own_ip, entry);
        // Such lists are newest first, and every caller would land on the same peers.
        peers.shuffle(&mut rand::rng());
        let near = own_ip.or_else(|| self.inner.own_ip());
        let peers = choose(&*self.inner.routing, near, peers, self.inner.candidate_count());
        let stored = Err("it was sent no update".into());
        Reply { peers, private_peers, caches: Vec::new(), own_ip, stored, legacy: true }
    }

    async fn legacy_lists(&self) -> Result<(Listing, Option<IpAddr>), Cause> {
        let failure = match self.list(Query::Get).await {
            Ok((listing, ip)) if listing.spec == Some(Spec::Two) => return Ok((listing, ip)),
            Ok(_) => Cause::NotACache,
            Err(cause @ (Cause::Refused(_) | Cause::Status(_) | Cause::NotACache)) => cause,
            Err(cause) => return Err(cause),
        };
        // Spec 1 knows no networks: whatever we asked for, its hosts would be Gnutella's.
        if self.inner.network.as_str() != "gnutella" || self.is_paused() {
            return Err(failure);
        }
        let (mut listing, ip) = self.list(Query::Hostfile).await?;
        if let Ok((urls, _)) = self.query(Query::Urlfile).await {
            listing.caches = urls.caches;
        }
        Ok((listing, ip))
    }

    /// A query for hosts, for which a warning that we came too early is a refusal.
    async fn list(&self, query: Query) -> Result<(Listing, Option<IpAddr>), Cause> {
        let (listing, ip) = self.query(query).await?;
        match says_too_early(&listing).filter(|_| listing.hosts.is_empty()) {
            Some(warning) => {
                self.stay_away(penalty(&listing), warning);
                Err(Cause::Refused(warning.to_owned()))
            }
            None => Ok((listing, ip)),
        }
    }

    /// Submits our address, unless the last update's period still lasts. Returns when to do so again.
    pub async fn legacy_update(&self, reply: &Reply, port: u16) -> Result<Duration, String> {
        let ip = reply.own_ip.filter(|ip| self.inner.listens_on.has(*ip));
        let ip = ip.ok_or("a GWebCache must be told our public address, which is unknown")?;
        let own = SocketAddr::new(ip, port);
        let periods = self.periods();
        // Coming back early gets an address banned, whatever the port and the last verdict were.
        if let Some(last) = periods.last_update.clone().filter(|last| last.addr.ip() == ip)
            && let Some(left) = last.pause.left()
        {
            return match last.refusal {
                _ if last.addr != own => Err("it is too early to tell it of another port".into()),
                Some(refusal) => Err(refusal),
                None => Ok(left),
            };
        }
        if let Some(refusal) = periods.refusal.filter(|_| self.is_paused()) {
            return Err(refusal);
        }

        let note = |stated_s: u32, refusal| {
            let period = seconds(stated_s.max(periods.update_period_s));
            let pause = Pause::starting_now(period.max(SHORTEST_UPDATE_PERIOD));
            self.edit_periods(|all| all.last_update = Some(Update { addr: own, pause, refusal }));
            pause.left().unwrap_or(SHORTEST_UPDATE_PERIOD)
        };
        // An update counts once it is sent, even if this process does not live to see the verdict.
        note(0, Some("it gave no verdict on the last update".into()));
        self.inner.save().await;
        let (peers, cache) = (reply.peers.clone(), self.cache.url.clone());
        let early = Candidates {
            peers,
            private_peers: reply.private_peers,
            own_ip: Some(ip),
            cache,
            stored: false,
        };
        self.inner.lists_before_update.send_replace(Some(early));

        let limit = self.inner.timers.request;
        let outcome = timeout(limit, self.query(Query::Update(own))).await;
        match outcome.unwrap_or(Err(Cause::TimedOut(limit))) {
            Ok((listing, _)) => {
                let stated_s = stated_update_period(&listing).unwrap_or(0);
                // We submit nothing but our address, so a warning beside an OK is about that.
                let silence = (!listing.accepted).then(|| "it did not say OK".into());
                let refusal = listing.warning.or(silence);
                let due = note(stated_s, refusal.clone());
                refusal.map_or(Ok(due), Err)
            }
            Err(cause @ Cause::Connect(_)) => {
                self.edit_periods(|all| all.last_update = None);
                Err(cause.to_string())
            }
            Err(cause) => {
                note(0, Some(cause.to_string()));
                Err(cause.to_string())
            }
        }
    }

    async fn query(&self, query: Query) -> Result<(Listing, Option<IpAddr>), Cause> {
        let url = format!("{}?{}", self.cache.url, query.as_peer(&self.inner.network));
        let response = send(self.client.get(url)).await?;
        let listing = Listing::parse(&response.body);
        let cause = match &listing.error {
            Some(error) if listing.hosts.is_empty() => Cause::Refused(error.clone()),
            _ if !response.status.is_success() => Cause::Status(response.status.into()),
            _ if listing.spec.is_none() && listing.unread_lines > 0 => Cause::NotACache,
            _ => return Ok((listing, response.remote_ip.map(|ip| ip.to_canonical()))),
        };
        let too_early = says_too_early(&listing);
        let is_limited = too_early.is_some() || response.status == StatusCode::TOO_MANY_REQUESTS;
        let stated = response.retry_after.or(listing.access_period_s.map(seconds));
        if let Some(wait) = stated.or(is_limited.then_some(PENALTY)) {
            self.stay_away(wait, too_early.unwrap_or(&cause.to_string()));
        }
        Err(cause)
    }
}

fn seconds(count: u32) -> Duration {
    Duration::from_secs(count.into())
}

fn penalty(listing: &Listing) -> Duration {
    listing.access_period_s.map_or(PENALTY, seconds)
}

fn stated_update_period(listing: &Listing) -> Option<u32> {
    listing.update_period_s.max(listing.access_period_s)
}

/// The error or warning that says so. No spec fixes its words.
fn says_too_early(listing: &Listing) -> Option<&str> {
    const WORDS: [&str; 6] =
        ["too early", "too soon", "too often", "too fast", "too many", "too frequent"];
    let texts = [&listing.error, &listing.warning].into_iter().flatten();
    texts.map(String::as_str).find(|text| {
        let text = text.to_ascii_lowercase();
        WORDS.iter().any(|words| text.contains(words))
    })
}
