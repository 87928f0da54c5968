//! What happens with time alone.

use std::time::{Duration, Instant};

use super::{LinkEnd, Overlay, domain::Domains, handshake::STAGE_TIMEOUT};

impl Overlay {
    pub fn next_deadline(&self) -> Instant {
        let handshakes =
            self.connections.values().filter(|c| !c.is_up()).map(|c| c.since + STAGE_TIMEOUT);
        let swap = self.config.revise.then_some(self.next_swap);
        handshakes
            .chain(swap)
            .chain(self.zone.next_deadline())
            .chain(self.domains.as_ref().and_then(Domains::next_deadline))
            .chain(self.searches.next_deadline())
            .chain(self.next_review)
            .fold(self.next_ping.min(self.next_rerank), Instant::min)
    }

    pub fn tick(&mut self, now: Instant) {
        let stalled =
            self.connections.iter().filter(|(_, c)| !c.is_up() && now >= c.since + STAGE_TIMEOUT);
        for id in stalled.map(|(id, _)| *id).collect::<Vec<_>>() {
            self.end(now, id, LinkEnd::Silent);
        }
        for id in self.zone.tick(now, &mut self.out) {
            self.end(now, id, LinkEnd::Slow);
        }
        self.with_domains(now, |_, _| {});
        self.widen_searches(now);
        if is_due(&mut self.next_rerank, now, self.config.rerank_interval) {
            self.rerank();
        }
        if is_due(&mut self.next_ping, now, self.config.ping_interval) {
            self.ping_links(now);
        }
        self.review(now);
        if self.config.revise
            && is_due(&mut self.next_swap, now, self.config.swap_interval)
            && !self.stopped
        {
            self.revise(now);
        }
    }
}

/// Whether `deadline` has come. If so, it moves on by `interval`.
pub(super) fn is_due(deadline: &mut Instant, now: Instant, interval: Duration) -> bool {
    let due = now >= *deadline;
    if due {
        *deadline = now + interval.max(Duration::from_millis(10));
    }
    due
}
