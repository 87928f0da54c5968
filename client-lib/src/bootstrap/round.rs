//! One round over the caches: drives the [`Schedule`] with real requests.

use std::{collections::BTreeSet, net::SocketAddr, time::Duration};

use futures_util::{StreamExt, future::join_all, stream::FuturesUnordered};
use nearpeer_rir::Scope;
use tokio::time::{Instant, sleep_until, timeout};

use super::{
    Bootstrap, CacheFailure, Candidates, Cause, Entry, Error,
    exchange::{Exchange, Reply},
    host_cache::{Cache, wall_clock},
    schedule::{Backoff, Schedule, Standing, order},
};
use crate::{CacheUrl, Peer, peer::may_dial};

/// How long name look-ups may delay the choice of the closest cache.
const LOCATE_LIMIT: Duration = Duration::from_secs(1);

/// What a round is for, and what it leaves behind.
#[derive(Debug, Default)]
pub(super) struct Round {
    /// The entry to register.
    pub entry: Option<Entry>,
    /// Caches not to ask.
    pub skip: Vec<CacheUrl>,
    /// Caches that hold our entry or may: a request that we gave up can still have arrived.
    pub holders: BTreeSet<CacheUrl>,
    /// The cache that stored the entry in the last round, and when to refresh it.
    pub home: Option<(CacheUrl, Duration)>,
}

impl Bootstrap {
    /// Asks caches until one has listed peers and, given an entry, one has stored it. After an
    /// answer that is less than that, the other caches get one more Z to do better.
    pub(super) async fn run(&self, round: &mut Round) -> Result<Candidates, Error> {
        let inner = &*self.0;
        let caches = self.caches_in_order(round).await;
        let (entry, start) = (round.entry, Instant::now());
        round.home = None;
        let mut schedule = Schedule::new(Duration::ZERO, inner.timers, false, &caches);
        let mut open = FuturesUnordered::new();
        let (mut best, mut failures) = (None::<Candidates>, Vec::new());
        let (mut settle_at, mut unanswered) = (None, Vec::new());

        while !schedule.is_exhausted() {
            while let Some(cache) = schedule.poll(start.elapsed()) {
                let new_holder = entry.is_some() && round.holders.insert(cache.url.clone());
                unanswered.push((&cache.url, Instant::now()));
                open.push(async move {
                    (cache, new_holder, Exchange::ask(inner, cache, entry.as_ref()).await)
                });
            }
            let (cache, new_holder, outcome) = tokio::select! {
                Some(ended) = open.next() => ended,
                () = wait_until(schedule.next_deadline().map(|at| start + at)) => continue,
                () = wait_until(settle_at) => break,
            };
            unanswered.retain(|(url, _)| **url != cache.url);
            if new_holder && !may_have_stored(&outcome) {
                round.holders.remove(&cache.url);
            }
            let url = cache.url.clone();
            match outcome {
                Ok(reply) => {
                    self.take_note(cache, &reply);
                    match reply.stored {
                        Ok(refresh) => _ = round.home.get_or_insert((url.clone(), refresh)),
                        Err(reason) if entry.is_some() => {
                            tracing::warn!(cache = %url, "the cache did not store us: {reason}");
                        }
                        Err(_) => {}
                    }
                    if best.as_ref().is_none_or(|best| best.peers.is_empty()) {
                        let (peers, own_ip) = (reply.peers, inner.own_ip());
                        best = Some(Candidates { peers, own_ip, cache: url, stored: false });
                    }
                    let has_peers = best.as_ref().is_some_and(|best| !best.peers.is_empty());
                    if has_peers && (entry.is_none() || round.home.is_some()) {
                        break;
                    }
                    settle_at.get_or_insert(Instant::now() + inner.timers.next_cache);
                }
                Err(cause) => {
                    tracing::debug!(cache = %url, "{cause}");
                    inner.host_cache.back_off(&url);
                    inner.host_cache.edit(&url, |cache| cache.legacy = false);
                    failures.push(CacheFailure { url, cause });
                }
            }
            schedule.cache_failed(start.elapsed());
        }

        drop(open);
        // Otherwise a silent cache that is the closest would cost Y at every start.
        let patience = inner.timers.first_cache.min(inner.timers.next_cache);
        for (url, _) in unanswered.iter().filter(|(_, asked)| asked.elapsed() >= patience) {
            inner.host_cache.back_off(url);
        }
        self.save().await;
        match best {
            Some(best) => Ok(Candidates { stored: round.home.is_some(), ..best }),
            None if failures.is_empty() => Err(Error::NoCaches),
            None => Err(Error::CachesFailed(failures)),
        }
    }

    async fn caches_in_order(&self, round: &Round) -> Vec<Cache> {
        let inner = &*self.0;
        let mut caches = inner.host_cache.caches();
        caches.retain(|cache| cache.configured || inner.learn_caches);
        caches.retain(|cache| !round.skip.contains(&cache.url));
        let (own, now) = (inner.own_ip().filter(|_| caches.len() > 1), wall_clock());
        let unplaced = caches
            .iter_mut()
            .filter(|cache| own.is_some() && cache.ip.is_none() && !cache.backoff.is_waiting(now));
        join_all(unplaced.map(|cache| async move {
            if let Ok(Ok(addrs)) = timeout(LOCATE_LIMIT, inner.transport.resolve(&cache.url)).await
            {
                cache.ip = addrs.first().map(SocketAddr::ip);
                inner.host_cache.edit(&cache.url, |saved| saved.ip = cache.ip);
            }
        }))
        .await;

        let routing = inner.routing.shortlist().map_or(&*inner.routing, |(_, cheaper)| cheaper);
        let standing = |cache: &Cache| Standing {
            cost: own.zip(cache.ip).and_then(|(own, ip)| {
                routing.cost(own, &Peer::new(SocketAddr::new(ip, cache.url.port())))
            }),
            learnt: !cache.configured,
            holds_entry: round.home.as_ref().is_some_and(|(home, _)| *home == cache.url),
            backoff: cache.backoff,
        };
        let standings: Vec<_> = caches.iter().map(standing).collect();
        order(&standings, now, &mut rand::rng()).into_iter().map(|at| caches[at].clone()).collect()
    }

    fn take_note(&self, cache: &Cache, reply: &Reply) {
        let inner = &*self.0;
        inner.host_cache.edit(&cache.url, |cache| {
            (cache.backoff, cache.legacy) = (Backoff::default(), reply.legacy);
        });
        if let Some(ip) = reply.own_ip {
            let scope = Scope::of(ip);
            if scope == Scope::Public
                || scope.is_local() && (cache.configured || inner.allow_private)
            {
                inner.host_cache.set_own_ip(ip);
            }
        }
        // A name can only be checked once it is resolved, which happens before each request.
        let plausible = |url: &&CacheUrl| {
            url.ip().is_none_or(|ip| may_dial(SocketAddr::new(ip, url.port()), inner.allow_private))
        };
        if inner.learn_caches {
            inner.host_cache.learn(reply.caches.iter().filter(plausible).cloned());
        }
    }
}

fn may_have_stored(outcome: &Result<Reply, Cause>) -> bool {
    match outcome {
        Ok(reply) => reply.stored.is_ok(),
        Err(cause) => matches!(cause, Cause::TimedOut(_) | Cause::Broken(_)),
    }
}

/// Never ends without a deadline.
pub(super) async fn wait_until(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => sleep_until(deadline).await,
        None => std::future::pending().await,
    }
}
