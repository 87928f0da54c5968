use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use crate::keys::{Family, key_of};
use crate::overlay::Overlay;
use crate::scope::carried_ipv4;
use crate::table::Embedded;
use crate::{Am, Cell, Country, Location, Provider, Region, RegistryFile, Scope};

static REGISTRIES: [Embedded; 2] = [
    Embedded::new(include_bytes!("../data/registries-v4.bin")),
    Embedded::new(include_bytes!("../data/registries-v6.bin")),
];

#[cfg(feature = "places")]
static PLACES: [Embedded; 2] = [
    Embedded::new(include_bytes!("../data/places-v4.bin")),
    Embedded::new(include_bytes!("../data/places-v6.bin")),
];
#[cfg(not(feature = "places"))]
static PLACES: [Embedded; 0] = [];

/// A data set behind a [`Locator`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Source {
    /// What it is, worded as its credit.
    pub name: String,
    /// Its date as `YYYY-MM-DD`.
    pub date: String,
    /// The terms that it comes under.
    pub licence: String,
}

impl Source {
    /// The description of a data set of your own.
    pub fn new(name: &str, date: &str, licence: &str) -> Source {
        Source { name: name.to_owned(), date: date.to_owned(), licence: licence.to_owned() }
    }
}

type Places = dyn Fn(IpAddr) -> Option<(Cell, Option<Country>)> + Send + Sync;
type Countries = dyn Fn(IpAddr) -> Option<Country> + Send + Sync;
type Providers = dyn Fn(IpAddr) -> Option<Provider> + Send + Sync;

/// Finds the [`Location`] of addresses. Clones share their tables.
#[derive(Clone, Default)]
pub struct Locator {
    registries: Option<Arc<LoadedRegistries>>,
    /// The first that knows an address places it.
    places: Vec<(Source, Arc<Places>)>,
    /// Likewise, and before the places.
    countries: Vec<(Source, Arc<Countries>)>,
    providers: Option<(Source, Arc<Providers>)>,
}

struct LoadedRegistries {
    overlays: [Overlay; 2],
    sources: Vec<Source>,
}

impl Locator {
    /// A locator on the embedded tables. Each is unpacked once per process, by the first look-up that needs it.
    pub fn embedded() -> Locator {
        Locator::default()
    }

    /// Adds registry files, whose records outrank the embedded ones.
    ///
    /// Where files overlap, including those of earlier calls, the newer wins.
    #[must_use]
    pub fn with_registries(mut self, files: &[RegistryFile]) -> Locator {
        if files.is_empty() {
            return self;
        }
        let loaded = self.registries.as_deref();
        let overlays = [Family::V4, Family::V6].map(|family| {
            let earlier =
                loaded.into_iter().flat_map(|loaded| loaded.overlays[family as usize].records());
            let added = files.iter().flat_map(|file| file.records_of(family)).copied();
            Overlay::new(earlier.chain(added).collect())
        });
        let earlier = loaded.into_iter().flat_map(|loaded| loaded.sources.iter().cloned());
        let sources = earlier.chain(files.iter().map(RegistryFile::source)).collect();
        self.registries = Some(Arc::new(LoadedRegistries { overlays, sources }));
        self
    }

    /// Adds places that outrank the embedded ones and those of earlier calls. Regions stay as they are.
    ///
    /// `find` must always give one address the same answer.
    #[must_use]
    pub fn with_places(
        mut self,
        source: Source,
        find: impl Fn(IpAddr) -> Option<(Cell, Option<Country>)> + Send + Sync + 'static,
    ) -> Locator {
        self.places.insert(0, (source, Arc::new(find)));
        self
    }

    /// Adds countries that outrank those of all places and of earlier calls. An address keeps its
    /// cell only if that was in the same country.
    ///
    /// `find` must always give one address the same answer.
    #[must_use]
    pub fn with_countries(
        mut self,
        source: Source,
        find: impl Fn(IpAddr) -> Option<Country> + Send + Sync + 'static,
    ) -> Locator {
        self.countries.insert(0, (source, Arc::new(find)));
        self
    }

