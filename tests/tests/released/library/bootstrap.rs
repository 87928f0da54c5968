//! The released items of `nearpeer_client::bootstrap`.

use std::fmt::{Debug, Display};
use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use nearpeer_client::bootstrap::{
    Bootstrap, BootstrapBuilder, CacheFailure, Candidates, Cause, Entry, Error, Registration,
    Timers,
};
use nearpeer_client::routing::RoutingMetric;
use nearpeer_client::{CacheUrl, CacheUrlError, DomainId, Metric, NetworkNameError, Peer};

use super::{is, sendable};

fn bootstrap() {
    let _: fn(nearpeer_client::Bootstrap) -> Bootstrap = |same| same;
    implements!(Bootstrap: Clone, Debug, Send, Sync, Unpin);
    async fn connect<Link, Failure: Display, Attempt>(
        this: &Bootstrap,
        connect: impl FnMut(Peer) -> Attempt,
    ) -> Result<Vec<(Peer, Link)>, Error>
    where
        Attempt: Future<Output = Result<Link, Failure>>,
    {
        Bootstrap::connect(this, connect).await
    }
    async fn neighbours_by_udp(this: &Bootstrap, cache: &str) -> Result<Vec<Peer>, Cause> {
        sendable(Bootstrap::neighbours_by_udp(this, cache)).await
    }
    fn builder(network: impl ToString) -> BootstrapBuilder {
        Bootstrap::builder(network)
    }
    async fn neighbours(this: &Bootstrap) -> Result<Vec<Peer>, Error> {
        sendable(Bootstrap::neighbours(this)).await
    }
    async fn join(this: &Bootstrap, entry: Entry) -> Result<(Vec<Peer>, Registration), Error> {
        sendable(Bootstrap::join(this, entry)).await
    }
    async fn ask(this: &Bootstrap) -> Result<Candidates, Error> {
        sendable(Bootstrap::ask(this)).await
    }
    let _: fn(&Bootstrap) -> Vec<Peer> = Bootstrap::saved_peers;
    let _: fn(&Bootstrap, &[Peer]) -> Result<(), Error> = Bootstrap::remember;
    let _: fn(&Bootstrap) -> Option<IpAddr> = Bootstrap::own_ip;
}

fn bootstrap_builder() {
    implements!(BootstrapBuilder: Clone, Debug, Send, Sync, Unpin);
    fn cache(this: BootstrapBuilder, url: impl ToString) -> BootstrapBuilder {
        BootstrapBuilder::cache(this, url)
    }
    fn caches(this: BootstrapBuilder, urls: impl IntoIterator<Item: ToString>) -> BootstrapBuilder {
        BootstrapBuilder::caches(this, urls)
    }
    fn state_dir(this: BootstrapBuilder, path: impl Into<PathBuf>) -> BootstrapBuilder {
        BootstrapBuilder::state_dir(this, path)
    }
    let _: fn(BootstrapBuilder, bool) -> BootstrapBuilder = BootstrapBuilder::allow_private;
    let _: fn(BootstrapBuilder, bool) -> BootstrapBuilder = BootstrapBuilder::learn_caches;
    let _: fn(BootstrapBuilder, IpAddr) -> BootstrapBuilder = BootstrapBuilder::local_address;
    let _: fn(BootstrapBuilder, IpAddr) -> BootstrapBuilder = BootstrapBuilder::public_address;
    fn routing(this: BootstrapBuilder, routing: impl RoutingMetric + 'static) -> BootstrapBuilder {
        BootstrapBuilder::routing(this, routing)
    }
    let _: fn(BootstrapBuilder, usize) -> BootstrapBuilder = BootstrapBuilder::links;
    let _: fn(BootstrapBuilder, Timers) -> BootstrapBuilder = BootstrapBuilder::timers;
    fn root_certificate(this: BootstrapBuilder, pem: impl Into<Vec<u8>>) -> BootstrapBuilder {
        BootstrapBuilder::root_certificate(this, pem)
    }
    let _: fn(BootstrapBuilder) -> Result<Bootstrap, Error> = BootstrapBuilder::build;
}

