//! Prometheus metrics. Recording touches only atomics; labels are made when a scrape comes.

use std::{
    cell::Cell,
    collections::BTreeMap,
    fmt,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use nearpeer_rir::Region;
use prometheus_client::{
    collector::Collector,
    encoding::{DescriptorEncoder, MetricEncoder, NoLabelSet, text},
    metrics::MetricType::{Counter, Gauge, Histogram},
    registry::Registry,
};

use crate::service::Service;

/// Reading the clock costs more than counting, so each thread times one request in this many.
/// A prime does not fall in step with clients that repeat a short cycle of requests.
const TIMED_ONE_IN: u8 = 17;
const BOUNDS_S: [f64; 12] = [1e-5, 3e-5, 1e-4, 3e-4, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0];
/// Stands for every network that strangers opened. No network can have this name.
const OPEN_NETWORKS: &str = "*";

/// The protocol that a request came by.
#[derive(Clone, Copy)]
pub enum Via {
    Api,
    Gwc,
    Udp,
    Other,
}

#[derive(Clone, Copy)]
pub enum Outcome {
    Ok,
    Rejected,
    Limited,
    Failed,
}

/// The labels of `Via` and `Outcome`, in their order.
const FRONTS: [&str; 4] = ["api", "gwc", "udp", "other"];
const OUTCOMES: [&str; 4] = ["ok", "rejected", "limited", "failed"];

#[derive(Default)]
pub struct Metrics {
    requests: [[AtomicU64; OUTCOMES.len()]; FRONTS.len()],
    latency: [Durations; FRONTS.len()],
    pub commit_lag: Durations,
}

impl Metrics {
    /// The time, if the request that begins now is one to be timed.
    pub fn begin() -> Option<Instant> {
        thread_local!(static TURN: Cell<u8> = const { Cell::new(0) });
        (TURN.replace((TURN.get() + 1) % TIMED_ONE_IN) == 0).then(Instant::now)
    }

    pub fn record(&self, via: Via, outcome: Outcome, began: Option<Instant>) {
        self.requests[via as usize][outcome as usize].fetch_add(1, Relaxed);
        if let Some(began) = began {
            self.latency[via as usize].observe(began.elapsed());
        }
    }
}

/// A histogram without the lock that prometheus-client's has.
#[derive(Default)]
pub struct Durations {
    buckets: [AtomicU64; BOUNDS_S.len() + 1],
    sum_ns: AtomicU64,
}

impl Durations {
    pub fn observe(&self, took: Duration) {
        let bucket = BOUNDS_S.partition_point(|&bound| bound < took.as_secs_f64());
        self.buckets[bucket].fetch_add(1, Relaxed);
        self.sum_ns.fetch_add(took.as_nanos() as u64, Relaxed);
    }

    fn encode(&self, mut encoder: MetricEncoder) -> fmt::Result {
        // The encoder writes `f64::MAX` as `+Inf`.
        let bounds = BOUNDS_S.into_iter().chain([f64::MAX]);
        let buckets: Vec<_> = bounds.zip(self.buckets.iter().map(|n| n.load(Relaxed))).collect();
        let count = buckets.iter().map(|(_, count)| count).sum();
        let sum_s = self.sum_ns.load(Relaxed) as f64 / 1e9;
        encoder.encode_histogram::<NoLabelSet>(sum_s, count, &buckets, None)
    }
}

/// Every metric, as OpenMetrics text.
pub fn scrape(service: Arc<Service>) -> Result<String, fmt::Error> {
    let (mut registry, mut out) = (Registry::with_prefix("nearpeer"), String::new());
    registry.register_collector(Box::new(Scrape(service)));
    text::encode(&mut out, &registry)?;
    Ok(out)
}

struct Scrape(Arc<Service>);

impl fmt::Debug for Scrape {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("Scrape")
    }
}

impl Scrape {
    fn peers(&self) -> BTreeMap<(&str, &'static str), usize> {
        let (named, directory) = (&self.0.policy.networks.named, &self.0.state().directory);
        let open = directory.networks().filter(|network| !named.contains(network));
        let labelled = named.iter().map(|network| (network, network.as_str()));
        let mut peers = BTreeMap::new();
        let mut add = |network, label| {
            for region in Region::ALL {
                *peers.entry((label, region.as_str())).or_default() +=
                    directory.count(network, region).iter().sum::<usize>();
            }
        };
        labelled.for_each(|(network, label)| add(network, label));
        open.for_each(|network| add(network, OPEN_NETWORKS));
        peers
    }

    fn address_data_age(&self) -> Option<Duration> {
        let sources = self.0.state().directory.locator().sources();
        let newest = sources.into_iter().map(|source| source.date).max()?;
        let midnight = humantime::parse_rfc3339(&format!("{newest}T00:00:00Z")).ok()?;
        Some(midnight.elapsed().unwrap_or_default())
    }
}

impl Collector for Scrape {
    fn encode(&self, mut out: DescriptorEncoder) -> fmt::Result {
        let metrics = &self.0.metrics;
        let mut family = out.encode_descriptor("requests", "Requests answered.", None, Counter)?;
        for (front, counts) in FRONTS.into_iter().zip(&metrics.requests) {
            for (outcome, count) in OUTCOMES.into_iter().zip(counts) {
                family
                    .encode_family(&[("front", front), ("outcome", outcome)])?
                    .encode_counter::<NoLabelSet, _, u64>(&count.load(Relaxed), None)?;
            }
        }

        let help = "Time to answer, for a sample of the requests.";
        let mut family =
            out.encode_descriptor("request_duration_seconds", help, None, Histogram)?;
        for (front, latency) in FRONTS.into_iter().zip(&metrics.latency) {
            latency.encode(family.encode_family(&[("front", front)])?)?;
        }

        let help = "Time from queueing a write to its result.";
        let lag = out.encode_descriptor("commit_lag_seconds", help, None, Histogram)?;
        metrics.commit_lag.encode(lag)?;

        let mut family = out.encode_descriptor("peers", "Peers listed.", None, Gauge)?;
        for ((network, region), peers) in self.peers() {
            family
                .encode_family(&[("network", network), ("region", region)])?
                .encode_gauge(&(peers as i64))?;
        }

        out.encode_descriptor("database_up", "1 while the database takes writes.", None, Gauge)?
            .encode_gauge(&i64::from(self.0.database_is_up()))?;

        if let Some(age) = self.address_data_age() {
            let help = "Age of the newest address data.";
            out.encode_descriptor("address_data_age_seconds", help, None, Gauge)?
                .encode_gauge(&(age.as_secs() as i64))?;
        }
        Ok(())
    }
}
