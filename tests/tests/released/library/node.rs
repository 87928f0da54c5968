//! The released items of `nearpeer_client::node`.

use std::fmt::{Debug, Display};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use nearpeer_client::node::{
    Domain, DownloadError, Error, Event, Feed, Finished, Link, LinkEnd, Method, Node, NodeBuilder,
    Progress, Role, RunningDownload, SearchHit, SourceFault, SourceReport, Via, ZoneMember,
};
use nearpeer_client::routing::RoutingMetric;
use nearpeer_client::{CacheUrl, ContentHash, DomainId, Item, Metric, NodeId};
use serde::Serialize;

use super::{is, sendable};

fn domain() {
    implements!(Domain: Clone, Copy, Debug, Eq, PartialEq, Send, Serialize, Sync, Unpin);
    let _: fn(Domain) -> DomainId = |this| this.id;
    let _: fn(Domain) -> u8 = |this| this.hops;
    let _: fn(Domain) -> u32 = |this| this.term;
}

fn download_error() {
    implements!(DownloadError: Debug, Display, Send, Sync, Unpin, std::error::Error);
    let _ = |this: DownloadError| match this {
        DownloadError::Sources(value) => is::<Vec<SourceReport>>(value),
        DownloadError::TooLarge(value) => is::<u64>(value),
        DownloadError::NotEmpty => {}
        DownloadError::AlreadyRunning(value) => is::<PathBuf>(value),
        DownloadError::Disk { folder, cause, .. } => {
            is::<(PathBuf, std::io::Error)>((folder, cause))
        }
        _ => {}
    };
}

fn error() {
    implements!(Error: Debug, Display);
    implements!(Error: From<DownloadError>, From<nearpeer_client::bootstrap::Error>);
    implements!(Error: Send, Sync, Unpin, std::error::Error);
    let _ = |this: Error| match this {
        Error::Bootstrap(value) => is::<nearpeer_client::bootstrap::Error>(value),
        Error::Setting(value) => is::<String>(value),
        Error::Listen { addr, cause, .. } => is::<(SocketAddr, std::io::Error)>((addr, cause)),
        Error::Share { folder, cause, .. } => is::<(PathBuf, std::io::Error)>((folder, cause)),
        Error::UploadFolder { folder, cause, .. } => {
            is::<(PathBuf, std::io::Error)>((folder, cause))
        }
        Error::Download(value) => is::<DownloadError>(value),
        Error::NoHash => {}
        Error::NoWords => {}
        Error::NoLinks => {}
        Error::Stopped => {}
        _ => {}
    };
}

fn event() {
    implements!(Event: Clone, Debug, Eq, PartialEq, Send, Serialize, Sync, Unpin);
    let _ = |this: Event| match this {
        Event::LinkUp { link, .. } => is::<Link>(link),
        Event::LinkDown { link, reason, .. } => is::<(Link, LinkEnd)>((link, reason)),
        Event::Domain { domain, .. } => is::<Domain>(domain),
        Event::Zone { radius, members, items, .. } => {
            is::<(u8, usize, usize)>((radius, members, items))
        }
        Event::Shared { items, .. } => is::<usize>(items),
        Event::Uploaded { name, .. } => is::<String>(name),
        Event::CacheAnswered { cache, peers, .. } => is::<(CacheUrl, usize)>((cache, peers)),
        Event::CachesFailed { cause, .. } => is::<String>(cause),
        Event::Missed { events, .. } => is::<u64>(events),
        _ => {}
    };
}

fn feed() {
    implements!(Feed<Event>: Debug, Send, Sync, Unpin, tokio_stream::Stream<Item = Event>);
    async fn next(this: &mut Feed<Event>) -> Option<Event> {
        sendable(Feed::<Event>::next(this)).await
    }
}

fn finished() {
    implements!(Finished: Clone, Debug, Send, Sync, Unpin);
    let _: fn(Finished) -> PathBuf = |this| this.path;
    let _: fn(Finished) -> Vec<SourceReport> = |this| this.sources;
    let _: fn(Finished) -> u64 = |this| this.resumed;
}

fn link() {
    implements!(Link: Clone, Debug, Eq, PartialEq, Send, Serialize, Sync, Unpin);
    let _: fn(Link) -> SocketAddr = |this| this.addr;
    let _: fn(Link) -> Option<NodeId> = |this| this.id;
    let _: fn(Link) -> Role = |this| this.role;
    let _: fn(Link) -> Metric = |this| this.metric;
    let _: fn(Link) -> bool = |this| this.remote;
    let _: fn(Link) -> bool = |this| this.outgoing;
}

