//! `--verify`: the only code that calls addresses which strangers name.

mod call_back;
mod caps;
mod gossip;
mod handshake;
mod outbound;
mod probe;
mod rechecks;
#[cfg(test)]
mod tests;

use std::{sync::Arc, time::Duration};

use clap::Args;
use nearpeer_cli_support::UsageError;
use nearpeer_wire::{CacheUrl, NetworkName};
use tokio::task::spawn_local;

use self::{
    call_back::CallBack,
    gossip::{Announcer, Filler},
    outbound::{Internet, Outbound},
    rechecks::Rechecks,
};
use crate::{clock, service::Service};

/// The pause between two rounds of calls to caches.
const PAUSE: Duration = Duration::from_secs(1);

/// A cache, on one of its networks.
type Listed = (NetworkName, CacheUrl);

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Verification")]
pub struct Verification {
    /// Connect to submitted caches and joining peers before listing them
    #[arg(long)]
    verify: bool,
    /// How often a listed cache is checked again
    #[arg(long, value_name = "DURATION", default_value = "1h", value_parser = recheck_seconds)]
    recheck: u32,
    /// Submit --public-url to the listed caches, daily; needs --verify
    #[arg(long)]
    announce: bool,
    /// Take peers and caches from the listed caches while a network is empty; needs --verify
    #[arg(long)]
    fill: bool,
}

fn recheck_seconds(text: &str) -> Result<u32, &'static str> {
    let seconds = humantime::parse_duration(text).ok().map(|period| period.as_secs());
    let seconds = seconds.filter(|seconds| (1..=7 * 86_400).contains(seconds));
    seconds.map(|seconds| seconds as u32).ok_or("expected a duration from 1s to 7d, such as 90m")
}

impl Verification {
    pub fn validate(&self, public_url: Option<&CacheUrl>) -> Result<(), UsageError> {
        let fault = if (self.announce || self.fill) && !self.verify {
            "--announce and --fill call other caches, so they need --verify"
        } else if self.announce && public_url.is_none() {
            "--announce needs --public-url, the URL to announce"
        } else {
            return Ok(());
        };
        Err(UsageError(fault.into()))
    }

    /// Does nothing without `--verify`. Call it before the first join can arrive.
    pub fn start(&self, service: &Arc<Service>) -> anyhow::Result<()> {
        if !self.verify {
            return Ok(());
        }
        let internet = Arc::new(Internet::new()?);
        service.peer_check.get_or_init(|| Box::new(CallBack::new(internet.clone())));
        let outbound = Arc::new(Outbound::new(internet, service.clone()));
        let mut rechecks = Rechecks::new(outbound.clone(), self.recheck);
        spawn_local(repeat(async move |now| rechecks.round(now).await));
        if self.announce {
            let mut announcer = Announcer::new(outbound.clone());
            spawn_local(repeat(async move |now| announcer.round(now).await));
        }
        if self.fill {
            let mut filler = Filler::new(outbound);
            spawn_local(repeat(async move |now| filler.round(now).await));
        }
        Ok(())
    }
}

async fn repeat(mut round: impl AsyncFnMut(clock::UnixTime)) {
    loop {
        round(clock::now()).await;
        tokio::time::sleep(PAUSE).await;
    }
}
