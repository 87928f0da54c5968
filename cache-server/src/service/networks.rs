//! Which networks a cache serves.

use std::str::FromStr;

use nearpeer_wire::{NetworkName, NetworkNameError};

/// With `--network '*'`, the most networks that can hold peers at once, named ones aside.
pub const MAX_OPEN_NETWORKS: usize = 256;

/// One `--network` value.
#[derive(Clone, Debug)]
pub enum NetworkChoice {
    Named(NetworkName),
    Any,
}

impl FromStr for NetworkChoice {
    type Err = NetworkNameError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text == "*" { Ok(Self::Any) } else { text.parse().map(Self::Named) }
    }
}

#[derive(Clone, Debug)]
pub struct Networks {
    /// In the operator's order.
    pub named: Vec<NetworkName>,
    /// Whether any other name is served too.
    pub open: bool,
}

impl Networks {
    pub fn new(choices: &[NetworkChoice]) -> Self {
        let mut networks = Self { named: Vec::new(), open: false };
        for choice in choices {
            match choice {
                NetworkChoice::Any => networks.open = true,
                NetworkChoice::Named(name) if networks.named.contains(name) => {}
                NetworkChoice::Named(name) => networks.named.push(name.clone()),
            }
        }
        networks
    }

    /// The network that a request names, in any case, if it is served.
    pub fn find(&self, name: &str) -> Option<NetworkName> {
        let named = self.named.iter().find(|named| named.as_str().eq_ignore_ascii_case(name));
        named.cloned().or_else(|| name.parse().ok().filter(|_| self.open))
    }

    pub fn serves(&self, name: &NetworkName) -> bool {
        self.open || self.named.contains(name)
    }
}
