//! The settings of the tracker's WebSockets, through which browsers meet.

use std::time::Duration;

use clap::{Args, value_parser};

use super::settings::seconds;
use crate::net::websocket::Settings;

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Tracker")]
pub struct Browsers {
    /// The most open WebSockets, beyond which new ones are refused; they are not part of --max-connections
    #[arg(long, value_name = "N", default_value_t = 20_000)]
    pub tracker_websockets: u32,
    /// The most open WebSockets of one address (IPv6 /64); a /24 may have four times as many
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = value_parser!(u32).range(1..=10_000_000))]
    tracker_websockets_per_address: u32,
    /// How often each WebSocket is pinged; it is closed when two pings in a row go unanswered
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = seconds)]
    tracker_ping_interval: u32,
}

impl Browsers {
    /// `sockets` is how many of `tracker_websockets` the limit on open files leaves room for.
    pub fn settings(&self, sockets: usize) -> Settings {
        Settings {
            sockets,
            sockets_per_address: self.tracker_websockets_per_address as usize,
            ping_interval: Duration::from_secs(self.tracker_ping_interval.into()),
        }
    }
}
