//! The audit itself. The API, the command and the dashboard all show this one value.

use nearpeer_rir::{Country, Region};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// Where a network's peers are. It holds no address, and prefixes only on request. What the input
/// does not hold is empty or null.
// A field that the first release did not have needs a default, for `audit --server`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Audit {
    /// The network, or for a peer list that names none, the file.
    pub network: String,
    /// When the peers were counted, in Unix seconds. On a server with many peers, `peers`, `ipv4`,
    /// `ipv6` and the counts in `regions` are current, and the rest is as of this time.
    pub counted_at: u32,
    /// What was read. Null for a database or a server.
    pub source: Option<Source>,
    /// Only in an audit of the tracker.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tracker: Option<TrackerTotals>,
    /// Distinct IP addresses and ports. Every share is of these, unless it says otherwise.
    pub peers: u64,
    pub ipv4: u64,
    pub ipv6: u64,
    /// A list's peers that have no IP address, and so no place; largest first. They are not in
    /// `peers`.
    #[serde(default)]
    pub unplaced: Vec<KindCount>,
    /// The regions that have a peer, largest first.
    pub regions: Vec<RegionCount>,
    /// Largest first.
    pub countries: Vec<CountryCount>,
    /// The 1,000 largest autonomous systems, largest first.
    #[serde(default)]
    pub providers: Vec<ProviderCount>,
    /// Null where no table of providers was given.
    pub provider_totals: Option<ProviderTotals>,
    /// The fullest 1° cells, largest first.
    pub places: Vec<Place>,
    /// The most common clients. The names are strangers' text. Empty where no peer names one.
    pub clients: Vec<ClientCount>,
    /// Peers with a client that is not in `clients`.
    pub other_clients: u64,
    /// Peers by P2P metric, in tenths. Only those with a known metric count; empty if none has one.
    /// A cache cannot tell exactly 0.5 from its default, and takes it for unknown.
    pub metric: Vec<Band>,
    /// Peers by the time since they were last seen. Only those with a known time count; empty if
    /// none has one.
    pub age: Vec<Band>,
    pub domains: Domains,
    pub concentration: Vec<Concentration>,
    pub served: Served,
    /// What askers have measured, by their region. Only a running server has any.
    #[serde(default)]
    pub round_trips: Vec<RegionRoundTrips>,
    /// For the admin: at most 1,000 prefixes whose peers' round trips fit another place.
    #[serde(default)]
    pub misplaced: Vec<MisplacedPrefix>,
    pub caches: Vec<KnownCache>,
    /// Absent for a peer list.
    pub history: Option<History>,
    /// Against an older list. Null unless `nearpeer audit --since` names one.
    pub changes: Option<Changes>,
    /// The gravest first.
    pub findings: Vec<Finding>,
}

/// The tracker's swarms, by the kind of their peers.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct TrackerTotals {
    /// BitTorrent, over HTTP and UDP.
    pub native: SwarmTotals,
    /// WebTorrent, over WebSocket.
    pub browser: SwarmTotals,
}

impl TrackerTotals {
    pub fn by_kind(&self) -> [(&'static str, &SwarmTotals); 2] {
        [("BitTorrent", &self.native), ("WebTorrent", &self.browser)]
    }
}

/// A BitTorrent client counts here in each swarm that it is in, and elsewhere in the audit once.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct SwarmTotals {
    pub swarms: u64,
    pub seeds: u64,
    pub leechers: u64,
}

/// How a peer list was read.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Source {
    /// The file's format, in words.
    pub format: String,
    /// The field or column that held the addresses, where the format has any. It is the file's text.
    pub field: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct KindCount {
    /// `onion`, `I2P`, `CJDNS` or `host name`; more may come.
    pub kind: String,
    pub peers: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ProviderCount {
    /// The number of the autonomous system.
    pub asn: u32,
    /// As the table has it, which is a stranger's text. It may be empty.
    pub name: String,
    pub peers: u64,
}

/// What `providers` leaves out.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ProviderTotals {
    /// All providers that have a peer, listed or not.
    pub count: u64,
    /// Peers at the providers that are too small to be listed.
    pub other_peers: u64,
    /// Peers whose address is not in the table.
    pub unknown_peers: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RegionCount {
    #[schema(value_type = String)]
    pub region: Region,
    pub peers: u64,
    pub ipv4: u64,
    pub ipv6: u64,
    /// The region's AM groups, widest first.
    pub groups: Vec<Groups>,
}

/// The prefixes of one size that hold a peer.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Groups {
    /// `/8`, `/16` or `/24`. IPv6 counts at /16, /32 and /48.
    pub level: String,
    pub count: u64,
    /// Peers in the fullest one.
    pub largest: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct CountryCount {
    /// Null where it is unknown.
    #[schema(value_type = Option<String>)]
    pub country: Option<Country>,
    pub peers: u64,
}

/// A 1° cell, by its centre.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Place {
    pub lat: f64,
    pub lon: f64,
    pub peers: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ClientCount {
    /// Null for peers that named none.
    pub client: Option<String>,
    pub peers: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Band {
    pub label: String,
    pub peers: u64,
}

/// SAOIBD's broadcast domains, as the listed peers report them.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Domains {
    pub count: u64,
    /// Peers that are in one.
    pub peers: u64,
    /// The sizes of the largest, largest first.
    pub largest: Vec<u64>,
    pub median: u64,
}

/// How evenly the peers spread over groups of one kind. Peers whose group is unknown form no group,
/// but shares are of all peers, so each figure is the least concentration that the data allows.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Concentration {
    /// `region`, `country`, `/8`, `/16`, `/24`, or with a table of them, `provider`.
    pub by: String,
    pub groups: u64,
    /// The Herfindahl-Hirschman index: the sum of the squared shares, from near 0 to 1.
    pub hhi: f64,
    pub largest: Vec<Share>,
    /// The least number of groups that together hold a third of all peers. Null for prefixes, and
    /// where the known groups hold less.
    pub groups_for_third: Option<u64>,
    /// The same for a half.
    pub groups_for_half: Option<u64>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Share {
    /// The region, country or provider; a prefix only for the admin and for files.
    pub name: Option<String>,
    pub peers: u64,
    /// Of all peers, from 0 to 1.
    pub share: f64,
}

/// How near the answers are.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Served {
    /// True for a sample of the last day's real answers. False where there were none: then it is
    /// what a sample of the peers would get if they asked.
    pub observed: bool,
    pub regions: Vec<RegionServed>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RegionServed {
    /// The askers' region.
    #[schema(value_type = String)]
    pub region: Region,
    /// In the last day.
    pub requests: u64,
    /// The answers behind the means.
    pub sampled: u64,
    /// The near peers of those answers.
    pub given: Nearness,
    /// Random peers, drawn for the same askers.
    pub random: Nearness,
}

/// Means over listed peers; null where there were none.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Nearness {
    pub am: Option<f64>,
    pub distance_km: Option<f64>,
}