fn cache_failure() {
    implements!(CacheFailure: Clone, Debug, Display, Eq, PartialEq);
    implements!(CacheFailure: Send, Sync, Unpin, std::error::Error);
    let _: fn(CacheFailure) -> CacheUrl = |this| this.url;
    let _: fn(CacheFailure) -> Cause = |this| this.cause;
}

fn candidates() {
    implements!(Candidates: Clone, Debug, Eq, PartialEq, Send, Sync, Unpin);
    let _: fn(Candidates) -> Vec<Peer> = |this| this.peers;
    let _: fn(Candidates) -> Option<IpAddr> = |this| this.own_ip;
    let _: fn(Candidates) -> CacheUrl = |this| this.cache;
    let _: fn(Candidates) -> bool = |this| this.stored;
}

fn cause() {
    implements!(Cause: Clone, Debug, Display, Eq, PartialEq, Send, Sync, Unpin, std::error::Error);
    let _ = |this: Cause| match this {
        Cause::Unresolved(value) => is::<String>(value),
        Cause::Forbidden => {}
        Cause::Connect(value) => is::<String>(value),
        Cause::Broken(value) => is::<String>(value),
        Cause::TimedOut(value) => is::<Duration>(value),
        Cause::TooLong(value) => is::<usize>(value),
        Cause::Redirect => {}
        Cause::Status(value) => is::<u16>(value),
        Cause::Refused(value) => is::<String>(value),
        Cause::NotACache => {}
        Cause::DeadPeers { peers, last_error, .. } => is::<(usize, String)>((peers, last_error)),
        _ => {}
    };
}

fn entry() {
    let _: fn(nearpeer_client::Entry) -> Entry = |same| same;
    implements!(Entry: Clone, Copy, Debug, Eq, PartialEq, Send, Sync, Unpin);
    let _: fn(Entry) -> u16 = |this| this.port;
    let _: fn(Entry) -> Metric = |this| this.metric;
    let _: fn(Entry) -> Option<DomainId> = |this| this.domain;
    let _: fn(Entry) -> Option<u8> = |this| this.zone_radius;
    let _: fn(u16, Metric) -> Entry = Entry::new;
}

fn error() {
    implements!(Error: Debug, Display, From<NetworkNameError>, Send);
    implements!(Error: Sync, Unpin, std::error::Error);
    let _ = |this: Error| match this {
        Error::Network(value) => is::<NetworkNameError>(value),
        Error::Url { url, cause, .. } => is::<(String, CacheUrlError)>((url, cause)),
        Error::Setting(value) => is::<String>(value),
        Error::HostCache { path, cause, .. } => is::<(PathBuf, std::io::Error)>((path, cause)),
        Error::NoCaches => {}
        Error::CachesFailed(value) => is::<Vec<CacheFailure>>(value),
        _ => {}
    };
}

fn registration() {
    let _: fn(nearpeer_client::Registration) -> Registration = |same| same;
    implements!(Registration: Debug, Send, Sync, Unpin);
    let _: fn(&Registration, Entry) = Registration::update;
    let _: fn(&Registration) -> Candidates = Registration::candidates;
    async fn refreshed(this: &mut Registration) -> Candidates {
        sendable(Registration::refreshed(this)).await
    }
    async fn leave(this: Registration) {
        sendable(Registration::leave(this)).await
    }
}

fn timers() {
    implements!(Timers: Clone, Copy, Debug, Default, Eq, PartialEq, Send, Sync, Unpin);
    let _: fn(Timers) -> Duration = |this| this.saved_peers;
    let _: fn(Timers) -> Duration = |this| this.first_cache;
    let _: fn(Timers) -> Duration = |this| this.next_cache;
    let _: fn(Timers) -> Duration = |this| this.request;
    let _: fn(Timers) -> Duration = |this| this.connect;
    let _: fn(Timers) -> Duration = |this| this.measure;
    let _: fn(Timers) -> Duration = |this| this.update;
}
