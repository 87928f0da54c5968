//! The searches whose hits somebody waits for.

use std::{
    collections::HashMap,
    time::{Instant, SystemTime},
};

use nearpeer_overlay::{SearchId, internal::Overlay};
use tokio::sync::mpsc;

use super::{Error, Feed, Method, SearchHit};

/// No fewer than the overlay reports for one search.
const WAITING_HITS: usize = 2000;

#[derive(Default)]
pub(super) struct Searches(HashMap<SearchId, mpsc::Sender<(SystemTime, SearchHit)>>);

impl Searches {
    pub(super) fn start(
        &mut self,
        overlay: &mut Overlay,
        words: &str,
        method: Method,
    ) -> Result<Feed<SearchHit>, Error> {
        let id = overlay.search(Instant::now(), words, method).ok_or(Error::NoWords)?;
        if overlay.links().next().is_none() {
            return Err(Error::NoLinks);
        }
        let (hits, feed) = Feed::new(WAITING_HITS);
        self.0.insert(id, hits);
        Ok(feed)
    }

    pub(super) fn deliver(&self, id: SearchId, hit: SearchHit) {
        if let Some(hits) = self.0.get(&id) {
            let _ = hits.try_send((SystemTime::now(), hit));
        }
    }

    /// Its feed ends once the hits in it have been read.
    pub(super) fn end(&mut self, id: SearchId) {
        self.0.remove(&id);
    }
}
