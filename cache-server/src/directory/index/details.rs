//! What a peer may say beyond its port and metric. Kept aside, so that the indexes stay small.

use std::{
    collections::{HashMap, hash_map::Entry},
    num::NonZeroU32,
    sync::Arc,
};

use nearpeer_wire::{DomainId, PeerData};
use serde::{Deserialize, Serialize};

/// The longest client name, in characters.
pub const MAX_CLIENT_CHARS: usize = 64;

/// Optional facts about a peer. The JSON form is stored in the database.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Details {
    /// The peer's software; for GWebCache, the vendor code, a space and the version.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client: Option<Box<str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub domain: Option<DomainId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub zone_radius: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub leaves: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_leaves: Option<u16>,
    /// Seconds that the peer had been running when it was last seen.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uptime: Option<u32>,
    /// Few peers name one, so a second box keeps it to one word here.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cluster: Option<Box<Box<str>>>,
    /// The application's own text.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub data: Option<PeerData>,
}

impl Details {
    /// `None` where there is nothing to keep.
    pub fn shared(self) -> Option<Arc<Self>> {
        (self != Self::default()).then(|| Arc::new(self))
    }

    /// Every text that the peer chose.
    pub fn texts(&self) -> impl Iterator<Item = &str> {
        let cluster = self.cluster.as_deref().map(Box::as_ref);
        [self.client.as_deref(), cluster, self.data.as_ref().map(PeerData::as_str)]
            .into_iter()
            .flatten()
    }

    /// The bytes of its data.
    pub fn data_len(&self) -> usize {
        self.data.as_ref().map_or(0, |data| data.as_str().len())
    }
}

pub type DetailsKey = NonZeroU32;

struct Row {
    details: Arc<Details>,
    peers: u32,
}

/// Each distinct value once: most peers say no more than which of a few clients they run.
#[derive(Default)]
pub struct DetailsTable {
    rows: Vec<Option<Row>>,
    vacant: Vec<DetailsKey>,
    keys: HashMap<Arc<Details>, DetailsKey>,
}

impl DetailsTable {
    pub fn get(&self, key: Option<DetailsKey>) -> Option<&Arc<Details>> {
        self.rows[row(key?)].as_ref().map(|row| &row.details)
    }

    pub fn data_len(&self, key: Option<DetailsKey>) -> usize {
        self.get(key).map_or(0, |details| details.data_len())
    }

    pub fn add(&mut self, details: Option<Arc<Details>>) -> Option<DetailsKey> {
        let vacancy = match self.keys.entry(details?) {
            Entry::Vacant(vacancy) => vacancy,
            Entry::Occupied(known) => {
                self.rows[row(*known.get())].as_mut()?.peers += 1;
                return Some(*known.get());
            }
        };
        let key = self.vacant.pop().or_else(|| {
            self.rows.push(None);
            DetailsKey::new(u32::try_from(self.rows.len()).ok()?)
        })?;
        self.rows[row(key)] = Some(Row { details: vacancy.key().clone(), peers: 1 });
        Some(*vacancy.insert(key))
    }

    pub fn release(&mut self, key: Option<DetailsKey>) {
        let Some(key) = key else { return };
        let unused = self.rows[row(key)].take_if(|row| {
            row.peers -= 1;
            row.peers == 0
        });
        if let Some(unused) = unused {
            self.keys.remove(&unused.details);
            self.vacant.push(key);
        }
    }
}

fn row(key: DetailsKey) -> usize {
    key.get() as usize - 1
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each peer that reports an uptime has details of its own.
    #[test]
    fn details_and_their_reference_counts_fit_an_allocation_of_96_bytes() {
        assert!(size_of::<(Details, [usize; 2])>() <= 96);
    }

    #[test]
    fn equal_details_are_kept_once_and_until_their_last_peer_goes() {
        let named =
            |name: &str| Details { client: Some(name.into()), ..Details::default() }.shared();
        let mut table = DetailsTable::default();
        let [first, second, other] = ["a", "a", "b"].map(|name| table.add(named(name)));
        assert!(first == second && first != other);
        table.release(first);
        assert_eq!(table.get(second).cloned(), named("a"));
        table.release(second);
        let reused = table.add(named("c"));
        assert_eq!((table.get(reused).cloned(), table.rows.len()), (named("c"), 2));
        let again = table.add(named("a"));
        assert_eq!(table.get(again).cloned(), named("a"));
    }
}
