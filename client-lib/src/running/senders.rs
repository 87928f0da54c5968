//! The calls of `send` that wait for room.

use std::collections::{HashMap, VecDeque};

use nearpeer_overlay::{MAX_MESSAGE_BYTES, Recipient, SendError};
use tokio::sync::{mpsc, oneshot};

/// One call of `send`.
pub(crate) struct Outgoing {
    to: Recipient,
    data: Vec<u8>,
    outcome: oneshot::Sender<Result<(), SendError>>,
}

/// Hands a message to a driver, and waits until that has sent or refused it.
pub(crate) async fn send<C>(
    commands: &mpsc::Sender<C>,
    command: fn(Outgoing) -> C,
    to: Recipient,
    data: &[u8],
) -> Result<(), SendError> {
    if data.len() > MAX_MESSAGE_BYTES {
        return Err(SendError::TooLong(data.len()));
    }
    let (outcome, answer) = oneshot::channel();
    let outgoing = Outgoing { to, data: data.to_vec(), outcome };
    commands.send(command(outgoing)).await.or(Err(SendError::Stopped))?;
    answer.await.unwrap_or(Err(SendError::Stopped))
}

/// A queue for each recipient, so that one that is busy holds up no other.
#[derive(Default)]
pub(crate) struct Senders(HashMap<Recipient, VecDeque<Outgoing>>);

impl Senders {
    pub(crate) fn add(&mut self, outgoing: Outgoing) {
        self.0.entry(outgoing.to).or_default().push_back(outgoing);
    }

    /// Sends what can be sent now, in order.
    pub(crate) fn flush(
        &mut self,
        mut send: impl FnMut(Recipient, &[u8]) -> Result<(), SendError>,
    ) {
        self.0.retain(|to, queue| {
            while let Some(next) = queue.pop_front() {
                if next.outcome.is_closed() {
                    continue;
                }
                match send(*to, &next.data) {
                    Err(SendError::Busy) => {
                        queue.push_front(next);
                        return true;
                    }
                    outcome => _ = next.outcome.send(outcome),
                }
            }
            false
        });
    }
}
