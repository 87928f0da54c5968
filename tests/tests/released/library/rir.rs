//! The released items of `nearpeer_rir`.

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::net::IpAddr;
use std::str::FromStr;

use nearpeer_rir::{
    Am, BORDER_KM, Cell, Country, Location, Locator, ParseCountryError, ParseRegionError, Region,
    RegistryError, RegistryFile, Scope, Source,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

fn am() {
    implements!(Am: Clone, Copy, Debug, DeserializeOwned, Display, Eq, Hash);
    implements!(Am: Ord, PartialEq, PartialOrd, Send, Serialize, Sync, Unpin);
    const fn new(value: i8) -> Option<Am> {
        Am::new(value)
    }
    const fn get(this: Am) -> i8 {
        Am::get(this)
    }
    let _: fn(IpAddr, Region, IpAddr, Region) -> Am = Am::between;
}

fn border_km() {
    const _: u32 = BORDER_KM;
}

fn cell() {
    implements!(Cell: Clone, Copy, Debug, Eq, Hash, Ord, PartialEq, PartialOrd, Send, Sync, Unpin);
    let _: fn(f64, f64) -> Option<Cell> = Cell::containing;
    let _: fn(Cell) -> f64 = Cell::latitude;
    let _: fn(Cell) -> f64 = Cell::longitude;
    let _: fn(Cell) -> [f64; 3] = Cell::unit_vector;
    let _: fn(Cell, Cell) -> u32 = Cell::distance_km;
}

fn country() {
    implements!(Country: Clone, Copy, Debug, DeserializeOwned);
    implements!(Country: Display, Eq, FromStr<Err = ParseCountryError>, Hash);
    implements!(Country: Ord, PartialEq, PartialOrd, Send, Serialize, Sync, Unpin);
    let _: fn(Country) -> &'static str = Country::as_str;
}

fn location() {
    implements!(Location: Clone, Copy, Debug, Eq, Hash, Ord);
    implements!(Location: PartialEq, PartialOrd, Send, Sync, Unpin);
    let _: fn(Location) -> Region = |this| this.region;
    let _: fn(Location) -> Option<Country> = |this| this.country;
    let _: fn(Location) -> Option<Cell> = |this| this.cell;
    const fn new(region: Region, country: Option<Country>, cell: Option<Cell>) -> Location {
        Location::new(region, country, cell)
    }
    let _: fn(&Location, &Location) -> Option<u32> = Location::distance_km;
}

fn locator() {
    implements!(Locator: Clone, Debug, Default, Send, Sync, Unpin);
    let _: fn() -> Locator = Locator::embedded;
    let _: fn(Locator, &[RegistryFile]) -> Locator = Locator::with_registries;
    fn with_places(
        this: Locator,
        source: Source,
        find: impl Fn(IpAddr) -> Option<(Cell, Option<Country>)> + Send + Sync + 'static,
    ) -> Locator {
        Locator::with_places(this, source, find)
    }
    let _: fn(&Locator, IpAddr) -> Location = Locator::locate;
    let _: fn(&Locator, IpAddr) -> Region = Locator::region;
    let _: fn(&Locator, IpAddr, IpAddr) -> Am = Locator::am;
    let _: fn(&Locator) -> Vec<Source> = Locator::sources;
}

fn parse_country_error() {
    implements!(ParseCountryError: Clone, Debug, Display, Eq, PartialEq);
    implements!(ParseCountryError: Send, Sync, Unpin, std::error::Error);
}

fn parse_region_error() {
    implements!(ParseRegionError: Clone, Debug, Display, Eq, PartialEq);
    implements!(ParseRegionError: Send, Sync, Unpin, std::error::Error);
}

fn region() {
    implements!(Region: Clone, Copy, Debug, DeserializeOwned);
    implements!(Region: Display, Eq, FromStr<Err = ParseRegionError>, Hash);
    implements!(Region: Ord, PartialEq, PartialOrd, Send, Serialize, Sync, Unpin);
    let _ = |this: Region| match this {
        Region::Afrinic => {}
        Region::Apnic => {}
        Region::Arin => {}
        Region::Lacnic => {}
        Region::Ripencc => {}
        Region::Private => {}
        Region::Unknown => {}
    };
    const _: [Region; 7] = Region::ALL;
    const fn as_str(this: Region) -> &'static str {
        Region::as_str(this)
    }
}

fn registry_error() {
    implements!(RegistryError: Clone, Debug, Display, Eq, PartialEq);
    implements!(RegistryError: Send, Sync, Unpin, std::error::Error);
    let _: fn(&RegistryError) -> Option<usize> = RegistryError::line;
}

fn registry_file() {
    implements!(RegistryFile: Clone, Debug, Send, Sync, Unpin);
    let _: fn(&[u8]) -> Result<RegistryFile, RegistryError> = RegistryFile::parse;
    let _: fn(&RegistryFile) -> Region = RegistryFile::registry;
    let _: fn(&RegistryFile) -> &str = RegistryFile::date;
    let _: fn(&RegistryFile) -> usize = RegistryFile::records;
}

fn scope() {
    implements!(Scope: Clone, Copy, Debug, Display, Eq, Hash);
    implements!(Scope: Ord, PartialEq, PartialOrd, Send, Sync, Unpin);
    let _ = |this: Scope| match this {
        Scope::Public => {}
        Scope::Private => {}
        Scope::Loopback => {}
        Scope::LinkLocal => {}
        Scope::Multicast => {}
        Scope::Reserved => {}
        _ => {}
    };
    let _: fn(IpAddr) -> Scope = Scope::of;
    const fn is_local(this: Scope) -> bool {
        Scope::is_local(this)
    }
}

fn source() {
    implements!(Source: Clone, Debug, Eq, PartialEq, Send, Sync, Unpin);
    let _: fn(Source) -> String = |this| this.name;
    let _: fn(Source) -> String = |this| this.date;
    let _: fn(Source) -> String = |this| this.licence;
    let _: fn(&str, &str, &str) -> Source = Source::new;
}
