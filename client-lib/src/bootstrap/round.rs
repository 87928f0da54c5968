//! One round over the caches: drives the protocol core's [`Round`] with real requests.

use std::{
    collections::BTreeSet,
    net::{IpAddr, SocketAddr},
    time::Duration,
};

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
use crate::{CacheUrl, PeerData};

/// How long name look-ups may delay the choice of the closest cache.
const LOCATE_LIMIT: Duration = Duration::from_secs(1);
/// How long leaving one cache may delay the move to a closer one.
const WITHDRAW_LIMIT: Duration = Duration::from_secs(2);

/// What a round is for, and what it leaves behind.
#[derive(Debug, Default)]
pub(super) struct Errand {
    /// The entry to register.
    pub entry: Option<Entry>,
    /// The data that goes with it.
    pub data: Option<PeerData>,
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
        let ordered_for = self.ip_for_order();
        let mut may_move = true;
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
                let data = errand.data.clone();
                requests.push(async move {
                    (
                        turn,
                        new_holder,
                        Exchange::ask(inner, cache, entry.as_ref(), data.as_ref()).await,
                    )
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
                        let private_peers = reply.private_peers;
                        best = Some(Candidates {
                            peers,
                            private_peers,
                            own_ip,
                            cache: url,
                            stored: false,
                        });
                    }
                    // Only the first answer can move us, so caches that disagree cannot keep us busy.
                    if std::mem::take(&mut may_move)
                        && self.ip_for_order() != ordered_for
                        && let Some(closer) = self.closer_cache(&caches, turn, errand).await
                        && round.handle_closer(start.elapsed(), turn, closer)
                    {
                        self.withdraw_entry(cache, errand).await;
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

    /// The list of a random cache other than `answered`, for a remote link. `None` if there is no
    /// other, or it does not answer.
    #[cfg(feature = "mesh")]
    pub(crate) async fn ask_second_cache(&self, answered: &CacheUrl) -> Option<Vec<crate::Peer>> {
        let caches = self.usable_caches();
        let answered = caches.iter().position(|cache| cache.url == *answered)?;
        let standing = |cache: &Cache| Standing {
            learnt: !cache.configured,
            backoff: cache.backoff,
            ..Standing::default()
        };
        let standings: Vec<_> = caches.iter().map(standing).collect();
        let second = caches::second(&standings, answered, wall_clock(), &mut rand::rng())?;
        let mut skip: Vec<_> = caches.into_iter().map(|cache| cache.url).collect();
        skip.remove(second);
        Some(self.run(&mut Errand { skip, ..Errand::default() }).await.ok()?.peers)
    }

    /// The address that decides which cache is closest. Until a cache has told us ours, the one
    /// that we are bound to will do, if others can dial it.
    fn ip_for_order(&self) -> Option<IpAddr> {
        let inner = &*self.0;
        let can_be_dialled = |ip: &IpAddr| may_dial(SocketAddr::new(*ip, 1), inner.allow_private);
        inner.own_ip().or(inner.transport.local_address().filter(can_be_dialled))
    }

    async fn closer_cache(
        &self,
        caches: &[Cache],
        answered: usize,
        errand: &Errand,
    ) -> Option<usize> {
        let mut caches = caches.to_vec();
        let standings = self.standings(&mut caches, errand).await;
        // A GWebCache cannot be left, and must not be asked twice.
        let is_legacy = |cache: &Cache| cache.legacy && cache.url == caches[answered].url;
        if errand.home.is_some() && self.0.host_cache.caches().iter().any(is_legacy) {
            return None;
        }
        caches::closer(&standings, answered, wall_clock())
    }

    /// If this fails, the entry stays until it expires or we leave.
    async fn withdraw_entry(&self, cache: &Cache, errand: &mut Errand) {
        if let Some(entry) = errand.entry
            && errand.home.take().is_some()
        {
            let _ = timeout(WITHDRAW_LIMIT, Exchange::leave(&self.0, cache, entry.port)).await;
        }
    }

    pub(super) fn usable_caches(&self) -> Vec<Cache> {
        let mut caches = self.0.host_cache.caches();
        caches.retain(|cache| cache.configured || self.0.learn_caches);
        caches
    }

    async fn caches_in_order(&self, errand: &Errand) -> Vec<Cache> {
        let mut caches = self.usable_caches();
        caches.retain(|cache| !errand.skip.contains(&cache.url));
        let standings = self.standings(&mut caches, errand).await;
        let turns = caches::order(&standings, wall_clock(), &mut rand::rng());
        let mut ordered: Vec<_> = turns.into_iter().map(|at| caches[at].clone()).collect();
        // Within its access period a cache has only its last list to offer, which still beats failing.
        ordered.sort_by_key(|cache| {
            let is_home = errand.home.as_ref().is_some_and(|(home, _)| *home == cache.url);
            (
                cache.backoff.is_waiting(wall_clock()),
                !is_home && cache.periods.access.left().is_some(),
            )
        });
        ordered
    }

    /// Looks up the caches' addresses where their order depends on them.
    async fn standings(&self, caches: &mut [Cache], errand: &Errand) -> Vec<Standing> {
        let inner = &*self.0;
        let (own, now) = (self.ip_for_order().filter(|_| caches.len() > 1), wall_clock());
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
        caches.iter().map(standing).collect()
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
