//! Draws a caller's neighbours, with what has been learnt of round trips, and counts the request.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use nearpeer_wire::{NetworkName, api::Rank};

use super::{RNG, Service};
use crate::{
    clock,
    directory::{Query, Selection, TICK_S},
    history::{Sum, Tally},
    learning::{Holder, Outlook, Report},
};

impl Service {
    /// Answers a request for neighbours, and counts it. `read` runs under the lock of [`Self::state`].
    pub fn neighbours<T>(
        &self,
        network: &NetworkName,
        query: &Query,
        read: impl FnOnce(Selection) -> T,
    ) -> T {
        self.neighbours_with(network, query, &Outlook::default(), read)
    }

    /// The same for a caller whose report [`Self::hear`] has read.
    pub fn neighbours_with<T>(
        &self,
        network: &NetworkName,
        query: &Query,
        outlook: &Outlook,
        read: impl FnOnce(Selection) -> T,
    ) -> T {
        let directory = &self.state().directory;
        let select = |query: &Query| {
            RNG.with_borrow_mut(|rng| self.learner.select(directory, network, query, outlook, rng))
        };
        let selection = select(query);
        let (region, given) = (selection.location.region, &selection.neighbours);
        // Strangers can name any number of empty networks.
        if !given.is_empty() || self.policy.networks.named.contains(network) {
            self.activity.count(network, region, Sum::Requests);
        }
        // Whoever asks for random peers says nothing of how near the answers are.
        let wants_near = query.rank != Rank::Random;
        if wants_near && !given.is_empty() && self.activity.wants_sample(region, clock::now()) {
            let random = select(&query.at_random()).neighbours;
            self.activity.add(network, region, Tally::sample(given, &random));
        }
        read(selection)
    }

    /// Learns from a join's report. This touches neither the database nor the writer.
    pub fn hear(&self, report: Report<'_>) -> Outlook {
        let directory = &self.state().directory;
        RNG.with_borrow_mut(|rng| self.learner.hear(directory, report, clock::now(), rng))
    }

    /// The ticket for an answer that lists `given`.
    pub fn ticket(
        &self,
        holder: Holder<'_>,
        outlook: Outlook,
        given: impl Iterator<Item = SocketAddr>,
    ) -> String {
        RNG.with_borrow_mut(|rng| self.learner.ticket(holder, outlook, given, clock::now(), rng))
    }

    /// Lets what was learnt age out. Never returns.
    pub async fn forget_stale_witnesses(self: Arc<Self>) {
        loop {
            tokio::time::sleep(Duration::from_secs(TICK_S.into())).await;
            let service = self.clone();
            let forget = move || service.learner.forget_stale(clock::now());
            let _ = tokio::task::spawn_blocking(forget).await;
        }
    }
}
