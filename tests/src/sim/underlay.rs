//! The physical network under the overlay.

use std::net::IpAddr;
use std::time::Duration;

/// A machine, by its position in the underlay. It runs at most one node at a time.
pub type Host = usize;

/// Carries packets between hosts. The engine adds order and retransmission.
pub trait Underlay {
    /// Every host's address, all different. They are data: nothing is ever sent to one.
    fn addresses(&self) -> &[IpAddr];

    /// Sends `bytes` of payload now, and says how long they take; `None` if they are lost.
    fn carry(&mut self, from: Host, to: Host, bytes: usize) -> Option<Duration>;

    /// Moves the clock, which never goes back.
    fn advance(&mut self, _now: Duration) {}

    /// What is left in a host's battery, from 0 to 1; `None` on mains power.
    fn energy(&self, _host: Host) -> Option<f64> {
        None
    }
}
