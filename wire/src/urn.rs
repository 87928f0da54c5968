//! SHA-1 hashes, by which other Gnutella programs know a file, and the uniform resource names (URNs)
//! that carry them.

use std::fmt;

use data_encoding::BASE32_NOPAD;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

/// A content's SHA-1, written as 32 characters of base 32.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Sha1Hash(pub [u8; 20]);

impl Sha1Hash {
    /// The hash as `urn:sha1:BASE32`.
    pub fn urn(&self) -> String {
        format!("urn:sha1:{self}")
    }

    /// Reads `urn:sha1:BASE32` or `urn:bitprint:BASE32.TIGER`, in any case.
    pub fn from_urn(urn: &str) -> Option<Self> {
        let (scheme, rest) = urn.trim().split_once(':')?;
        let (kind, value) = rest.split_once(':')?;
        if !scheme.eq_ignore_ascii_case("urn") {
            None
        } else if kind.eq_ignore_ascii_case("sha1") {
            Self::from_base32(value)
        } else if kind.eq_ignore_ascii_case("bitprint") {
            Self::from_base32(value.split('.').next()?)
        } else {
            None
        }
    }

    fn from_base32(text: &str) -> Option<Self> {
        let bytes = BASE32_NOPAD.decode(text.to_ascii_uppercase().as_bytes()).ok()?;
        bytes.try_into().ok().map(Self)
    }
}

impl fmt::Display for Sha1Hash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&BASE32_NOPAD.encode(&self.0))
    }
}

impl fmt::Debug for Sha1Hash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for Sha1Hash {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Sha1Hash {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::from_base32(&String::deserialize(deserializer)?)
            .ok_or_else(|| D::Error::custom("a SHA-1 is 32 characters of base 32"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The SHA-1 of `abc`.
    const ABC: &str = "VGMT4NSHA2AWVOR6EVYXQUGCNSONBWE5";

    #[test]
    fn both_kinds_of_urn_are_read_in_any_case() {
        let hash = Sha1Hash::from_urn(&format!("urn:sha1:{ABC}")).unwrap();
        assert_eq!(hex::encode(hash.0), "a9993e364706816aba3e25717850c26c9cd0d89d");
        assert_eq!(hash.urn(), format!("urn:sha1:{ABC}"));
        let bitprint = format!("urn:bitprint:{ABC}.{}", "A".repeat(39));
        for urn in [bitprint, hash.urn().to_lowercase(), hash.urn().to_uppercase()] {
            assert_eq!(Sha1Hash::from_urn(&urn), Some(hash), "{urn}");
        }
        for urn in ["urn:", "urn:sha1:", "urn:sha1:VGMT4NSH", &format!("urn:md5:{ABC}"), ABC] {
            assert_eq!(Sha1Hash::from_urn(urn), None, "{urn}");
        }
        let json = serde_json::to_string(&hash).unwrap();
        assert_eq!(serde_json::from_str::<Sha1Hash>(&json).unwrap(), hash);
    }
}
