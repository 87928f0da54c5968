//! The searches whose hits somebody waits for.

use std::{collections::HashMap, time::SystemTime};

use nearpeer_overlay::{SearchHit, SearchId};
use tokio::sync::mpsc;

use super::{error::Error, feed::Feed};

/// No fewer than the overlay reports for one search.
const WAITING_HITS: usize = 2000;

#[derive(Default)]
pub(crate) struct Searches(HashMap<SearchId, mpsc::Sender<(SystemTime, SearchHit)>>);

impl Searches {
    /// Takes what the overlay returned for a new search, and the number of its links.
    pub(crate) fn start(
        &mut self,
        id: Option<SearchId>,
        links: usize,
    ) -> Result<Feed<SearchHit>, Error> {
        let id = id.ok_or(Error::NoWords)?;
        if links == 0 {
            return Err(Error::NoLinks);
        }
        let (hits, feed) = Feed::new(WAITING_HITS);
        self.0.insert(id, hits);
        Ok(feed)
    }

    pub(crate) fn deliver(&self, id: SearchId, hit: SearchHit) {
        if let Some(hits) = self.0.get(&id) {
            let _ = hits.try_send((SystemTime::now(), hit));
        }
    }

    /// Its feed ends once the hits in it have been read.
    pub(crate) fn end(&mut self, id: SearchId) {
        self.0.remove(&id);
    }
}
