//! The settings of the BitTorrent and WebTorrent tracker.

use clap::{Args, value_parser};

use super::settings::{at_least_one, seconds};
use crate::{
    service::TrackerPolicy,
    swarms::{Capacity, MAX_LISTED},
};

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Tracker")]
pub struct Tracking {
    /// Run a BitTorrent tracker at /announce and /scrape, and a WebTorrent tracker by WebSocket
    #[arg(long)]
    tracker: bool,
    /// How often BitTorrent clients announce; a peer is dropped after one and a half times as long
    #[arg(long, value_name = "TIME", default_value = "30m", value_parser = seconds)]
    tracker_interval: u32,
    /// The most peers, over all swarms; beyond it a new peer gets neighbours and is not listed
    #[arg(long, value_name = "N", default_value_t = Capacity::DEFAULT.peers, value_parser = at_least_one)]
    tracker_capacity: usize,
    /// The most entries of one public address (IPv6 /64), over all swarms
    #[arg(long, value_name = "N", default_value_t = Capacity::DEFAULT.per_address, value_parser = at_least_one)]
    tracker_entries_per_address: usize,
    /// The most peers in the answer to an announce
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = value_parser!(u8).range(1..=MAX_LISTED as i64))]
    tracker_max_peers: u8,
}

impl Tracking {
    /// None if the tracker is off.
    pub fn policy(&self) -> Option<TrackerPolicy> {
        self.tracker.then(|| TrackerPolicy {
            interval_s: self.tracker_interval,
            capacity: Capacity {
                peers: self.tracker_capacity,
                per_address: self.tracker_entries_per_address,
            },
            max_peers: self.tracker_max_peers.into(),
        })
    }
}
