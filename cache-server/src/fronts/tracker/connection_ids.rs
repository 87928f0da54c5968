//! The ids by which a UDP client proves its address. They are signed, so none is stored.

use std::{net::IpAddr, time::Instant};

use siphasher::sip::SipHasher24;

/// BEP 15 asks for two minutes, but uTorrent goes on using an id for five and more.
const LIFETIME_MINUTES: u8 = 60;

/// An id is seven bytes of a keyed hash of the address and the minute, and then the minute's lowest
/// byte, so that one hash checks it. The port is left out, since libtorrent's sockets share an id.
pub struct ConnectionIds {
    key: SipHasher24,
    epoch: Instant,
}

impl ConnectionIds {
    pub fn with_random_key() -> Self {
        Self { key: SipHasher24::new_with_key(&rand::random()), epoch: Instant::now() }
    }

    pub fn issue(&self, ip: IpAddr, now: Instant) -> u64 {
        self.sign(ip, self.minute(now))
    }

    pub fn is_valid(&self, id: u64, ip: IpAddr, now: Instant) -> bool {
        let minute = self.minute(now);
        let age = (minute as u8).wrapping_sub(id as u8);
        age <= LIFETIME_MINUTES && id == self.sign(ip, minute.wrapping_sub(age.into()))
    }

    fn minute(&self, now: Instant) -> u32 {
        (now.saturating_duration_since(self.epoch).as_secs() / 60) as u32
    }

    fn sign(&self, ip: IpAddr, minute: u32) -> u64 {
        let ip = match ip {
            IpAddr::V4(ip) => ip.to_ipv6_mapped(),
            IpAddr::V6(ip) => ip,
        };
        let mut message = [0; 20];
        message[..16].copy_from_slice(&ip.octets());
        message[16..].copy_from_slice(&minute.to_be_bytes());
        self.key.hash(&message) << 8 | u64::from(minute as u8)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn an_id_holds_for_an_hour_and_never_again() {
        let (ids, ip) = (ConnectionIds::with_random_key(), IpAddr::from([192, 0, 2, 7]));
        let at = |minute: u64| ids.epoch + Duration::from_secs(60 * minute);
        for issued in [0, 250, 100_000] {
            let id = ids.issue(ip, at(issued));
            let valid = (0..1000).filter(|age| ids.is_valid(id, ip, at(issued + age)));
            assert_eq!(valid.collect::<Vec<_>>(), (0..=60).collect::<Vec<_>>());
        }
    }

    #[test]
    fn an_id_holds_only_unchanged_for_its_address_and_on_its_server() {
        let (ids, ip) = (ConnectionIds::with_random_key(), "2001:db8::1".parse().unwrap());
        let now = ids.epoch + Duration::from_secs(6000);
        let id = ids.issue(ip, now);
        assert!(ids.is_valid(id, ip, now));
        assert!(!ids.is_valid(id, "2001:db8::2".parse().unwrap(), now));
        assert!((0..64).all(|bit| !ids.is_valid(id ^ 1 << bit, ip, now)));
        let other = ConnectionIds { epoch: ids.epoch, ..ConnectionIds::with_random_key() };
        assert!(!other.is_valid(id, ip, now));
    }
}
