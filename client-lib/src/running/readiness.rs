//! Whether a node has joined and, once it has tried all that it knows, why not. Does no I/O.

use std::{
    collections::HashMap,
    mem::discriminant,
    time::{Duration, Instant},
};

use nearpeer_overlay::LinkId;
#[cfg(feature = "node")]
use nearpeer_wire::{
    gnutella::{Handshake, StartLine},
    gwc::printable,
};
use tokio::sync::watch;

use super::error::Error;
use crate::{
    CacheUrl,
    bootstrap::{self, CacheFailure, Candidates},
};

/// How long dials may hold up a verdict. A long list of silent peers would take minutes.
const PATIENCE: Duration = Duration::from_secs(15);
/// How long a listed node whose dials have failed waits to be called. Of two nodes that dial each
/// other at once, one sees its dial dropped just before the other's comes up.
const WAIT_FOR_CALLS: Duration = Duration::from_secs(5);
const NO_ANSWER: &str = "it did not answer in time";

/// How a node has joined its network.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ready {
    /// It has a link.
    Linked,
    /// A cache has listed it, and knows nobody else. It has no link until the next node calls.
    First,
}

/// The application's end of a [`Readiness`].
#[derive(Clone, Debug)]
pub(crate) struct Verdicts(watch::Receiver<Option<Verdict>>);

impl Verdicts {
    pub(crate) async fn wait(&self) -> Result<Ready, Error> {
        let mut verdicts = self.0.clone();
        // The last verdict outlives the node.
        verdicts.has_changed().or(Err(Error::Stopped))?;
        let verdict = verdicts.wait_for(Option::is_some).await.ok().and_then(|now| now.clone());
        match verdict.ok_or(Error::Stopped)? {
            Verdict::Ready(ready) => Ok(ready),
            Verdict::NoCaches => Err(bootstrap::Error::NoCaches.into()),
            Verdict::CachesFailed(each) => Err(bootstrap::Error::CachesFailed(each).into()),
            Verdict::OnlyPrivate(cache, peers) => Err(Error::OnlyPrivatePeers { cache, peers }),
            Verdict::NoPeers(cache) => Err(Error::NoPeers { cache }),
            Verdict::Unreachable(cause) => Err(Error::PeersUnreachable { cause }),
        }
    }
}

/// What `ready` returns, in a form that can be handed to many callers.
#[derive(Clone, Debug, PartialEq, Eq)]
enum Verdict {
    Ready(Ready),
    NoCaches,
    CachesFailed(Vec<CacheFailure>),
    OnlyPrivate(CacheUrl, usize),
    NoPeers(CacheUrl),
    Unreachable(String),
}

pub(crate) struct Readiness {
    /// `None` while the node is still trying.
    verdicts: watch::Sender<Option<Verdict>>,
    /// The verdict that the last round over the caches leads to, if no link comes about.
    by_caches: Option<Verdict>,
    /// The dials under way, each with what to say if it ends now.
    dials: HashMap<LinkId, String>,
    /// Measurements and name look-ups under way, which may lead to dials.
    errands: usize,
    /// How the last attempt at a peer ended.
    last_failure: Option<String>,
    patient_until: Instant,
    /// Whether a cache lists this node, so that peers may call it.
    is_listed: bool,
    /// Since when it has had no link and nothing to try.
    idle_since: Option<Instant>,
}

impl Readiness {
    pub(crate) fn new(now: Instant) -> Self {
        Self {
            verdicts: watch::Sender::new(None),
            by_caches: None,
            dials: HashMap::new(),
            errands: 0,
            last_failure: None,
            patient_until: now + PATIENCE,
            is_listed: false,
            idle_since: None,
        }
    }

    pub(crate) fn subscribe(&self) -> Verdicts {
        Verdicts(self.verdicts.subscribe())
    }

    pub(crate) fn note_caches(
        &mut self,
        now: Instant,
        outcome: &Result<Candidates, bootstrap::Error>,
    ) {
        self.is_listed = outcome.as_ref().is_ok_and(|answer| answer.stored);
        let verdict = match outcome {
            Ok(answer) if !answer.peers.is_empty() => Verdict::Unreachable(NO_ANSWER.into()),
            Ok(Candidates { cache, private_peers: peers @ 1.., .. }) => {
                Verdict::OnlyPrivate(cache.clone(), *peers)
            }
            Ok(Candidates { stored: true, .. }) => Verdict::Ready(Ready::First),
            Ok(Candidates { cache, .. }) => Verdict::NoPeers(cache.clone()),
            Err(bootstrap::Error::CachesFailed(each)) => Verdict::CachesFailed(each.clone()),
            Err(_) => Verdict::NoCaches,
        };
        // More of the same is no reason to wait afresh.
        if self.by_caches.as_ref().map(discriminant) != Some(discriminant(&verdict)) {
            self.patient_until = now + PATIENCE;
        }
        self.by_caches = Some(verdict);
    }

    pub(crate) fn dial_began(&mut self, link: LinkId) {
        self.dials.insert(link, NO_ANSWER.into());
    }

