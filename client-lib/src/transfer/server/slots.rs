//! Counts connections, overall and by caller.

use std::{
    net::{IpAddr, Ipv6Addr},
    sync::{Arc, Mutex, PoisonError},
};

const MAX_CONNECTIONS: usize = 64;
const MAX_PER_CALLER: usize = 8;

#[derive(Clone, Default)]
pub(super) struct Slots(Arc<Mutex<Vec<IpAddr>>>);

pub(super) struct Slot(Slots, IpAddr);

impl Slots {
    pub(super) fn take(&self, from: IpAddr) -> Option<Slot> {
        let caller = match from.to_canonical() {
            // One subscriber has a whole /64.
            IpAddr::V6(ip) => Ipv6Addr::from_bits(ip.to_bits() >> 64 << 64).into(),
            ip => ip,
        };
        let mut taken = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let by_caller = taken.iter().filter(|&&other| other == caller).count();
        (taken.len() < MAX_CONNECTIONS && by_caller < MAX_PER_CALLER).then(|| {
            taken.push(caller);
            Slot(self.clone(), caller)
        })
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let mut taken = self.0.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(at) = taken.iter().position(|&caller| caller == self.1) {
            taken.swap_remove(at);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_run_out_by_caller_and_overall_and_come_back() {
        let slots = Slots::default();
        let take = |ip: String| slots.take(ip.parse().unwrap());
        let mut held: Vec<_> = (0..99).filter_map(|n| take(format!("2001:db8::{n}"))).collect();
        assert_eq!(held.len(), MAX_PER_CALLER);
        held.extend((0..99).filter_map(|n| take(format!("192.0.2.{n}"))));
        assert_eq!(held.len(), MAX_CONNECTIONS);
        held.remove(0);
        assert!(take("2001:db8::1".into()).is_some());
    }
}
