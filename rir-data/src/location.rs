use std::fmt;
use std::num::NonZeroU16;
use std::str::FromStr;

use crate::Cell;

/// What crossing a border adds to a distance: traffic tends to stay within a country's networks.
pub const BORDER_KM: u32 = 300;

/// The Regional Internet Registry that an address belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Region {
    /// Africa.
    Afrinic,
    /// Asia and the Pacific.
    Apnic,
    /// North America and part of the Caribbean.
    Arin,
    /// Latin America and part of the Caribbean.
    Lacnic,
    /// Europe, the Middle East and Central Asia.
    Ripencc,
    /// Private, loopback and link-local addresses.
    Private,
    /// Everything else.
    Unknown,
}

impl Region {
    /// Every region, at the index `region as usize`.
    pub const ALL: [Region; 7] = [
        Self::Afrinic,
        Self::Apnic,
        Self::Arin,
        Self::Lacnic,
        Self::Ripencc,
        Self::Private,
        Self::Unknown,
    ];

    /// The lower-case name, as registry files spell it.
    pub const fn as_str(self) -> &'static str {
        ["afrinic", "apnic", "arin", "lacnic", "ripencc", "private", "unknown"][self as usize]
    }
}

impl fmt::Display for Region {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// The text names no [`Region`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a region is one of afrinic, apnic, arin, lacnic, ripencc, private and unknown")]
#[non_exhaustive]
pub struct ParseRegionError;

impl FromStr for Region {
    type Err = ParseRegionError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::ALL
            .into_iter()
            .find(|region| text.eq_ignore_ascii_case(region.as_str()))
            .ok_or(ParseRegionError)
    }
}

/// A two-letter country code: ISO 3166-1, or a registry's own such as `EU`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Country(NonZeroU16);

/// `AAABAC…ZZ`, so that a code can be lent out for ever.
static CODES: &str = {
    const LETTERS: [u8; 26 * 26 * 2] = {
        let mut letters = [0; 26 * 26 * 2];
        let mut code = 0;
        while code < 26 * 26 {
            letters[code * 2] = b'A' + (code / 26) as u8;
            letters[code * 2 + 1] = b'A' + (code % 26) as u8;
            code += 1;
        }
        letters
    };
    match str::from_utf8(&LETTERS) {
        Ok(codes) => codes,
        Err(_) => unreachable!(),
    }
};

impl Country {
    pub(crate) fn from_letters(letters: &[u8]) -> Option<Country> {
        let rank = |letter: u8| {
            letter.is_ascii_alphabetic().then(|| u16::from(letter.to_ascii_uppercase() - b'A'))
        };
        let &[first, second] = letters else { return None };
        NonZeroU16::new(rank(first)? * 26 + rank(second)? + 1).map(Country)
    }

    /// The code in upper case.
    #[inline]
    pub fn as_str(self) -> &'static str {
        let start = usize::from(self.0.get() - 1) * 2;
        &CODES[start..start + 2]
    }
}

impl fmt::Display for Country {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl fmt::Debug for Country {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// The text is no [`Country`] code.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a country code is two letters, such as DE")]
#[non_exhaustive]
pub struct ParseCountryError;

impl FromStr for Country {
    type Err = ParseCountryError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::from_letters(text.as_bytes()).ok_or(ParseCountryError)
    }
}

/// What is known of where an address is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct Location {
    /// The registry of its block.
    pub region: Region,
    /// Where it is used if that is known, else where its block is registered.
    pub country: Option<Country>,
    /// Where it is used.
    pub cell: Option<Cell>,
}

impl Location {
    /// A location from its parts.
    pub const fn new(region: Region, country: Option<Country>, cell: Option<Cell>) -> Location {
        Location { region, country, cell }
    }

    /// The distance between the cells, plus [`BORDER_KM`] if the countries differ. `None` if a cell is unknown.
    #[inline]
    pub fn distance_km(&self, other: &Location) -> Option<u32> {
        let border = if self.country == other.country { 0 } else { BORDER_KM };
        Some(self.cell?.distance_km(other.cell?) + border)
    }
}
