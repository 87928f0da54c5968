//! `/metrics`: the recorded counts, and gauges that are read from the service at each scrape.

use std::{collections::BTreeMap, fmt, sync::Arc, time::Duration};

use actix_web::{HttpRequest, HttpResponse, ResponseError, http::header, web::Data};
use nearpeer_rir::Region;
use prometheus_client::{
    collector::Collector,
    encoding::{DescriptorEncoder, text},
    metrics::MetricType::Gauge,
    registry::Registry,
};

use crate::{
    fronts::shared::{Front, problem::ApiError},
    service::Service,
    swarms::{Kind, Swarms},
};

/// Stands for every network that strangers opened. No network can have this name.
const OPEN_NETWORKS: &str = "*";

pub async fn scrape(request: HttpRequest, front: Data<Front>) -> HttpResponse {
    if let Err(denied) = front.admit_operator(&request) {
        return ApiError::from(denied).error_response();
    }
    match encode_all(front.service.clone()) {
        Ok(text) => HttpResponse::Ok()
            .content_type("application/openmetrics-text; version=1.0.0; charset=utf-8")
            .insert_header((header::CACHE_CONTROL, "no-store"))
            .body(text),
        Err(_) => HttpResponse::InternalServerError().finish(),
    }
}

/// Every metric, as OpenMetrics text.
fn encode_all(service: Arc<Service>) -> Result<String, fmt::Error> {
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
        let mut peers = BTreeMap::new();
        let mut add = |network, label| {
            for region in Region::ALL {
                *peers.entry((label, region.as_str())).or_default() +=
                    directory.count(network, region).iter().sum::<usize>();
            }
        };
        for network in named {
            add(network, network.as_str());
        }
        for network in open {
            add(network, OPEN_NETWORKS);
        }
        peers
    }

    fn address_data_age(&self) -> Option<Duration> {
        let sources = self.0.state().directory.locator().sources();
        let newest = sources.into_iter().map(|source| source.date).max()?;
        let midnight = humantime::parse_rfc3339(&format!("{newest}T00:00:00Z")).ok()?;
        Some(midnight.elapsed().unwrap_or_default())
    }
}

fn encode_swarms(swarms: &Swarms, out: &mut DescriptorEncoder) -> fmt::Result {
    let [native, browser] = [Kind::Native, Kind::Browser].map(|kind| swarms.totals(kind));
    for (name, help, counts) in [
        ("tracker_swarms", "Swarms that have a peer.", [native.swarms, browser.swarms]),
        ("tracker_seeds", "Seeds, over all swarms.", [native.seeds, browser.seeds]),
        ("tracker_leechers", "Leechers, over all swarms.", [native.leechers, browser.leechers]),
    ] {
        let mut family = out.encode_descriptor(name, help, None, Gauge)?;
        for (kind, count) in ["native", "browser"].into_iter().zip(counts) {
            family.encode_family(&[("kind", kind)])?.encode_gauge(&(count as i64))?;
        }
    }
    Ok(())
}

impl Collector for Scrape {
    fn encode(&self, mut out: DescriptorEncoder) -> fmt::Result {
        self.0.metrics.encode(&mut out)?;

        let mut family = out.encode_descriptor("peers", "Peers listed.", None, Gauge)?;
        for ((network, region), peers) in self.peers() {
            family
                .encode_family(&[("network", network), ("region", region)])?
                .encode_gauge(&(peers as i64))?;
        }

        if let Some(tracker) = self.0.tracker() {
            encode_swarms(&tracker.swarms, &mut out)?;
        }

        let data_bytes = self.0.state().directory.data_bytes();
        for (name, help, bytes) in [
            ("data_bytes", "Application data held.", data_bytes),
            ("data_capacity_bytes", "The limit on it.", self.0.policy.limits.data_capacity),
        ] {
            out.encode_descriptor(name, help, None, Gauge)?
                .encode_gauge(&i64::try_from(bytes).unwrap_or(i64::MAX))?;
        }

        let help = "Peers whose round-trip times other peers have recently reported.";
        out.encode_descriptor("witnessed_peers", help, None, Gauge)?
            .encode_gauge(&(self.0.learner.witnessed() as i64))?;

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
