//! From where the visitor asks.
//!
//! An [`Asker`] has a place and no address. If an answer depended on more, a visitor could try
//! addresses until the answer changed, and so find the subnet of a peer.

use std::net::IpAddr;

use nearpeer_rir::{Cell, Location, Locator, Scope};
use nearpeer_wire::api::Family;

use super::projection::{Point, cell_at};
use crate::{audit::report::Place, places, prefixes::parse_address};

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Problem {
    #[error(
        "That is not an IP address or a known city. Try a large city such as \
         Nairobi, or a latitude and a longitude such as 48.1, 11.6."
    )]
    Unreadable,
    #[error("A latitude lies between -90 and 90, and a longitude between -180 and 180.")]
    NoSuchCoordinates,
    #[error("That point is outside the map.")]
    OffTheMap,
    #[error("That address is private. It has a place only if the cache's --sites gives it one.")]
    Private,
    #[error("The place of that address is not known. Try a city, or pick a place on the map.")]
    Unplaced,
    #[error("This network has no peer of that address's family, IPv4 or IPv6.")]
    NoPeer,
}

pub struct Asker {
    pub cell: Cell,
    pub location: Location,
    pub family: Family,
    /// Such as `near Munich, Germany`.
    pub whereabouts: String,
}

impl Asker {
    /// Reads an address, a latitude and a longitude, or the name of a city.
    pub fn from_text(text: &str, locator: &Locator) -> Result<Self, Problem> {
        if let Some(ip) = parse_address(text) {
            return Ok(Self { family: Family::of(ip), ..Self::at_address(ip, locator)? });
        }
        if let Some((lat, lon)) = two_numbers(text) {
            return Cell::containing(lat, lon).map(Self::at).ok_or(Problem::NoSuchCoordinates);
        }
        let city = places::city_named(text).ok_or(Problem::Unreadable)?;
        let location = Location::new(city.region, Some(city.country), Some(city.cell));
        let whereabouts = format!("in {city}");
        Ok(Self { cell: city.cell, location, family: Family::Any, whereabouts })
    }

    /// Reads `x,y` on the world map.
    pub fn from_click(text: &str) -> Result<Self, Problem> {
        let cell = two_numbers(text).and_then(|(x, y)| cell_at(Point { x, y }));
        cell.map(Self::at).ok_or(Problem::OffTheMap)
    }

    pub fn at_address(ip: IpAddr, locator: &Locator) -> Result<Self, Problem> {
        let location = locator.locate(ip);
        let problem = if Scope::of(ip).is_local() { Problem::Private } else { Problem::Unplaced };
        Ok(Self::located(location.cell.ok_or(problem)?, location))
    }

    /// At the place of the median peer. The fullest place would flatter the cache.
    pub fn typical(places: &[Place]) -> Option<Self> {
        let all: u64 = places.iter().map(|place| place.peers).sum();
        let mut passed = 0;
        let median = places.iter().find(|place| {
            passed += place.peers;
            2 * passed >= all
        })?;
        Cell::containing(median.lat, median.lon).map(Self::at)
    }

    fn at(cell: Cell) -> Self {
        Self::located(cell, places::location_of(cell))
    }

    fn located(cell: Cell, location: Location) -> Self {
        let whereabouts = places::describe(cell, location.country);
        Self { cell, location, family: Family::Any, whereabouts }
    }
}

fn two_numbers(text: &str) -> Option<(f64, f64)> {
    let (first, second) = text.split_once(',').or_else(|| text.split_once(' '))?;
    Some((first.trim().parse().ok()?, second.trim().parse().ok()?))
}