    /// Notes why a dial is about to end. It does nothing for any other connection.
    pub(crate) fn dial_failed(&mut self, link: LinkId, cause: impl ToString) {
        if let Some(known) = self.dials.get_mut(&link) {
            *known = cause.to_string();
        }
    }

    /// Takes a handshake block that `sender` sent, in case it is a refusal.
    #[cfg(feature = "node")]
    pub(crate) fn note_block(&mut self, link: LinkId, sender: &str, block: &Handshake) {
        if let StartLine::Status(code, text) = &block.start
            && *code != 200
        {
            self.dial_failed(link, format_args!("{sender} refused: {code} {}", printable(text)));
        }
    }

    pub(crate) fn link_up(&mut self, link: LinkId) {
        self.dials.remove(&link);
        self.last_failure = Some("its link ended".into());
    }

    pub(crate) fn closed(&mut self, link: LinkId) {
        if let Some(cause) = self.dials.remove(&link) {
            self.last_failure = Some(cause);
        }
    }

    /// Notes why peers were not even tried.
    pub(crate) fn note_failure(&mut self, cause: &str) {
        self.last_failure = Some(cause.to_owned());
    }

    pub(crate) fn errand_began(&mut self) {
        self.errands += 1;
    }

    pub(crate) fn errand_ended(&mut self, failure: Option<String>) {
        self.errands = self.errands.saturating_sub(1);
        self.last_failure = failure.or(self.last_failure.take());
    }

    /// Tells those who wait. Call it once the overlay's actions are carried out.
    pub(crate) fn judge(&mut self, now: Instant, is_linked: bool) {
        let is_trying = !self.dials.is_empty() || self.errands > 0;
        let has_peers = matches!(self.by_caches, Some(Verdict::Unreachable(_)));
        let is_idle = has_peers && !is_trying && !is_linked;
        self.idle_since = is_idle.then(|| self.idle_since.unwrap_or(now));
        let may_be_called =
            self.is_listed && self.idle_since.is_some_and(|since| now < since + WAIT_FOR_CALLS);
        let verdict = match (&self.by_caches, &self.last_failure) {
            _ if is_linked => {
                self.patient_until = now + PATIENCE;
                Some(Verdict::Ready(Ready::Linked))
            }
            _ if (is_trying || may_be_called) && now < self.patient_until => None,
            (Some(Verdict::Unreachable(_) | Verdict::NoCaches), Some(cause)) => {
                Some(Verdict::Unreachable(cause.clone()))
            }
            (by_caches, _) => by_caches.clone(),
        };
        self.verdicts.send_if_modified(|known| std::mem::replace(known, verdict) != *known);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Peer;

    fn one_peer() -> Result<Candidates, bootstrap::Error> {
        Ok(Candidates {
            peers: vec![Peer::new(([127, 0, 0, 1], 1).into())],
            private_peers: 0,
            own_ip: None,
            cache: "http://127.0.0.1/".parse().unwrap(),
            stored: true,
        })
    }

    fn verdict(readiness: &mut Readiness, now: Instant) -> Option<Verdict> {
        readiness.judge(now, false);
        readiness.subscribe().0.borrow().clone()
    }

    #[test]
    fn silent_peers_hold_up_the_verdict_for_a_limited_time_from_the_first_list() {
        let start = Instant::now();
        let mut readiness = Readiness::new(start);
        let listed = start + 2 * PATIENCE;
        assert_eq!(verdict(&mut readiness, listed), None, "no cache has been heard");
        readiness.note_caches(listed, &one_peer());
        readiness.dial_began(LinkId(1));
        assert_eq!(verdict(&mut readiness, listed + PATIENCE / 2), None);
        readiness.note_caches(listed + PATIENCE / 2, &one_peer());
        let unreachable = Verdict::Unreachable(NO_ANSWER.into());
        assert_eq!(verdict(&mut readiness, listed + PATIENCE), Some(unreachable));
    }

    #[test]
    fn only_a_listed_node_waits_to_be_called_when_its_dials_have_failed() {
        for stored in [true, false] {
            let now = Instant::now();
            let mut readiness = Readiness::new(now);
            readiness.note_caches(now, &one_peer().map(|answer| Candidates { stored, ..answer }));
            readiness.dial_began(LinkId(1));
            readiness.closed(LinkId(1));
            assert_eq!(verdict(&mut readiness, now).is_none(), stored);
            let unreachable = Verdict::Unreachable(NO_ANSWER.into());
            assert_eq!(verdict(&mut readiness, now + WAIT_FOR_CALLS), Some(unreachable));
        }
    }

    #[test]
    #[cfg(feature = "node")]
    fn a_refusal_is_repeated_as_printable_text() {
        let now = Instant::now();
        let mut readiness = Readiness::new(now);
        readiness.note_caches(now, &one_peer());
        readiness.dial_began(LinkId(1));
        let start = StartLine::Status(503, "Full\x1b[2J".into());
        readiness.note_block(LinkId(1), "it", &Handshake { start, ..Handshake::default() });
        readiness.closed(LinkId(1));
        let unreachable = Verdict::Unreachable("it refused: 503 Full?[2J".into());
        assert_eq!(verdict(&mut readiness, now + PATIENCE), Some(unreachable));
    }
}
