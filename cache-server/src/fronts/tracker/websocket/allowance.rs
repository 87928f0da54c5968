//! How much one socket may send.

use super::relay::Second;

/// Enough to announce five offers in every swarm that a socket may join.
const BURST: usize = 2000;
const PER_SECOND: usize = 50;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    Within,
    Over,
    /// Refusals have not slowed the sender.
    Flooding,
}

/// Refused messages count too, since reading them is most of the work.
#[derive(Default)]
pub struct Allowance {
    spent: usize,
    as_of: Second,
}

impl Allowance {
    pub fn spend(&mut self, cost: usize, now: Second) -> Standing {
        let regained = (now.saturating_sub(self.as_of) as usize).saturating_mul(PER_SECOND);
        self.spent = self.spent.saturating_sub(regained) + cost;
        self.as_of = now;
        if self.spent <= BURST {
            Standing::Within
        } else if self.spent <= 2 * BURST {
            Standing::Over
        } else {
            Standing::Flooding
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_comes_back_with_time_and_is_not_saved_up() {
        let mut allowance = Allowance::default();
        assert_eq!(allowance.spend(BURST, 1000), Standing::Within);
        assert_eq!(allowance.spend(1, 1000), Standing::Over);
        assert_eq!(allowance.spend(PER_SECOND - 1, 1001), Standing::Within);
        assert_eq!(allowance.spend(BURST + 1, 1001), Standing::Flooding);
    }
}
