//! The released items of `nearpeer_client::routing`.

use std::fmt::Debug;
use std::net::IpAddr;
use std::time::Duration;

use nearpeer_client::Peer;
use nearpeer_client::routing::{Adjacency, Distance, HopCount, RoundTrip, RoutingMetric, choose};
use nearpeer_rir::Locator;

fn adjacency() {
    implements!(Adjacency: Clone, Debug, Default, RoutingMetric, Send, Sync, Unpin);
    let _: fn(Locator) -> Adjacency = Adjacency::new;
}

fn distance() {
    implements!(Distance: Clone, Debug, Default, RoutingMetric, Send, Sync, Unpin);
    let _: fn(Locator) -> Distance = Distance::new;
}

fn hop_count() {
    implements!(HopCount: Clone, Debug, Default, RoutingMetric, Send, Sync, Unpin);
    let _: fn() -> std::io::Result<HopCount> = HopCount::from_system;
    fn set(this: &HopCount, hosts: impl IntoIterator<Item = (IpAddr, u32)>) {
        HopCount::set(this, hosts)
    }
}

fn round_trip() {
    implements!(RoundTrip: Clone, Debug, Default, RoutingMetric, Send, Sync, Unpin);
    let _: fn(RoundTrip, Duration) -> RoundTrip = RoundTrip::band;
    let _: fn(RoundTrip, usize) -> RoundTrip = RoundTrip::measure;
}

fn routing_metric() {
    #[derive(Debug)]
    struct Own;
    impl RoutingMetric for Own {
        fn cost(&self, _: IpAddr, _: &Peer) -> Option<u32> {
            unreachable!()
        }
    }
    implements!(dyn RoutingMetric: Debug, Send, Sync);
    let _: fn(&Own, IpAddr, &Peer) -> Option<u32> = Own::cost;
    let _: fn(&Own) -> Option<(usize, &dyn RoutingMetric)> = Own::shortlist;
    implements!(std::sync::Arc<dyn RoutingMetric>: RoutingMetric);
}

fn choose_function() {
    let _: fn(&dyn RoutingMetric, Option<IpAddr>, Vec<Peer>, usize) -> Vec<Peer> = choose;
}