/// The round-trip times from askers to the peers of their answers, far ones included, as reported
/// to this server in the last 12 to 24 hours.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RegionRoundTrips {
    /// The askers' region.
    #[schema(value_type = String)]
    pub region: Region,
    pub reports: u64,
    pub median_ms: f64,
    /// Nine in ten take no longer.
    pub p90_ms: f64,
}

/// A /24 or an IPv6 /48, and where it seems to be. That is its own peers' word.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct MisplacedPrefix {
    pub prefix: String,
    pub lat: f64,
    pub lon: f64,
    #[schema(value_type = Option<String>)]
    pub country: Option<Country>,
    /// Its country in the address data.
    #[schema(value_type = Option<String>)]
    pub located_country: Option<Country>,
    /// From its place in the address data. Null where that has none.
    pub distance_km: Option<u32>,
    /// The reports that fit another place.
    pub reports: u64,
    /// Those that fit the address data.
    pub other_reports: u64,
}

/// A cache that clients are told of.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct KnownCache {
    pub url: String,
    /// Null where its address is not known.
    #[schema(value_type = Option<String>)]
    pub region: Option<Region>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct History {
    pub day: Series,
    pub month: Series,
    pub year: Series,
}

/// Equal steps up to now, from the first that has a record.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Series {
    /// When the first step began, in Unix seconds.
    pub start: u32,
    pub step_s: u32,
    pub regions: Vec<RegionSeries>,
}

/// One value a step. A step in which no server ran is null.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RegionSeries {
    #[schema(value_type = String)]
    pub region: Region,
    /// The most that were counted.
    pub peers: Vec<Option<u64>>,
    /// Stored joins, refreshes included.
    pub joins: Vec<Option<u64>>,
    /// Peers that said that they left. Expiry is not counted.
    pub leaves: Vec<Option<u64>>,
    /// Requests for neighbours.
    pub requests: Vec<Option<u64>>,
}

/// Who came, went and stayed since an older list. In each list of groups, those in which the most
/// peers came or went are first. Today's address data places the peers of both lists.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Changes {
    /// The older list's file.
    pub since: String,
    /// True where a list lacks ports, so that addresses were compared and counted without them.
    pub ports_ignored: bool,
    pub total: Turnover,
    pub regions: Vec<RegionChange>,
    pub countries: Vec<CountryChange>,
    /// At most 1,000. Empty where no table of providers was given.
    pub providers: Vec<ProviderChange>,
    /// The sum of the providers that are not listed. Null if there is none.
    pub other_providers: Option<Turnover>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Turnover {
    /// Only in the newer list.
    pub came: u64,
    /// Only in the older list.
    pub went: u64,
    /// In both.
    pub stayed: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RegionChange {
    #[schema(value_type = String)]
    pub region: Region,
    #[serde(flatten)]
    pub peers: Turnover,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct CountryChange {
    /// Null where it is unknown.
    #[schema(value_type = Option<String>)]
    pub country: Option<Country>,
    #[serde(flatten)]
    pub peers: Turnover,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ProviderChange {
    /// Null where the provider is unknown.
    pub asn: Option<u32>,
    /// A stranger's text. It may be empty.
    pub name: String,
    #[serde(flatten)]
    pub peers: Turnover,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Finding {
    /// `crowded_prefix`, `surge`, `too_few_peers`, `large_provider`, `concentrated` or `no_cache`;
    /// more may come.
    pub kind: String,
    /// True where it may be an attack or harms users now; false for advice.
    pub warning: bool,
    pub text: String,
}