fn link_end() {
    implements!(LinkEnd: Clone, Copy, Debug, Eq, PartialEq, Send, Serialize, Sync, Unpin);
    let _ = |this: LinkEnd| match this {
        LinkEnd::Swapped => {}
        LinkEnd::Bye => {}
        LinkEnd::Lost => {}
        LinkEnd::Silent => {}
        LinkEnd::Slow => {}
        LinkEnd::Misbehaved => {}
        LinkEnd::Duplicate => {}
        LinkEnd::Shutdown => {}
        _ => {}
    };
}

fn method() {
    implements!(Method: Clone, Copy, Debug, Default, Eq, PartialEq, Send, Sync, Unpin);
    let _ = |this: Method| match this {
        Method::Auto => {}
        Method::Zone => {}
        Method::ZoneTable => {}
        Method::Domain => {}
        Method::Flood => {}
        _ => {}
    };
}

fn node() {
    let _: fn(nearpeer_client::Node) -> Node = |same| same;
    implements!(Node: Clone, Debug, Send, Sync, Unpin);
    fn download(
        this: &Node,
        hits: &[SearchHit],
        folder: impl Into<PathBuf>,
    ) -> Result<RunningDownload, Error> {
        Node::download(this, hits, folder)
    }
    fn builder(network: impl ToString) -> NodeBuilder {
        Node::builder(network)
    }
    async fn join(
        cache_url: impl ToString,
        network: impl ToString,
        listen: SocketAddr,
    ) -> Result<(Node, Feed<Event>), Error> {
        Node::join(cache_url, network, listen).await
    }
    let _: fn(&Node) -> NodeId = Node::id;
    let _: fn(&Node) -> Role = Node::role;
    let _: fn(&Node) -> Option<SocketAddr> = Node::local_addr;
    let _: fn(&Node) -> usize = Node::shared_items;
    let _: fn(&Node, Item) = Node::advertise;
    let _: fn(&Node, &Item) -> bool = Node::withdraw;
    async fn links(this: &Node) -> Vec<Link> {
        sendable(Node::links(this)).await
    }
    async fn domain(this: &Node) -> Option<Domain> {
        sendable(Node::domain(this)).await
    }
    async fn zone(this: &Node) -> Vec<ZoneMember> {
        sendable(Node::zone(this)).await
    }
    async fn search(this: &Node, words: &str) -> Result<Feed<SearchHit>, Error> {
        sendable(Node::search(this, words)).await
    }
    async fn search_with(
        this: &Node,
        words: &str,
        method: Method,
    ) -> Result<Feed<SearchHit>, Error> {
        sendable(Node::search_with(this, words, method)).await
    }
    async fn set_energy(this: &Node, energy: f64) {
        sendable(Node::set_energy(this, energy)).await
    }
    async fn shutdown(this: &Node) {
        sendable(Node::shutdown(this)).await
    }
}

fn node_builder() {
    implements!(NodeBuilder: Clone, Debug, Send, Sync, Unpin);
    async fn start(this: NodeBuilder) -> Result<(Node, Feed<Event>), Error> {
        sendable(NodeBuilder::start(this)).await
    }
    fn cache(this: NodeBuilder, url: impl ToString) -> NodeBuilder {
        NodeBuilder::cache(this, url)
    }
    fn caches(this: NodeBuilder, urls: impl IntoIterator<Item: ToString>) -> NodeBuilder {
        NodeBuilder::caches(this, urls)
    }
    fn root_certificate(this: NodeBuilder, pem: impl Into<Vec<u8>>) -> NodeBuilder {
        NodeBuilder::root_certificate(this, pem)
    }
    fn peers(this: NodeBuilder, addrs: impl IntoIterator<Item = SocketAddr>) -> NodeBuilder {
        NodeBuilder::peers(this, addrs)
    }
    fn state_dir(this: NodeBuilder, path: impl Into<PathBuf>) -> NodeBuilder {
        NodeBuilder::state_dir(this, path)
    }
    let _: fn(NodeBuilder, bool) -> NodeBuilder = NodeBuilder::allow_private;
    let _: fn(NodeBuilder, SocketAddr) -> NodeBuilder = NodeBuilder::listen;
    let _: fn(NodeBuilder, Role) -> NodeBuilder = NodeBuilder::role;
    fn share_folder(this: NodeBuilder, folder: impl Into<PathBuf>) -> NodeBuilder {
        NodeBuilder::share_folder(this, folder)
    }
    fn share(this: NodeBuilder, items: impl IntoIterator<Item = Item>) -> NodeBuilder {
        NodeBuilder::share(this, items)
    }
    fn routing(this: NodeBuilder, routing: impl RoutingMetric + 'static) -> NodeBuilder {
        NodeBuilder::routing(this, routing)
    }
    let _: fn(NodeBuilder, usize) -> NodeBuilder = NodeBuilder::links;
    let _: fn(NodeBuilder, f64) -> NodeBuilder = NodeBuilder::energy;
    let _: fn(NodeBuilder, Duration) -> NodeBuilder = NodeBuilder::ping_interval;
    let _: fn(NodeBuilder, Duration) -> NodeBuilder = NodeBuilder::swap_interval;
    let _: fn(NodeBuilder, u8) -> NodeBuilder = NodeBuilder::zone_radius;
    let _: fn(NodeBuilder, u8) -> NodeBuilder = NodeBuilder::bordercasts;
    let _: fn(NodeBuilder, bool) -> NodeBuilder = NodeBuilder::domains;
    let _: fn(NodeBuilder, u16) -> NodeBuilder = NodeBuilder::domain_size;
    let _: fn(NodeBuilder, u8) -> NodeBuilder = NodeBuilder::domain_hops;
    let _: fn(NodeBuilder, u32) -> NodeBuilder = NodeBuilder::literal_domain_ids;
    let _: fn(NodeBuilder, Duration) -> NodeBuilder = NodeBuilder::domain_wait;
    let _: fn(NodeBuilder, Duration) -> NodeBuilder = NodeBuilder::search_step;
    let _: fn(NodeBuilder, Duration) -> NodeBuilder = NodeBuilder::rescan_interval;
    let _: fn(NodeBuilder, Duration) -> NodeBuilder = NodeBuilder::update_interval;
    fn upload_dir(this: NodeBuilder, folder: impl Into<PathBuf>) -> NodeBuilder {
        NodeBuilder::upload_dir(this, folder)
    }
    let _: fn(NodeBuilder, u64) -> NodeBuilder = NodeBuilder::upload_limit;
}

