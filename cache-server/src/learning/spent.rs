//! Which reports may count as a witness's: each ticket once, and few from one address.

use std::{
    net::IpAddr,
    sync::{
        LazyLock,
        atomic::{AtomicU32, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use crate::limits::buckets::{Buckets, Scope};

/// Tickets share slots. Pushing one's own out again takes more reports than the rate allows.
const SLOTS: usize = 1 << 17;
/// Reports that may come at once from an address, as when a client has just started.
const BURST: u32 = 3;
const ADDRESSES_PER_SUBNET: u32 = 10;

struct Tables {
    spent: Vec<AtomicU32>,
    rates: Option<[Buckets; 2]>,
}

/// Takes no memory until the first report.
pub struct WitnessGate(LazyLock<Tables, Box<dyn FnOnce() -> Tables + Send>>);

impl WitnessGate {
    /// With `period`, an address is a witness once in that time.
    pub fn new(period: Option<Duration>) -> Self {
        let rates = |period| {
            [(Scope::Host, 1), (Scope::Subnet, ADDRESSES_PER_SUBNET)]
                .map(|(scope, times)| Buckets::new(scope, period / times, BURST * times))
        };
        Self(LazyLock::new(Box::new(move || Tables {
            spent: (0..SLOTS).map(|_| AtomicU32::new(0)).collect(),
            rates: period.map(rates),
        })))
    }

    /// `nonce` is the ticket's, which the cache drew at random.
    pub fn admit(&self, caller: IpAddr, nonce: u32) -> bool {
        let Tables { spent, rates } = &*self.0;
        let slot = &spent[nonce as usize % SLOTS];
        slot.load(Relaxed) != nonce
            && rates.iter().flatten().all(|buckets| buckets.allow(caller, 1, Instant::now()))
            && slot.swap(nonce, Relaxed) != nonce
    }
}
