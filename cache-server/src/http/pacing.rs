//! Keeps the answers to writes from holding up reads.

use std::rc::Rc;

use tokio::{sync::Semaphore, task::yield_now};

/// Answers to writes between two looks at the sockets. An idle worker looks again at once.
const PER_TURN: usize = 12;

/// Call it after a commit, which releases its callers by the hundred.
pub async fn wait_for_turn() {
    thread_local!(static TURNS: Rc<Semaphore> = Rc::new(Semaphore::new(PER_TURN)));
    let turns = TURNS.with(Rc::clone);
    let _place = turns.acquire().await;
    yield_now().await;
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use tokio::task::{LocalSet, spawn_local};

    use super::*;

    #[tokio::test]
    async fn a_burst_goes_a_few_at_a_time_and_all_of_it_goes() {
        let answered = Rc::new(Cell::new(0));
        let burst = async {
            for answered in vec![answered.clone(); 500] {
                spawn_local(async move {
                    wait_for_turn().await;
                    answered.set(answered.get() + 1);
                });
            }
            while answered.get() < 500 {
                let before = answered.get();
                yield_now().await;
                assert!(answered.get() - before <= 2 * PER_TURN);
            }
        };
        LocalSet::new().run_until(burst).await;
    }
}
