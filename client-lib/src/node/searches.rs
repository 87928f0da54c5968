//! The searches whose hits somebody waits for.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use nearpeer_overlay::{Overlay, SearchId};
use tokio::sync::mpsc;

use super::{Error, Feed, Method, SearchHit};

const LIFE: Duration = Duration::from_secs(30);
/// No fewer than the overlay reports for one search.
const WAITING_HITS: usize = 2000;

#[derive(Default)]
pub(super) struct Searches(HashMap<SearchId, (mpsc::Sender<SearchHit>, Instant)>);

impl Searches {
    pub(super) fn start(
        &mut self,
        overlay: &mut Overlay,
        words: &str,
        method: Method,
    ) -> Result<Feed<SearchHit>, Error> {
        let now = Instant::now();
        let id = overlay.search(now, words, method).ok_or(Error::NoWords)?;
        if overlay.links().next().is_none() {
            return Err(Error::NoLinks);
        }
        let (hits, feed) = Feed::new(WAITING_HITS);
        self.0.insert(id, (hits, now + LIFE));
        Ok(feed)
    }

    pub(super) fn deliver(&self, id: SearchId, hit: SearchHit) {
        if let Some((hits, _)) = self.0.get(&id) {
            let _ = hits.try_send(hit);
        }
    }

    pub(super) fn expire(&mut self, now: Instant) {
        self.0.retain(|_, (hits, ends)| now < *ends && !hits.is_closed());
    }
}
