//! What a peer may say beyond its port and metric. Kept aside, so that the indexes stay small.

use std::{num::NonZeroU32, sync::Arc};

use nearpeer_client::DomainId;
use serde::{Deserialize, Serialize};

/// The longest client name, in characters.
pub const MAX_CLIENT_CHARS: usize = 64;

/// Optional facts about a peer. The JSON form is stored in the database.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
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
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cluster: Option<Box<str>>,
}

impl Details {
    /// `None` where there is nothing to keep.
    pub fn shared(self) -> Option<Arc<Self>> {
        (self != Self::default()).then(|| Arc::new(self))
    }
}

pub(super) type DetailsKey = NonZeroU32;

#[derive(Default)]
pub(super) struct DetailsTable {
    rows: Vec<Option<Arc<Details>>>,
    vacant: Vec<DetailsKey>,
}

impl DetailsTable {
    pub fn get(&self, key: Option<DetailsKey>) -> Option<&Arc<Details>> {
        self.rows[row(key?)].as_ref()
    }

    pub fn add(&mut self, details: Option<Arc<Details>>) -> Option<DetailsKey> {
        let details = details?;
        let key = self.vacant.pop().or_else(|| {
            self.rows.push(None);
            DetailsKey::new(u32::try_from(self.rows.len()).ok()?)
        })?;
        self.rows[row(key)] = Some(details);
        Some(key)
    }

    pub fn release(&mut self, key: Option<DetailsKey>) {
        if let Some(key) = key {
            self.rows[row(key)] = None;
            self.vacant.push(key);
        }
    }
}

fn row(key: DetailsKey) -> usize {
    key.get() as usize - 1
}
