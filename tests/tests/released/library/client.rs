//! The released items of `nearpeer_client`.

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use nearpeer_client::{
    CacheUrl, CacheUrlError, ContentHash, DomainId, Fitness, Item, Metric, MetricError,
    NetworkName, NetworkNameError, NodeId, Peer,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

fn cache_url() {
    implements!(CacheUrl: Clone, Debug, DeserializeOwned, Display);
    implements!(CacheUrl: Eq, FromStr<Err = CacheUrlError>, Hash);
    implements!(CacheUrl: Ord, PartialEq, PartialOrd, Send, Serialize, Sync, Unpin);
    const _: usize = CacheUrl::MAX_LEN;
    let _: fn(&CacheUrl) -> &str = CacheUrl::as_str;
    let _: fn(&CacheUrl) -> bool = CacheUrl::is_https;
    let _: fn(&CacheUrl) -> &str = CacheUrl::host;
    let _: fn(&CacheUrl) -> Option<IpAddr> = CacheUrl::ip;
    let _: fn(&CacheUrl) -> u16 = CacheUrl::port;
    let _: fn(&CacheUrl) -> &str = CacheUrl::path;
}

fn cache_url_error() {
    implements!(CacheUrlError: Clone, Copy, Debug, Display, Eq);
    implements!(CacheUrlError: PartialEq, Send, Sync, Unpin, std::error::Error);
    let _ = |this: CacheUrlError| match this {
        CacheUrlError::TooLong => {}
        CacheUrlError::Scheme => {}
        CacheUrlError::Credentials => {}
        CacheUrlError::Host => {}
        CacheUrlError::Port => {}
        CacheUrlError::Character => {}
        CacheUrlError::StaticPage => {}
        CacheUrlError::PathAfterScript => {}
        CacheUrlError::Mirror => {}
        _ => {}
    };
}

fn content_hash() {
    implements!(ContentHash: Clone, Copy, Debug, DeserializeOwned, Display, Eq, Hash);
    implements!(ContentHash: Ord, PartialEq, PartialOrd, Send, Serialize, Sync, Unpin);
    let _: fn([u8; 16]) -> ContentHash = ContentHash;
    let _: fn(ContentHash) -> [u8; 16] = |this| this.0;
}

fn domain_id() {
    implements!(DomainId: Clone, Copy, Debug, DeserializeOwned, Eq, Hash, Ord);
    implements!(DomainId: PartialEq, PartialOrd, Send, Serialize, Sync, Unpin);
    let _: fn(DomainId) -> u32 = |this| this.group;
    let _: fn(DomainId) -> NodeId = |this| this.super_node;
    let _ = |group, super_node| DomainId { group, super_node };
}

fn fitness() {
    implements!(Fitness: Clone, Copy, Debug, Default, PartialEq, Send, Sync, Unpin);
    let _: fn(Fitness) -> f64 = |this| this.energy;
    let _: fn(Fitness) -> bool = |this| this.freeloader;
    let _: fn(Fitness) -> usize = |this| this.links;
    let _: fn(Fitness) -> usize = |this| this.most_links;
    let _: fn(Fitness) -> f64 = |this| this.beta;
    let _: fn() -> Fitness = Fitness::from_system;
    fn sharing(this: Fitness, folder: impl AsRef<Path>) -> std::io::Result<Fitness> {
        Fitness::sharing(this, folder)
    }
    let _: fn(&Fitness) -> Metric = Fitness::metric;
}

fn item() {
    implements!(Item: Clone, Debug, Eq, Hash, Ord, PartialEq, PartialOrd, Send, Sync, Unpin);
    let _: fn(Item) -> Arc<str> = |this| this.name;
    let _: fn(Item) -> u64 = |this| this.size;
    let _: fn(Item) -> ContentHash = |this| this.hash;
    const _: usize = Item::MAX_NAME_BYTES;
    let _: fn(&str, u64, ContentHash) -> Item = Item::new;
    let _: fn(Item, &str) -> Item = Item::with_keywords;
}

fn metric() {
    implements!(f64: From<Metric>);
    implements!(Metric: Clone, Copy, Debug, DeserializeOwned, Display, Eq, Hash, Ord);
    implements!(Metric: PartialEq, PartialOrd, Send, Serialize);
    implements!(Metric: Sync, TryFrom<f64, Error = MetricError>, Unpin);
    const _: Metric = Metric::ZERO;
    const _: Metric = Metric::NEUTRAL;
    const _: Metric = Metric::MAX;
    let _: fn(f64) -> Result<Metric, MetricError> = Metric::new;
    let _: fn(Metric) -> f64 = Metric::get;
}

fn metric_error() {
    implements!(MetricError: Clone, Debug, Display, PartialEq);
    implements!(MetricError: Send, Sync, Unpin, std::error::Error);
}

fn network_name() {
    implements!(NetworkName: Clone, Debug, Default, DeserializeOwned, Display);
    implements!(NetworkName: Eq, FromStr<Err = NetworkNameError>, Hash, Ord);
    implements!(NetworkName: PartialEq, PartialOrd, Send, Serialize);
    implements!(NetworkName: Sync, TryFrom<String, Error = NetworkNameError>, Unpin);
    let _: fn(&NetworkName) -> &str = NetworkName::as_str;
}

fn network_name_error() {
    implements!(NetworkNameError: Clone, Debug, Display, Eq, PartialEq);
    implements!(NetworkNameError: Send, Sync, Unpin, std::error::Error);
}

fn node_id() {
    implements!(NodeId: Clone, Copy, Debug, DeserializeOwned, Display, Eq, Hash);
    implements!(NodeId: Ord, PartialEq, PartialOrd, Send, Serialize, Sync, Unpin);
    let _: fn([u8; 16]) -> NodeId = NodeId;
    let _: fn(NodeId) -> [u8; 16] = |this| this.0;
}

fn peer() {
    implements!(Peer: Clone, Debug, Eq, PartialEq, Send, Sync, Unpin);
    let _: fn(Peer) -> SocketAddr = |this| this.addr;
    let _: fn(Peer) -> Metric = |this| this.metric;
    let _: fn(Peer) -> bool = |this| this.remote;
    let _: fn(Peer) -> Option<u32> = |this| this.distance_km;
    let _: fn(Peer) -> Option<Duration> = |this| this.rtt;
    let _: fn(Peer) -> Option<DomainId> = |this| this.domain;
    let _: fn(Peer) -> Option<u8> = |this| this.zone_radius;
    let _: fn(SocketAddr) -> Peer = Peer::new;
}
