//! What a node tells the application.

use std::time::SystemTime;

use serde::Serialize;
use tokio::sync::mpsc;

use super::{Domain, Feed, Link, LinkEnd, Role};
use crate::CacheUrl;

const CAPACITY: usize = 1024;

/// Something that happened to a node. [`Feed::next_with_time`] also says when.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Event {
    /// A handshake succeeded.
    #[non_exhaustive]
    LinkUp {
        /// The new link.
        link: Link,
    },
    /// A link ended.
    #[non_exhaustive]
    LinkDown {
        /// The link as it was last.
        link: Link,
        /// Why it ended.
        reason: LinkEnd,
    },
    /// The node has joined a domain, or its domain has a new super node.
    #[non_exhaustive]
    Domain {
        /// Its place now.
        domain: Domain,
    },
    /// The zone's members or their items changed. This comes at most once a second.
    #[non_exhaustive]
    Zone {
        /// In hops.
        radius: u8,
        /// How many other nodes are in it.
        members: usize,
        /// How many items they advertise.
        items: usize,
    },
    /// What the node itself shares changed.
    #[non_exhaustive]
    Shared {
        /// How many items it shares now.
        items: usize,
    },
    /// A file arrived in the upload folder.
    #[non_exhaustive]
    Uploaded {
        /// Its name there: a stranger's text.
        name: String,
    },
    /// Neighbours that were asked to call the node could not, or now can again. A node counts as
    /// reachable until then.
    #[non_exhaustive]
    Reachability {
        /// Whether calls get through.
        reachable: bool,
        /// Its role from now on: a leaf while they do not.
        role: Role,
    },
    /// A cache named peers.
    #[non_exhaustive]
    CacheAnswered {
        /// The cache that answered first.
        cache: CacheUrl,
        /// How many it named that may be dialled.
        peers: usize,
        /// How many more were left out, because their addresses are private and
        /// [`allow_private`](super::NodeBuilder::allow_private) is off.
        private_peers: usize,
    },
    /// No cache answered. The node tries again while it needs peers.
    #[non_exhaustive]
    CachesFailed {
        /// What each cache did.
        cause: String,
    },
    /// The feed was full, and events were lost here. [`Node`](super::Node)'s methods have the
    /// present state.
    #[non_exhaustive]
    Missed {
        /// How many were lost.
        events: u64,
    },
}

pub(super) struct Announcer {
    sender: mpsc::Sender<(SystemTime, Event)>,
    /// When the first event was lost that the reader has not heard of, and how many were.
    missed: Option<(SystemTime, u64)>,
}

impl Announcer {
    pub(super) fn new() -> (Self, Feed<Event>) {
        let (sender, feed) = Feed::new(CAPACITY);
        (Self { sender, missed: None }, feed)
    }

    pub(super) fn announce(&mut self, event: Event) {
        self.admit_losses();
        let now = SystemTime::now();
        if self.missed.is_some() || self.sender.try_send((now, event)).is_err() {
            let (_, events) = self.missed.get_or_insert((now, 0));
            *events += 1;
        }
    }

    /// Says that events were lost, if they were and there is room to say so.
    pub(super) fn admit_losses(&mut self) {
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