fn progress() {
    implements!(Progress: Clone, Copy, Debug, Default, Eq, PartialEq, Send, Sync, Unpin);
    let _: fn(Progress) -> u64 = |this| this.done;
    let _: fn(Progress) -> u64 = |this| this.total;
    let _: fn(Progress) -> usize = |this| this.sources;
}

fn role() {
    implements!(Role: Clone, Copy, Debug, Eq, PartialEq, Send, Serialize, Sync, Unpin);
    let _ = |this: Role| match this {
        Role::Ultrapeer => {}
        Role::Leaf => {}
        _ => {}
    };
}

fn running_download() {
    implements!(RunningDownload: Debug, Send, Sync, Unpin);
    let _: fn(&RunningDownload) -> Progress = RunningDownload::progress;
    async fn finished(this: &mut RunningDownload) -> Result<Finished, Error> {
        sendable(RunningDownload::finished(this)).await
    }
}

fn search_hit() {
    implements!(SearchHit: Clone, Debug, Eq, PartialEq, Send, Serialize, Sync, Unpin);
    let _: fn(SearchHit) -> Arc<str> = |this| this.name;
    let _: fn(SearchHit) -> u64 = |this| this.size;
    let _: fn(SearchHit) -> Option<ContentHash> = |this| this.hash;
    let _: fn(SearchHit) -> SocketAddr = |this| this.addr;
    let _: fn(SearchHit) -> u8 = |this| this.hops;
    let _: fn(SearchHit) -> Via = |this| this.via;
}

fn source_fault() {
    implements!(SourceFault: Clone, Debug, Display, Eq, PartialEq);
    implements!(SourceFault: Send, Sync, Unpin, std::error::Error);
    let _ = |this: SourceFault| match this {
        SourceFault::NotAllowed => {}
        SourceFault::Unreachable(value) => is::<std::io::ErrorKind>(value),
        SourceFault::Broken => {}
        SourceFault::Stalled => {}
        SourceFault::Status(value) => is::<u16>(value),
        SourceFault::WrongRange => {}
        SourceFault::Lied => {}
        _ => {}
    };
}

fn source_report() {
    implements!(SourceReport: Clone, Debug, Display, Eq, PartialEq, Send, Sync, Unpin);
    let _: fn(SourceReport) -> SocketAddr = |this| this.addr;
    let _: fn(SourceReport) -> u64 = |this| this.bytes;
    let _: fn(SourceReport) -> Option<SourceFault> = |this| this.fault;
}

fn via() {
    implements!(Via: Clone, Copy, Debug, Eq, PartialEq, Send, Serialize, Sync, Unpin);
    let _ = |this: Via| match this {
        Via::Zone => {}
        Via::Bordercast => {}
        Via::Domain => {}
        Via::Flood => {}
        _ => {}
    };
}

fn zone_member() {
    implements!(ZoneMember: Clone, Copy, Debug, Eq, PartialEq, Send, Serialize, Sync, Unpin);
    let _: fn(ZoneMember) -> NodeId = |this| this.id;
    let _: fn(ZoneMember) -> SocketAddr = |this| this.addr;
    let _: fn(ZoneMember) -> u8 = |this| this.hops;
    let _: fn(ZoneMember) -> Role = |this| this.role;
    let _: fn(ZoneMember) -> usize = |this| this.items;
}
