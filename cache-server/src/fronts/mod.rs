//! One folder for each protocol. A front parses a request, calls the service and formats the answer.
//!
//! A front opens no socket, which is the job of `net`, and leaves it to `service` who is stored and
//! who is handed out. `docs/background/architecture.md` lists the steps to add one.

mod api;
#[allow(missing_docs)]
pub mod dashboard;
mod dispatch;
mod gwc;
pub mod host_cache;
mod routes;
mod shared;
mod tracker;

pub use self::shared::{
    Front,
    caller::{Proxies, ProxyHeader},
    gwc_counters::Counters as GwcCounters,
    gwc_paths,
    origins::{AllowedOrigins, OriginChoice},
    token::AdminToken,
};
pub use self::tracker::{udp::UdpTracker, websocket::WebTorrent};
