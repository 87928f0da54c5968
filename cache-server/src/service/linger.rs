//! Delays a commit for a moment while further writes keep coming, so that they share its cost.
//!
//! A commit costs as much as a dozen of its rows. Peers that join independently never notice the
//! delay. Callers that each wait for their last answer do, and show it by sending nothing more.

use std::time::Duration;

use tokio::{
    sync::mpsc::Receiver,
    time::{Instant, sleep},
};

/// Long enough that it rarely brings nothing when a million peers join independently.
const STEP: Duration = Duration::from_millis(25);
const STEPS: usize = 2;
/// A batch of this size is worth a commit as it is.
const ENOUGH: usize = 16;
/// After this many delays in a row have ended in a step that brought nothing, commits go at once for
/// a while. One alone may be chance.
const SILENCES: u8 = 3;
const REST: Duration = Duration::from_secs(2);

pub struct Linger {
    silences: u8,
    rests_until: Instant,
    /// Writes that come from then on have found the writer idle.
    idle_from: Instant,
}

impl Linger {
    pub fn new() -> Self {
        Self { silences: 0, rests_until: Instant::now(), idle_from: Instant::now() }
    }

    /// Adds further writes to `batch`, up to `most` in all. A write after a quiet time is not delayed.
    pub async fn gather<T>(&mut self, batch: &mut Vec<T>, queue: &mut Receiver<T>, most: usize) {
        let now = Instant::now();
        let is_alone = batch.len() == 1 && now >= self.idle_from;
        if !is_alone && batch.len() < ENOUGH && now >= self.rests_until {
            self.wait_for_more(batch, queue, most).await;
        }
        self.idle_from = Instant::now() + STEP;
    }

    async fn wait_for_more<T>(&mut self, batch: &mut Vec<T>, queue: &mut Receiver<T>, most: usize) {
        for _ in 0..STEPS {
            sleep(STEP).await;
            let before = batch.len();
            batch.extend(std::iter::from_fn(|| queue.try_recv().ok()).take(most - before));
            if batch.len() == before {
                self.silences = self.silences.saturating_add(1);
                if self.silences >= SILENCES {
                    self.rests_until = Instant::now() + REST;
                }
                return;
            }
        }
        self.silences = 0;
    }
}

#[cfg(test)]
mod tests {
    use tokio::sync::mpsc::channel;

    use super::*;

    /// The size that a batch grows to, and how long that takes on tokio's paused clock.
    async fn gathered(
        linger: &mut Linger,
        waiting: usize,
        queue: &mut Receiver<()>,
    ) -> (usize, Duration) {
        let (mut batch, began) = (vec![(); waiting], Instant::now());
        linger.gather(&mut batch, queue, 100).await;
        (batch.len(), began.elapsed())
    }

    #[tokio::test(start_paused = true)]
    async fn a_stream_of_writes_shares_a_commit_but_a_lone_or_large_batch_goes_at_once() {
        let ((writes, mut queue), mut linger) = (channel(1000), Linger::new());
        tokio::spawn(async move {
            while writes.send(()).await.is_ok() {
                sleep(Duration::from_millis(7)).await;
            }
        });
        assert_eq!(gathered(&mut linger, 1, &mut queue).await, (1, Duration::ZERO));
        assert_eq!(gathered(&mut linger, ENOUGH, &mut queue).await, (ENOUGH, Duration::ZERO));
        assert_eq!(gathered(&mut linger, 2, &mut queue).await, (2 + 8, 2 * STEP));
        assert_eq!(gathered(&mut linger, 1, &mut queue).await, (1 + 7, 2 * STEP));
        sleep(STEP).await;
        assert_eq!(gathered(&mut linger, 1, &mut queue).await, (1, Duration::ZERO));
    }

    #[tokio::test(start_paused = true)]
    async fn callers_that_wait_for_their_answers_are_delayed_only_now_and_then() {
        let ((_writes, mut queue), mut linger) = (channel(1), Linger::new());
        for delay in [STEP, STEP, STEP, Duration::ZERO] {
            assert_eq!(gathered(&mut linger, 4, &mut queue).await, (4, delay));
        }
        sleep(REST).await;
        for delay in [STEP, Duration::ZERO] {
            assert_eq!(gathered(&mut linger, 4, &mut queue).await, (4, delay));
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_batch_keeps_to_its_limit() {
        let (writes, mut queue) = channel(1000);
        (0..1000).for_each(|_| writes.try_send(()).unwrap());
        assert_eq!(gathered(&mut Linger::new(), 2, &mut queue).await.0, 100);
    }
}
