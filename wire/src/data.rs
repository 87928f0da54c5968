//! The text that an application attaches to its entry.

use std::{fmt, str::FromStr, sync::Arc};

use serde::{Deserialize, Serialize};

/// An application's own text about a peer, such as an id, a key or further addresses: any UTF-8 of
/// up to 512 bytes. Clones are cheap.
///
/// Caches store and repeat it as given, and nobody checks that it is true. It may hold control
/// characters, which `{}` prints as they are and `{:?}` escapes.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
// The box makes this one word and not two, which is all that a peer without data pays.
pub struct PeerData(Arc<Box<str>>);

/// The error for text that is too long to be [`PeerData`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the data is {len} bytes long, and the limit is {} bytes", PeerData::MAX_LEN)]
pub struct PeerDataError {
    len: usize,
}

impl PeerData {
    /// The most bytes that the text may have in UTF-8.
    pub const MAX_LEN: usize = 512;

    /// The text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for PeerData {
    type Err = PeerDataError;

    fn from_str(text: &str) -> Result<Self, PeerDataError> {
        if text.len() > Self::MAX_LEN {
            return Err(PeerDataError { len: text.len() });
        }
        Ok(Self(Arc::new(text.into())))
    }
}

impl TryFrom<String> for PeerData {
    type Error = PeerDataError;

    fn try_from(text: String) -> Result<Self, PeerDataError> {
        text.parse()
    }
}

impl fmt::Display for PeerData {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_limit_counts_bytes_and_holds_for_json_too() {
        let longest = "é".repeat(256);
        let data: PeerData = serde_json::from_value(json!(longest)).unwrap();
        assert_eq!(json!(data), json!(longest));
        let error = serde_json::from_value::<PeerData>(json!(longest + "a")).unwrap_err();
        assert_eq!(error.to_string(), "the data is 513 bytes long, and the limit is 512 bytes");
    }
}
