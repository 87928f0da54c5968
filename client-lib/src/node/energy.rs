//! Where the P2P metric's energy comes from.

use crate::Fitness;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Energy {
    Given(f64),
    Battery,
}

/// Off the runtime, since a battery's controller can take its time.
pub(super) async fn read_battery() -> f64 {
    tokio::task::spawn_blocking(Fitness::from_system).await.unwrap_or_default().energy
}
