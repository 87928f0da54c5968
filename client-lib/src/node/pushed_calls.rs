//! The calls that downloads have asked for with a push.

use std::{
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tokio::{
    net::TcpStream,
    sync::{Semaphore, mpsc},
    time::timeout,
};

use crate::{NodeId, transfer::giv};

/// Callers whose greeting is still being read. Any more are closed.
const MAX_GREETINGS: usize = 64;
const GREETING_TIMEOUT: Duration = Duration::from_secs(5);

/// The servent that is to call, and who takes the call.
type Awaited = (NodeId, mpsc::Sender<TcpStream>);

#[derive(Clone)]
pub(super) struct PushedCalls {
    /// Oldest first, and one at most for each source in use.
    awaited: Arc<Mutex<Vec<Awaited>>>,
    greetings: Arc<Semaphore>,
}

impl PushedCalls {
    pub(super) fn new() -> Self {
        Self { awaited: Arc::default(), greetings: Arc::new(Semaphore::new(MAX_GREETINGS)) }
    }

    pub(super) fn expect(&self, servent: NodeId, calls: mpsc::Sender<TcpStream>) {
        let mut awaited = self.awaited();
        awaited.retain(|(_, other)| !other.same_channel(&calls));
        awaited.push((servent, calls));
    }

    /// Hands a call to the download that asked for it. Any other is closed.
    pub(super) async fn take(&self, mut call: TcpStream) -> Option<()> {
        if self.awaited().is_empty() {
            return None;
        }
        let _greeting = self.greetings.try_acquire().ok()?;
        let caller = timeout(GREETING_TIMEOUT, giv::read(&mut call)).await.ok()??;
        let mut awaited = self.awaited();
        let at = awaited.iter().position(|(servent, _)| *servent == caller)?;
        awaited.remove(at).1.try_send(call).ok()
    }

    fn awaited(&self) -> MutexGuard<'_, Vec<Awaited>> {
        let mut awaited = self.awaited.lock().unwrap_or_else(PoisonError::into_inner);
        awaited.retain(|(_, calls)| !calls.is_closed());
        awaited
    }
}
