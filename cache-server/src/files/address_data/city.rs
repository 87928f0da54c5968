//! An operator's city database, in MaxMind's format.

use std::{
    fmt,
    net::IpAddr,
    path::Path,
    time::{Duration, UNIX_EPOCH},
};

use anyhow::{Context, ensure};
use maxminddb::Reader;
use nearpeer_cli_support::text;
use nearpeer_rir::{Cell, Country, Locator, Source};
use serde::{
    Deserialize, Deserializer,
    de::{IgnoredAny, MapAccess, SeqAccess, Visitor, value::MapAccessDeserializer},
};

use super::mmdb;

const MAX_BYTES: u64 = 2 << 30;
/// For a pipe or a device, whose size shows only by reading it.
const MAX_STREAM_BYTES: u64 = 512 << 20;
/// A point with no name is taken for a country's centre from this uncertainty on.
const VAGUE_KM: f64 = 50.0;

/// The nested layout of MaxMind and DB-IP, or a flat one such as IPinfo's.
#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Record<'a> {
    location: Value<'a>,
    #[serde(alias = "lat")]
    latitude: Value<'a>,
    #[serde(alias = "lng", alias = "lon")]
    longitude: Value<'a>,
    country: Value<'a>,
    country_code: Value<'a>,
    city: Value<'a>,
    subdivisions: Value<'a>,
    region: Value<'a>,
}

/// A field, whose type differs between publishers.
#[derive(Clone, Copy, Default)]
enum Value<'a> {
    #[default]
    Absent,
    Text(&'a str),
    Number(f64),
    Map(Inner<'a>),
    Other,
}

/// What is read of the maps inside a record.
#[derive(Clone, Copy, Deserialize)]
struct Inner<'a> {
    iso_code: Option<&'a str>,
    latitude: Option<Number>,
    longitude: Option<Number>,
    accuracy_radius: Option<Number>,
}

/// A number, which may be written as text.
#[derive(Clone, Copy)]
struct Number(Option<f64>);

impl<'a> Value<'a> {
    fn number(self) -> Option<f64> {
        match self {
            Self::Number(number) => Some(number),
            Self::Text(text) => text.trim().parse().ok(),
            _ => None,
        }
    }

    fn inner(self) -> Option<Inner<'a>> {
        if let Self::Map(inner) = self { Some(inner) } else { None }
    }

    fn country(self) -> Option<Country> {
        match self {
            Self::Text(code) | Self::Map(Inner { iso_code: Some(code), .. }) => code.parse().ok(),
            _ => None,
        }
    }
}

impl Record<'_> {
    fn place(&self) -> Option<(Cell, Option<Country>)> {
        let (latitude, longitude) = match self.location.inner() {
            Some(point) => (point.latitude?.0?, point.longitude?.0?),
            None => (self.latitude.number()?, self.longitude.number()?),
        };
        let country = self.country.country().or(self.country_code.country());
        Some((Cell::containing(latitude, longitude)?, country))
    }

    fn names_a_place(&self) -> bool {
        let names = [self.city, self.subdivisions, self.region];
        names.iter().any(|name| !matches!(name, Value::Absent | Value::Text("")))
    }

    /// Publishers give a country's centre where they know no more. `others_name_places` tells a
    /// missing name from a database that has coordinates only.
    fn is_country_centre(&self, others_name_places: bool) -> bool {
        if self.names_a_place() {
            return false;
        }
        match self.location.inner().and_then(|point| point.accuracy_radius?.0) {
            Some(radius_km) => radius_km >= VAGUE_KM,
            None => {
                let is_nested = self.country.inner().is_some();
                others_name_places || is_nested || matches!(self.city, Value::Text(""))
            }
        }
    }
}

fn record(reader: &Reader<Vec<u8>>, ip: IpAddr) -> Option<Record<'_>> {
    reader.lookup(ip).ok()?.decode().ok()?
}

pub fn add(locator: Locator, path: &Path) -> anyhow::Result<Locator> {
    let name = path.display();
    let file = text::read_limited(path, if path.is_file() { MAX_BYTES } else { MAX_STREAM_BYTES })?;
    let marker = mmdb::find_marker(&file).with_context(|| {
        format!("{name} is not a .mmdb database, or is cut short; if it is packed, unpack it")
    })?;
    let damaged = || format!("{name} is damaged");
    let samples = mmdb::check(&file, marker).with_context(damaged)?;
    let reader = Reader::from_source(file).with_context(damaged)?;

    let sampled = || samples.iter().filter_map(|ip| record(&reader, *ip));
    ensure!(
        sampled().any(|record| record.place().is_some()),
        "{name} has no latitudes and longitudes; a city database is needed"
    );
    let names_places = sampled().any(|record| record.names_a_place());
    let built = UNIX_EPOCH + Duration::from_secs(reader.metadata.build_epoch.min(u32::MAX.into()));
    let source = Source::new(
        &reader.metadata.database_type.escape_debug().to_string(),
        &super::day(built),
        "the operator's",
    );
    let embedded = locator.clone();
    Ok(locator.with_places(source, move |ip| {
        let record = record(&reader, ip)?;
        let (cell, country) = record.place()?;
        if record.is_country_centre(names_places) {
            let known = embedded.locate(ip);
            // A place in another country is not finer, but out of date.
            if known.cell.is_some() && (country.is_none() || country == known.country) {
                return None;
            }
        }
        Some((cell, country))
    }))
}

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Value::deserialize(deserializer).map(|value| Self(value.number()))
    }
}

// By hand, since an untagged enum would copy every name in every language at each look-up.
impl<'de: 'a, 'a> Deserialize<'de> for Value<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ValueVisitor)
    }
}

struct ValueVisitor;

impl<'de> Visitor<'de> for ValueVisitor {
    type Value = Value<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("text, a number, a map or a list")
    }

    fn visit_borrowed_str<E>(self, text: &'de str) -> Result<Self::Value, E> {
        Ok(Value::Text(text))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Self::Value, E> {
        Ok(Value::Number(number))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Self::Value, E> {
        Ok(Value::Number(number as f64))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Self::Value, E> {
        Ok(Value::Number(number as f64))
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Self::Value, A::Error> {
        Inner::deserialize(MapAccessDeserializer::new(map)).map(Value::Map)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Self::Value, A::Error> {
        let mut value = Value::Absent;
        while list.next_element::<IgnoredAny>()?.is_some() {
            value = Value::Other;
        }
        Ok(value)
    }
}
