//! Ranges with their providers, flattened for look-up.

use std::{
    cmp::Reverse,
    collections::{BinaryHeap, HashMap},
    net::IpAddr,
};

use anyhow::ensure;
use nearpeer_rir::Provider;

use crate::{files::ranges::Range, prefixes::canonical_range};

const MAX_PROVIDERS: usize = 1_000_000;
/// The position of no provider.
const NOBODY: u32 = u32::MAX;

pub struct Table {
    v4: Steps<u32>,
    v6: Steps<u128>,
    providers: Vec<Provider>,
    ranges: usize,
}

impl Table {
    pub fn get(&self, ip: IpAddr) -> Option<&Provider> {
        let position = match ip {
            IpAddr::V4(ip) => self.v4.get(ip.into()),
            IpAddr::V6(ip) => self.v6.get(ip.into()),
        };
        self.providers.get(position? as usize)
    }

    /// How many ranges it was built from.
    pub fn ranges(&self) -> usize {
        self.ranges
    }
}

#[derive(Default)]
pub struct Builder {
    v4: Vec<Claim<u32>>,
    v6: Vec<Claim<u128>>,
    providers: Vec<Provider>,
    positions: HashMap<u32, u32>,
}

impl Builder {
    /// AS 0 marks a range that nobody announces. A provider keeps the first name that it is given.
    pub fn add(&mut self, (first, last): Range, asn: u32, name: &str) -> anyhow::Result<()> {
        let provider = if asn == 0 { NOBODY } else { self.intern(asn, name)? };
        match canonical_range(first, last) {
            (IpAddr::V4(first), IpAddr::V4(last)) => {
                self.v4.push(Claim { first: first.into(), last: last.into(), provider });
            }
            (IpAddr::V6(first), IpAddr::V6(last)) => {
                self.v6.push(Claim { first: first.into(), last: last.into(), provider });
            }
            _ => {}
        }
        Ok(())
    }

    fn intern(&mut self, asn: u32, name: &str) -> anyhow::Result<u32> {
        let position = *self.positions.entry(asn).or_insert(self.providers.len() as u32);
        match self.providers.get_mut(position as usize) {
            Some(known) if known.name.is_empty() => *known = super::provider(asn, name),
            Some(_) => {}
            None => self.providers.push(super::provider(asn, name)),
        }
        ensure!(
            self.providers.len() <= MAX_PROVIDERS,
            "it has more than the limit of {MAX_PROVIDERS} providers"
        );
        Ok(position)
    }

    pub fn is_empty(&self) -> bool {
        self.v4.is_empty() && self.v6.is_empty()
    }

    pub fn finish(mut self) -> anyhow::Result<Table> {
        ensure!(
            !self.providers.is_empty(),
            "it holds no row of first address, last address and AS number"
        );
        self.providers.shrink_to_fit();
        Ok(Table {
            ranges: self.v4.len() + self.v6.len(),
            v4: Steps::new(self.v4),
            v6: Steps::new(self.v6),
            providers: self.providers,
        })
    }
}

struct Claim<T> {
    first: T,
    last: T,
    provider: u32,
}

/// Each provider holds from its start to the next one.
struct Steps<T> {
    starts: Vec<T>,
    providers: Vec<u32>,
}

impl<T: Copy + Ord + Into<u128> + TryFrom<u128>> Steps<T> {
    /// Where claims overlap the narrowest wins, as in routing.
    fn new(mut claims: Vec<Claim<T>>) -> Self {
        claims.sort_by_key(|claim| claim.first);
        let mut steps = Self { starts: Vec::new(), providers: Vec::new() };
        let mut waiting = claims.iter().enumerate().peekable();
        // The claims that have begun, with the narrowest on top, and of equal ones the later.
        let mut begun = BinaryHeap::new();
        let mut next_change = claims.first().map(|claim| claim.first);
        while let Some(here) = next_change {
            while let Some((index, claim)) = waiting.next_if(|(_, claim)| claim.first <= here) {
                begun.push((Reverse(claim.last.into() - claim.first.into()), index));
            }
            while begun.peek().is_some_and(|(_, index)| claims[*index].last < here) {
                begun.pop();
            }
            let winner = begun.peek().map(|(_, index)| &claims[*index]);
            let provider = winner.map_or(NOBODY, |claim| claim.provider);
            if steps.providers.last() != Some(&provider) {
                steps.starts.push(here);
                steps.providers.push(provider);
            }
            let past_winner =
                winner.and_then(|claim| T::try_from(claim.last.into().checked_add(1)?).ok());
            let next_start = waiting.peek().map(|(_, claim)| claim.first);
            next_change = past_winner.into_iter().chain(next_start).min();
        }
        steps.starts.shrink_to_fit();
        steps.providers.shrink_to_fit();
        steps
    }

    fn get(&self, ip: T) -> Option<u32> {
        let step = self.starts.partition_point(|start| *start <= ip).checked_sub(1)?;
        Some(self.providers[step])
    }
}

#[cfg(test)]
mod tests {
    use std::net::{Ipv4Addr, Ipv6Addr};

    use rand::{RngExt, SeedableRng, rngs::SmallRng};

    use super::*;

    #[test]
    fn the_narrowest_range_wins_and_of_equal_ones_the_one_that_begins_last() {
        // The two ends of the address space, where a step past a range could overflow.
        let spaces: [fn(u8) -> IpAddr; 3] = [
            |host| Ipv4Addr::from_bits(host.into()).into(),
            |host| Ipv4Addr::from_bits(u32::MAX - 31 + u32::from(host)).into(),
            |host| Ipv6Addr::from_bits(u128::MAX - 31 + u128::from(host)).into(),
        ];
        let mut rng = SmallRng::seed_from_u64(1);
        for ip in spaces.into_iter().cycle().take(600) {
            let (mut builder, mut rows) = (Builder::default(), Vec::new());
            for asn in [1, 2, 0, 3, 1, 4] {
                let first = rng.random_range(0..32);
                let last = rng.random_range(first..32);
                builder.add((ip(first), ip(last)), asn, "").unwrap();
                rows.push((first..=last, asn));
            }
            let table = builder.finish().unwrap();
            for host in 0..32 {
                let holding = rows.iter().rev().filter(|(range, _)| range.contains(&host));
                let expected = holding
                    .min_by_key(|(range, _)| (range.len(), Reverse(range.start())))
                    .map(|(_, asn)| *asn);
                let found = table.get(ip(host)).map(|provider| provider.asn);
                assert_eq!(found, expected.filter(|asn| *asn != 0), "{host} in {rows:?}");
            }
        }
    }
}
