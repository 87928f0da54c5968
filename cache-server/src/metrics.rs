//! Counts and times of requests and commits. Recording touches only atomics; a scrape adds the labels.

use std::{
    cell::Cell,
    fmt,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::{Duration, Instant},
};

use prometheus_client::{
    encoding::{DescriptorEncoder, MetricEncoder, NoLabelSet},
    metrics::MetricType::{Counter, Gauge, Histogram},
};

/// Reading the clock costs more than counting, so each thread times one request in this many.
/// A prime does not fall in step with clients that repeat a short cycle of requests.
const TIMED_ONE_IN: u8 = 17;
const BOUNDS_S: [f64; 12] = [1e-5, 3e-5, 1e-4, 3e-4, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0];

/// The protocol that a request came by.
#[derive(Clone, Copy)]
pub enum Via {
    Api,
    Gwc,
    Udp,
    TrackerHttp,
    TrackerUdp,
    TrackerWebSocket,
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
const FRONTS: [&str; 7] =
    ["api", "gwc", "udp", "tracker_http", "tracker_udp", "tracker_websocket", "other"];
const OUTCOMES: [&str; 4] = ["ok", "rejected", "limited", "failed"];

#[derive(Default)]
pub struct Metrics {
    requests: [[AtomicU64; OUTCOMES.len()]; FRONTS.len()],
    latency: [Durations; FRONTS.len()],
    pub commit_lag: Durations,
    pub relay: RelayCounts,
    cross_site_refusals: AtomicU64,
}

impl Metrics {
    /// The time, if the request that begins now is one to be timed.
    pub fn begin() -> Option<Instant> {
        thread_local!(static TURN: Cell<u8> = const { Cell::new(0) });
        let turn = TURN.get();
        TURN.set((turn + 1) % TIMED_ONE_IN);
        (turn == 0).then(Instant::now)
    }

    pub fn record(&self, via: Via, outcome: Outcome, began: Option<Instant>) {
        self.requests[via as usize][outcome as usize].fetch_add(1, Relaxed);
        if let Some(began) = began {
            self.latency[via as usize].observe(began.elapsed());
        }
    }

    pub fn record_cross_site_refusal(&self) {
        self.cross_site_refusals.fetch_add(1, Relaxed);
    }

    /// Writes the counters and histograms for a scrape.
    pub fn encode(&self, out: &mut DescriptorEncoder) -> fmt::Result {
        let mut family = out.encode_descriptor("requests", "Requests answered.", None, Counter)?;
        for (front, counts) in FRONTS.into_iter().zip(&self.requests) {
            for (outcome, count) in OUTCOMES.into_iter().zip(counts) {
                family
                    .encode_family(&[("front", front), ("outcome", outcome)])?
                    .encode_counter::<NoLabelSet, _, u64>(&count.load(Relaxed), None)?;
            }
        }

        let help = "Writes and preflights refused because they came from another site's page.";
        out.encode_descriptor("cross_site_refusals", help, None, Counter)?
            .encode_counter::<NoLabelSet, _, u64>(&self.cross_site_refusals.load(Relaxed), None)?;

        self.relay.encode(out)?;

        let help = "Time to answer, for a sample of the requests.";
        let mut family =
            out.encode_descriptor("request_duration_seconds", help, None, Histogram)?;
        for (front, latency) in FRONTS.into_iter().zip(&self.latency) {
            latency.encode(family.encode_family(&[("front", front)])?)?;
        }

        let help = "Time from queueing a write to its result.";
        let lag = out.encode_descriptor("commit_lag_seconds", help, None, Histogram)?;
        self.commit_lag.encode(lag)
    }
}

/// What one browser sends to another through the tracker.
#[derive(Clone, Copy)]
pub enum Signal {
    Offer,
    Answer,
}

/// The WebTorrent tracker's sockets and work.
#[derive(Default)]
pub struct RelayCounts {
    sockets: AtomicU64,
    relayed: [AtomicU64; 2],
    dropped: [AtomicU64; 2],
}

impl RelayCounts {
    pub fn socket_opened(&self) {
        self.sockets.fetch_add(1, Relaxed);
    }

    pub fn socket_closed(&self) {
        self.sockets.fetch_sub(1, Relaxed);
    }

    pub fn record(&self, signal: Signal, was_queued: bool) {
        let counts = if was_queued { &self.relayed } else { &self.dropped };
        counts[signal as usize].fetch_add(1, Relaxed);
    }

    fn encode(&self, out: &mut DescriptorEncoder) -> fmt::Result {
        out.encode_descriptor("tracker_websockets", "Open WebSockets.", None, Gauge)?
            .encode_gauge(&(self.sockets.load(Relaxed) as i64))?;
        for (name, help, counts) in [
            ("tracker_relayed", "Offers and answers passed on.", &self.relayed),
            (
                "tracker_relay_dropped",
                "Offers and answers dropped because the receiving socket was closing or too far behind.",
                &self.dropped,
            ),
        ] {
            let mut family = out.encode_descriptor(name, help, None, Counter)?;
            for (message, count) in ["offer", "answer"].into_iter().zip(counts) {
                family
                    .encode_family(&[("message", message)])?
                    .encode_counter::<NoLabelSet, _, u64>(&count.load(Relaxed), None)?;
            }
        }
        Ok(())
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
