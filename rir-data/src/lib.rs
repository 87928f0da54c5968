//! Where an IP address is: its registry's region, its country and its 1° cell, from embedded tables.
//!
//! ```
//! use nearpeer_rir::{Locator, Region};
//!
//! let locator = Locator::embedded();
//! let (a, b) = ("202.195.128.45".parse()?, "202.195.128.175".parse()?);
//! assert_eq!(locator.locate(a).region, Region::Apnic);
//! assert_eq!(locator.am(a, b).get(), 3);
//! # Ok::<(), std::net::AddrParseError>(())
//! ```
//!
//! The `places` feature (default) embeds [IP Geolocation by DB-IP](https://db-ip.com), under CC BY 4.0.
//! The `serde` feature serialises [`Region`], [`Country`] and [`Am`].

mod am;
mod cell;
mod keys;
mod location;
mod locator;
mod overlay;
mod registry;
mod scope;
#[cfg(feature = "serde")]
mod serde_impls;
mod table;
mod text;

pub use am::Am;
pub use cell::Cell;
pub use location::{BORDER_KM, Country, Location, ParseCountryError, ParseRegionError, Region};
pub use locator::{Locator, Source};
pub use registry::{RegistryError, RegistryFile};
pub use scope::Scope;
