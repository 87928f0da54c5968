//! Phase 1 in full, over the application's own transport.

use std::{collections::HashSet, fmt::Display, net::SocketAddr, time::Duration};

use futures_util::{
    FutureExt, StreamExt, future::Fuse, future::FusedFuture, stream::FuturesUnordered,
};
use nearpeer_overlay::caches::Schedule;
use nearpeer_wire::api::remote_share;
use tokio::time::{Instant, timeout};

use super::{
    Bootstrap, CacheFailure, Cause, Error,
    round::{Errand, wait_until},
};
use crate::{CacheUrl, Peer};

/// Caches whose peers are tried before giving up. Liars could name each other for ever.
const MAX_LISTS: usize = 4;

impl Bootstrap {
    /// Makes links with the application's `connect` function: to saved peers first, and to a
    /// cache's peers if there is no link after X, or as soon as every saved peer has failed. If
    /// none of a cache's peers answers, the next cache is asked, up to four.
    ///
    /// It returns with the wanted number of links, when the candidates run out, or one
    /// [`Timers::connect`](super::Timers::connect) after the first link. The peers reached are
    /// remembered. No links and no error means that the caches know nobody yet, or only private
    /// peers that are not allowed, which is logged as a warning. It does not register us: see [`join`](Self::join).
    ///
    /// # Errors
    /// If no link was made, what each cache did.
    pub async fn connect<Link, Failure: Display, Attempt>(
        &self,
        mut connect: impl FnMut(Peer) -> Attempt,
    ) -> Result<Vec<(Peer, Link)>, Error>
    where
        Attempt: Future<Output = Result<Link, Failure>>,
    {
        let (timers, wanted, start) = (self.0.timers, self.0.links, Instant::now());
        let mut queue = Queue::default();
        queue.replace(self.best_first(self.saved_peers()));
        // To this schedule all caches are one; a round has its own for Y and Z.
        let mut caches =
            Schedule::new(Duration::ZERO, timers.waits(), !queue.waiting.is_empty(), [()]);
        let mut asking = std::pin::pin!(Fuse::terminated());
        let mut attempts = FuturesUnordered::new();
        let (mut links, mut dead) = (Vec::<(Peer, Link)>::new(), Vec::new());
        let (mut listed_by, mut failures) = (None, Vec::<CacheFailure>::new());
        let (mut last_error, mut finish_at, mut error) = (String::new(), None, None);

        while links.len() < wanted {
            while let Some(peer) = queue.next(wanted, links.iter().map(|(peer, _)| peer)) {
                let attempt = timeout(timers.connect, connect(peer.clone()));
                attempts.push(attempt.map(|outcome| (peer, outcome)));
            }
            if attempts.is_empty() && asking.is_terminated() {
                if !links.is_empty() {
                    break;
                }
                if let Some((url, peers)) = listed_by.take() {
                    self.0.host_cache.back_off(&url);
                    let cause = Cause::DeadPeers { peers, last_error: last_error.clone() };
                    failures.push(CacheFailure { url, cause });
                    if failures.len() < MAX_LISTS {
                        caches = Schedule::new(Duration::ZERO, timers.waits(), false, [()]);
                    }
                }
                if caches.next_deadline().is_none() {
                    break;
                }
                caches.saved_peers_failed(start.elapsed());
            }
            let ask_at = caches.next_deadline().filter(|_| links.is_empty());
            if ask_at.is_some() && caches.poll(start.elapsed()).is_some() {
                let skip = failures.iter().map(|failure| failure.url.clone()).collect();
                asking.set(self.fresh_peers(skip).fuse());
                continue;
            }
            tokio::select! {
                Some((peer, outcome)) = attempts.next() => {
                    queue.dialling.retain(|other| other.addr != peer.addr);
                    if let Ok(Ok(link)) = outcome {
                        finish_at.get_or_insert(Instant::now() + timers.connect);
                        links.push((peer, link));
                    } else {
                        let failure = outcome.ok().and_then(Result::err);
                        last_error = failure.map_or("timed out".into(), |error| error.to_string());
                        dead.push(peer.addr);
                    }
                }
                answer = &mut asking, if !asking.is_terminated() => match answer {
                    Ok((url, peers)) => {
                        listed_by = (!peers.is_empty()).then_some((url, peers.len()));
                        queue.replace(peers);
                    }
                    Err(failure) => error = Some(failure),
                },
                () = wait_until(ask_at.map(|at| start + at)) => {}
                () = wait_until(finish_at) => break,
            }
        }

        // With no link at all it may be our own network that is down, so nobody is forgotten.
        if !links.is_empty() {
            self.0.host_cache.forget(&dead);
            self.0.host_cache.remember(links.iter().map(|(peer, _)| peer));
        }
        self.save().await;
        match error {
            _ if !links.is_empty() => Ok(links),
            Some(Error::CachesFailed(more)) => Err(Error::CachesFailed([failures, more].concat())),
            _ if !failures.is_empty() => Err(Error::CachesFailed(failures)),
            Some(error) => Err(error),
            None => Ok(links),
        }
    }

    async fn fresh_peers(&self, skip: Vec<CacheUrl>) -> Result<(CacheUrl, Vec<Peer>), Error> {
        let answer = self.run(&mut Errand { skip, ..Errand::default() }).await?;
        Ok((answer.cache, self.best_first(self.measure(answer.peers).await)))
    }

    /// The peers that we would choose, then those that would replace them, and so on.
    fn best_first(&self, mut peers: Vec<Peer>) -> Vec<Peer> {
        let mut ordered = Vec::new();
        loop {
            let chosen = self.choose(peers.clone());
            if chosen.is_empty() {
                return ordered;
            }
            peers.retain(|peer| chosen.iter().all(|taken| taken.addr != peer.addr));
            ordered.extend(chosen);
        }
    }
}

/// Who is dialled next.
#[derive(Default)]
struct Queue {
    waiting: Vec<Peer>,
    /// The attempts that hold a slot.
    dialling: Vec<Peer>,
    tried: HashSet<SocketAddr>,
}

impl Queue {
    /// Attempts still open give up their slots, so that silent saved peers hold up nobody.
    fn replace(&mut self, mut peers: Vec<Peer>) {
        peers.retain(|peer| !self.tried.contains(&peer.addr));
        if !peers.is_empty() {
            self.waiting = peers;
            self.dialling.clear();
        }
    }

    /// A failed remote peer is replaced by a remote one, and a near one by a near one.
    fn next<'a>(&mut self, wanted: usize, linked: impl Iterator<Item = &'a Peer>) -> Option<Peer> {
        let slots: Vec<bool> =
            linked.map(|peer| peer.remote).chain(self.dialling.iter().map(|p| p.remote)).collect();
        if slots.len() >= wanted || self.waiting.is_empty() {
            return None;
        }
        let near = slots.iter().filter(|&&remote| !remote).count();
        let remote = near >= wanted - remote_share(wanted);
        let at = self.waiting.iter().position(|peer| peer.remote == remote).unwrap_or(0);
        let peer = self.waiting.remove(at);
        self.tried.insert(peer.addr);
        self.dialling.push(peer.clone());
        Some(peer)
    }
}
