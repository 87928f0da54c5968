//! What a `Mesh` and a `Node` share: all of a running node that does not depend on its transport.

pub(crate) mod announcer;
pub(crate) mod caches;
pub(crate) mod error;
pub(crate) mod event;
pub(crate) mod feed;
pub(crate) mod readiness;
pub(crate) mod searches;
pub(crate) mod senders;

use tokio::sync::{mpsc, oneshot};

/// Sends a driver a command, and waits for its reply. `None` if the driver has stopped.
pub(crate) async fn ask<C, T>(
    commands: &mpsc::Sender<C>,
    command: impl FnOnce(oneshot::Sender<T>) -> C,
) -> Option<T> {
    let (reply, answer) = oneshot::channel();
    commands.send(command(reply)).await.ok()?;
    answer.await.ok()
}
