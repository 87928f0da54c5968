//! Bounded streams from the node to the application.

use std::{
    pin::Pin,
    task::{Context, Poll},
    time::SystemTime,
};

use tokio::sync::mpsc;

/// A bounded stream of a node's [`Event`](super::event::Event)s, or of one search's hits.
///
/// The node never waits for its reader, so a feed may be left unread, or dropped.
#[derive(Debug)]
pub struct Feed<T>(mpsc::Receiver<(SystemTime, T)>);

impl<T> Feed<T> {
    /// Each item is sent with the time at which it happened.
    pub(crate) fn new(capacity: usize) -> (mpsc::Sender<(SystemTime, T)>, Self) {
        let (sender, receiver) = mpsc::channel(capacity);
        (sender, Self(receiver))
    }

    /// The next item, or `None` once no more can come. Safe to cancel.
    pub async fn next(&mut self) -> Option<T> {
        self.next_with_time().await.map(|(_, item)| item)
    }

    /// As [`next`](Self::next), with the time at which it happened, however late it is read.
    pub async fn next_with_time(&mut self) -> Option<(SystemTime, T)> {
        self.0.recv().await
    }
}

impl<T> futures_util::Stream for Feed<T> {
    type Item = T;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<T>> {
        self.0.poll_recv(context).map(|next| next.map(|(_, item)| item))
    }
}