    /// Sets the table of providers, in place of any earlier one. None is embedded.
    #[must_use]
    pub fn with_providers(
        mut self,
        source: Source,
        find: impl Fn(IpAddr) -> Option<Provider> + Send + Sync + 'static,
    ) -> Locator {
        self.providers = Some((source, Arc::new(find)));
        self
    }

    /// Whether a table of providers has been set.
    pub fn has_providers(&self) -> bool {
        self.providers.is_some()
    }

    /// Who announces an address. A 6to4, Teredo or NAT64 address has its IPv4 host's provider.
    pub fn provider(&self, address: IpAddr) -> Option<Provider> {
        let (_, find) = self.providers.as_ref()?;
        match address.to_canonical() {
            IpAddr::V6(v6) => find(carried_ipv4(v6).map_or(address, IpAddr::V4)),
            v4 => find(v4),
        }
    }

    /// Where an address is. A 6to4, Teredo or NAT64 address is where its IPv4 host is.
    pub fn locate(&self, address: IpAddr) -> Location {
        let placed = self.by_places(address);
        match self.countries.iter().find_map(|(_, find)| find(address.to_canonical())) {
            Some(country) if placed.country != Some(country) => {
                Location::new(placed.region, Some(country), None)
            }
            _ => placed,
        }
    }

    fn by_places(&self, address: IpAddr) -> Location {
        let usual = self.by_tables(address);
        match self.places.iter().find_map(|(_, find)| find(address.to_canonical())) {
            Some((cell, country)) => {
                Location::new(usual.region, country.or(usual.country), Some(cell))
            }
            None => usual,
        }
    }

    fn by_tables(&self, address: IpAddr) -> Location {
        let (family, key) = match public_key(address) {
            Ok(key) => key,
            Err(region) => return Location::new(region, None, None),
        };
        let registered = self.registered(family, key);
        if registered.region == Region::Unknown {
            // DB-IP fills unallocated space with a default place.
            return registered;
        }
        match PLACES.get(family as usize).map(|places| places.get(key)) {
            Some(place) => {
                Location::new(registered.region, place.country.or(registered.country), place.cell)
            }
            None => registered,
        }
    }

    /// The region alone, which needs no place table.
    pub fn region(&self, address: IpAddr) -> Region {
        public_key(address)
            .map_or_else(|region| region, |(family, key)| self.registered(family, key).region)
    }

    /// The Adjacency Measurement of two addresses.
    pub fn am(&self, a: IpAddr, b: IpAddr) -> Am {
        Am::between(a, self.region(a), b, self.region(b))
    }

    /// The embedded data sets, then the loaded ones.
    pub fn sources(&self) -> Vec<Source> {
        let embedded = PLACES.iter().chain(&REGISTRIES).flat_map(Embedded::sources);
        let loaded = self.registries.iter().flat_map(|loaded| loaded.sources.iter().cloned());
        let places = self.places.iter().map(|(source, _)| source.clone());
        let countries = self.countries.iter().map(|(source, _)| source.clone());
        let providers = self.providers.iter().map(|(source, _)| source.clone());
        let mut sources = Vec::new();
        for source in embedded.chain(loaded).chain(places).chain(countries).chain(providers) {
            if !sources.contains(&source) {
                sources.push(source);
            }
        }
        sources
    }

    fn registered(&self, family: Family, key: u64) -> Location {
        match self.registries.as_ref().and_then(|loaded| loaded.overlays[family as usize].get(key))
        {
            Some(claim) => Location::new(claim.region, claim.country, None),
            None => REGISTRIES[family as usize].get(key),
        }
    }
}

/// The key to look up, or the region of an address that no table holds.
#[inline]
fn public_key(address: IpAddr) -> Result<(Family, u64), Region> {
    match (Scope::of(address), address.to_canonical()) {
        (Scope::Public, IpAddr::V6(v6)) => Ok(key_of(carried_ipv4(v6).map_or(address, IpAddr::V4))),
        (Scope::Public, v4) => Ok(key_of(v4)),
        (scope, _) if scope.is_local() => Err(Region::Private),
        _ => Err(Region::Unknown),
    }
}

impl fmt::Debug for Locator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Locator").field("sources", &self.sources()).finish()
    }
}
