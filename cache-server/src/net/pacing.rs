//! Keeps the answers to writes from holding up reads.

use std::rc::Rc;

use tokio::{sync::Semaphore, task::yield_now};

/// The most writes that a worker answers before it polls its sockets again.
const PER_TURN: usize = 12;

/// Call it before answering a write. One commit wakes hundreds of callers at once.
pub async fn wait_for_turn() {
    thread_local!(static TURNS: Rc<Semaphore> = Rc::new(Semaphore::new(PER_TURN)));
    let turns = TURNS.with(Rc::clone);
    let _place = turns.acquire().await;
    yield_now().await;
}

#[cfg(test)]
mod tests {
    use std::{cell::Cell, io::Write};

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

    /// This rests on tokio: `yield_now` must poll the sockets before it lets a task go on.
    #[tokio::test]
    async fn a_request_that_has_arrived_is_read_within_two_turns() {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let mut client = std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let (socket, _) = listener.accept().unwrap();
        client.write_all(b"x").unwrap();
        socket.peek(&mut [0]).unwrap();
        socket.set_nonblocking(true).unwrap();
        let socket = tokio::net::TcpStream::from_std(socket).unwrap();
        let test = async {
            let reader = spawn_local(async move { socket.readable().await });
            let writer = spawn_local(async move {
                wait_for_turn().await;
                wait_for_turn().await;
                reader.is_finished()
            });
            assert!(writer.await.unwrap());
        };
        LocalSet::new().run_until(test).await;
    }
}
