//! The driver's end of the feed of events. It never waits for the reader.

use std::time::SystemTime;

use nearpeer_overlay::{Event as CoreEvent, Received, ZoneSummary};
use tokio::sync::mpsc;

use super::{event::Event, feed::Feed, searches::Searches};
use crate::bootstrap::{self, Candidates};

const CAPACITY: usize = 1024;
/// Room that messages leave to other events.
const KEPT_FROM_MESSAGES: usize = CAPACITY / 2;

pub(crate) struct Announcer {
    sender: mpsc::Sender<(SystemTime, Event)>,
    /// When the first event was lost that the reader has not heard of, and how many were.
    missed: Option<(SystemTime, u64)>,
    /// Whether messages were last left in the core for lack of room.
    is_crowded: bool,
}

impl Announcer {
    pub(crate) fn new() -> (Self, Feed<Event>) {
        let (sender, feed) = Feed::new(CAPACITY);
        (Self { sender, missed: None, is_crowded: false }, feed)
    }

    pub(crate) fn announce(&mut self, event: Event) {
        self.admit_losses();
        let now = SystemTime::now();
        if self.missed.is_some() || self.sender.try_send((now, event)).is_err() {
            let (_, events) = self.missed.get_or_insert((now, 0));
            *events += 1;
        }
    }

    pub(crate) fn announce_round(&mut self, outcome: &Result<Candidates, bootstrap::Error>) {
        self.announce(match outcome {
            Ok(Candidates { peers, private_peers, cache, .. }) => Event::CacheAnswered {
                cache: cache.clone(),
                peers: peers.len(),
                private_peers: *private_peers,
            },
            Err(bootstrap::Error::NoCaches) => return,
            Err(error) => Event::CachesFailed { cause: error.to_string() },
        });
    }

    /// Tells the application of one of the core's events, here or in a search's own feed.
    pub(crate) fn pass_on(&mut self, event: CoreEvent, searches: &mut Searches) {
        match event {
            CoreEvent::LinkUp(_, link) => self.announce(Event::LinkUp { link }),
            CoreEvent::LinkDown(_, link, reason) => self.announce(Event::LinkDown { link, reason }),
            CoreEvent::Hit(id, hit) => searches.deliver(id, hit),
            CoreEvent::SearchEnded(id) => searches.end(id),
            CoreEvent::Domain(domain) => self.announce(Event::Domain { domain }),
            CoreEvent::Zone(ZoneSummary { radius, members, items, .. }) => {
                self.announce(Event::Zone { radius, members, items });
            }
            CoreEvent::MessagesLost(events) => self.announce(Event::Missed { events }),
            _ => {}
        }
    }

    /// Takes messages while the feed has room. The rest stay in the core, which slows their senders.
    pub(crate) fn deliver_messages(&mut self, mut next: impl FnMut() -> Option<Received>) {
        while self.has_room_for_messages()
            && let Some(message) = next()
        {
            self.announce(Event::Message { message });
        }
    }

    /// Resolves when a feed that had no room for messages has some again.
    pub(crate) async fn room_for_messages(&self) {
        if self.is_crowded {
            let _ = self.sender.reserve_many(KEPT_FROM_MESSAGES + CAPACITY / 4).await;
        } else {
            std::future::pending().await
        }
    }

    /// A feed that has been dropped takes any number.
    fn has_room_for_messages(&mut self) -> bool {
        self.is_crowded = self.sender.capacity() <= KEPT_FROM_MESSAGES && !self.sender.is_closed();
        !self.is_crowded
    }

    /// Says that events were lost, if they were and there is room to say so.
    pub(crate) fn admit_losses(&mut self) {
        if let Some((since, events)) = self.missed
            && self.sender.try_send((since, Event::Missed { events })).is_ok()
        {
            self.missed = None;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn an_event_has_the_time_at_which_it_happened() {
        let (mut announcer, mut feed) = Announcer::new();
        let before = SystemTime::now();
        announcer.announce(Event::Shared { items: 1 });
        let after = SystemTime::now();
        tokio::time::sleep(std::time::Duration::from_millis(5)).await;
        let (time, _) = feed.next_with_time().await.unwrap();
        assert!((before..=after).contains(&time));
    }

    #[tokio::test]
    async fn a_late_reader_learns_how_much_it_missed() {
        let event = Event::CachesFailed { cause: String::new() };
        let (mut announcer, mut feed) = Announcer::new();
        (0..CAPACITY + 5).for_each(|_| announcer.announce(event.clone()));
        for _ in 0..CAPACITY {
            assert_eq!(feed.next().await.as_ref(), Some(&event));
        }
        announcer.announce(event.clone());
        assert_eq!(feed.next().await, Some(Event::Missed { events: 5 }));
        assert_eq!(feed.next().await, Some(event));
    }
}
