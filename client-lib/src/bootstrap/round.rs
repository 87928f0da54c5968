//! One round over the caches: drives the protocol core's [`Round`] with real requests.

use std::{collections::BTreeSet, net::SocketAddr, time::Duration};

use futures_util::{StreamExt, future::join_all, stream::FuturesUnordered};
use nearpeer_overlay::caches::{self, Answer, Backoff, Round, Standing};
use nearpeer_rir::Scope;
use nearpeer_wire::may_dial;
use tokio::time::{Instant, sleep_until, timeout};

use super::{
    Bootstrap, CacheFailure, Candidates, Cause, Entry, Error,
    exchange::{Exchange, Reply},
    host_cache::{Cache, wall_clock},
};
use crate::CacheUrl;

/// How long name look-ups may delay the choice of the closest cache.
const LOCATE_LIMIT: Duration = Duration::from_secs(1);

/// What a round is for, and what it leaves behind.
#[derive(Debug, Default)]
pub(super) struct Errand {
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
    /// answer that is less than that, it waits Z (5 s by default) more for a better one.
    pub(super) async fn run(&self, errand: &mut Errand) -> Result<Candidates, Error> {
        let inner = &*self.0;
        let caches = self.caches_in_order(errand).await;
        let (entry, start) = (errand.entry, Instant::now());
        errand.home = None;
        let waits = inner.timers.waits();
        let mut round = Round::new(Duration::ZERO, waits, entry.is_some(), 0..caches.len());
        let mut requests = FuturesUnordered::new();
        let mut best: Option<Candidates> = None;
        let mut failures = Vec::new();

        while !round.is_over(start.elapsed()) {
            while let Some(turn) = round.poll(start.elapsed()) {
                let cache = &caches[turn];
                let new_holder = entry.is_some() && errand.holders.insert(cache.url.clone());
                requests.push(async move {
                    (turn, new_holder, Exchange::ask(inner, cache, entry.as_ref()).await)
                });
            }
            let (turn, new_holder, outcome) = tokio::select! {
                Some(ended) = requests.next() => ended,
                () = wait_until(round.next_deadline().map(|at| start + at)) => continue,
            };
            let cache = &caches[turn];
            let url = cache.url.clone();
            if new_holder && !may_have_stored(&outcome) {
                errand.holders.remove(&url);
            }
            match outcome {
                Ok(reply) => {
                    self.take_note(cache, &reply);
                    match &reply.stored {
                        Ok(refresh) if errand.home.is_none() => {
                            errand.home = Some((url.clone(), *refresh));
                        }
                        Err(reason) if entry.is_some() => {
                            tracing::warn!(cache = %url, "the cache did not store us: {reason}");
                        }
                        _ => {}
                    }
                    let answer =
                        Answer { has_peers: !reply.peers.is_empty(), stored: reply.stored.is_ok() };
                    if round.handle_answer(start.elapsed(), &turn, answer) {
                        let (peers, own_ip) = (reply.peers, inner.own_ip());
                        best = Some(Candidates { peers, own_ip, cache: url, stored: false });
                    }
                }
                Err(cause) => {
                    tracing::debug!(cache = %url, "{cause}");
                    inner.host_cache.back_off(&url);
                    inner.host_cache.edit(&url, |cache| cache.legacy = false);
                    failures.push(CacheFailure { url, cause });
                    round.handle_failure(start.elapsed(), &turn);
                }
            }
        }

        drop(requests);
        for silent in round.finish(start.elapsed()) {
            inner.host_cache.back_off(&caches[silent].url);
        }
        self.save().await;
        match best {
            Some(best) => Ok(Candidates { stored: errand.home.is_some(), ..best }),
            None if failures.is_empty() => Err(Error::NoCaches),
            None => Err(Error::CachesFailed(failures)),
        }
    }

    async fn caches_in_order(&self, errand: &Errand) -> Vec<Cache> {
        let inner = &*self.0;
        let mut caches = inner.host_cache.caches();
        caches.retain(|cache| cache.configured || inner.learn_caches);
        caches.retain(|cache| !errand.skip.contains(&cache.url));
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

        let standing = |cache: &Cache| Standing {
            cost: own.zip(cache.ip).and_then(|(own, ip)| {
                caches::cost(&*inner.routing, own, SocketAddr::new(ip, cache.url.port()))
            }),
            learnt: !cache.configured,
            holds_entry: errand.home.as_ref().is_some_and(|(home, _)| *home == cache.url),
            backoff: cache.backoff,
        };
        let standings: Vec<_> = caches.iter().map(standing).collect();
        let turns = caches::order(&standings, now, &mut rand::rng());
        let mut ordered: Vec<_> = turns.into_iter().map(|at| caches[at].clone()).collect();
        // Within its access period a cache has only its last list to offer.
        ordered.sort_by_key(|cache| {
            let is_home = errand.home.as_ref().is_some_and(|(home, _)| *home == cache.url);
            !is_home && cache.periods.access.left().is_some()
        });
        ordered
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
