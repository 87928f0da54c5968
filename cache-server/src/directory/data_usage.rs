//! How many bytes of application data the peers hold, and whether there is room for more.

use std::{collections::HashMap, net::IpAddr};

use nearpeer_rir::Scope;

use super::index::address::{Address, Level};

/// Once half of the capacity is used, a provider that holds more than one such share gets no more.
const SHARES: usize = 256;

/// The limit that more data would break.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DataLimit {
    Total,
    /// The share of one public /16 (IPv6 /32).
    Provider,
}

#[derive(Default)]
pub struct DataUsage {
    total: usize,
    /// By the first address of a /16 (IPv6 /32). Only those that hold data are here.
    by_provider: HashMap<Address, usize>,
}

fn provider(ip: IpAddr) -> Address {
    Address::from(ip).block(Level::Provider).first
}

impl DataUsage {
    pub(super) fn total(&self) -> usize {
        self.total
    }

    fn of_provider(&self, ip: IpAddr) -> usize {
        self.by_provider.get(&provider(ip)).copied().unwrap_or(0)
    }

    /// Notes that an entry at `ip` held `before` bytes, and now holds `after`.
    pub(super) fn change(&mut self, ip: IpAddr, before: usize, after: usize) {
        if before == after {
            return;
        }
        self.total = self.total + after - before;
        match self.of_provider(ip) + after - before {
            0 => self.by_provider.remove(&provider(ip)),
            held => self.by_provider.insert(provider(ip), held),
        };
    }

    /// Adds `bytes` to `reserved`, if they fit beside what is used and reserved already.
    pub(super) fn reserve(
        &self,
        ip: IpAddr,
        bytes: usize,
        capacity: usize,
        reserved: &mut Self,
    ) -> Result<(), DataLimit> {
        let total = self.total + reserved.total + bytes;
        if total > capacity {
            return Err(DataLimit::Total);
        }
        let held = self.of_provider(ip) + reserved.of_provider(ip);
        if total > capacity / 2 && held > capacity / SHARES && !Scope::of(ip).is_local() {
            return Err(DataLimit::Provider);
        }
        reserved.change(ip, 0, bytes);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many bytes `ip` can reserve in steps of 100, and what stops it.
    fn fill(ip: &str, reserved: &mut DataUsage) -> (usize, DataLimit) {
        let (ip, before) = (ip.parse().unwrap(), reserved.total);
        loop {
            if let Err(limit) = DataUsage::default().reserve(ip, 100, 256_000, reserved) {
                return (reserved.total - before, limit);
            }
        }
    }

    #[test]
    fn one_provider_gets_half_and_later_ones_a_share_each() {
        let mut reserved = DataUsage::default();
        assert_eq!(fill("2a01:4f8::1", &mut reserved), (128_000, DataLimit::Provider));
        assert_eq!(fill("2a01:4f8:ffff::1", &mut reserved), (0, DataLimit::Provider));
        assert_eq!(fill("9.1.0.1", &mut reserved), (1100, DataLimit::Provider));
        assert_eq!(fill("9.1.200.1", &mut reserved), (0, DataLimit::Provider));
        assert_eq!(fill("10.0.0.1", &mut reserved), (126_900, DataLimit::Total));
    }

    #[test]
    fn a_provider_without_data_takes_no_memory() {
        let (mut usage, ip) = (DataUsage::default(), "9.1.0.1".parse().unwrap());
        usage.change(ip, 0, 0);
        assert_eq!(usage.by_provider.capacity(), 0);
        usage.change(ip, 0, 7);
        usage.change(ip, 7, 0);
        assert!(usage.by_provider.is_empty());
    }
}
