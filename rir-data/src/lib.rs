#![doc = include_str!("../README.md")]

mod am;
mod cell;
mod keys;
mod location;
mod locator;
mod overlay;
mod provider;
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
pub use provider::Provider;
pub use registry::{RegistryError, RegistryFile};
pub use scope::Scope;
