//! What a running server reads from files, and reading it again.

use std::{
    net::{Ipv4Addr, Ipv6Addr},
    path::PathBuf,
    sync::Arc,
};

use anyhow::Context;
use nearpeer_rir::Locator;
use tokio::{
    sync::{mpsc, oneshot},
    task::spawn_blocking,
};
use tracing::{error, info};

use super::{listening::Listening, settings::AddressData};
use crate::{files, limits::blocklist::Blocklist, net::Tls, service::Service};

#[derive(Clone)]
pub struct Files {
    pub address_data: AddressData,
    pub blocklists: Vec<PathBuf>,
    pub listening: Listening,
}

impl Files {
    pub fn locator(&self) -> anyhow::Result<Locator> {
        let locator = self.address_data.locator()?;
        // The tables unpack on first use, which should not be in a request.
        locator.locate(Ipv4Addr::new(1, 0, 0, 0).into());
        locator.locate(Ipv6Addr::new(0x2a00, 0, 0, 0, 0, 0, 0, 0).into());
        Ok(locator)
    }

    pub fn blocklist(&self) -> anyhow::Result<Blocklist> {
        let mut all = Blocklist::default();
        for path in &self.blocklists {
            all = all.with(files::blocklist::read(path)?);
        }
        Ok(all)
    }

    /// Reloads at each SIGHUP or request, for as long as the server runs.
    pub fn watch(
        self,
        service: Arc<Service>,
        tls: Option<Tls>,
        mut requests: mpsc::Receiver<oneshot::Sender<anyhow::Result<()>>>,
    ) -> std::io::Result<impl Future<Output = ()>> {
        #[cfg(unix)]
        let mut hangups = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::hangup())?;
        #[cfg(not(unix))]
        let (_, mut hangups) = mpsc::channel::<()>(1);
        Ok(async move {
            loop {
                let asker = tokio::select! {
                    Some(()) = hangups.recv() => None,
                    Some(asker) = requests.recv() => Some(asker),
                    else => return,
                };
                let outcome = self.reload(&service, tls.as_ref()).await;
                match &outcome {
                    Ok(()) => info!("reloaded address data, blocklists and certificates"),
                    Err(cause) => error!("{cause:#}"),
                }
                if let Some(asker) = asker {
                    let _ = asker.send(outcome);
                }
            }
        })
    }

    /// A part that fails stays as it was, and the others still change.
    async fn reload(&self, service: &Service, tls: Option<&Tls>) -> anyhow::Result<()> {
        let files = self.clone();
        let (locator, blocklist, certificate) = spawn_blocking(move || {
            (files.locator(), files.blocklist(), files.listening.certificate())
        })
        .await?;
        if let (Some(tls), Ok(Some(new))) = (tls, &certificate) {
            tls.replace(new);
        }
        service.reload(locator.as_ref().ok().cloned(), blocklist.as_ref().ok().cloned()).await;
        certificate
            .and(blocklist)
            .and(locator)
            .map(drop)
            .context("could not reload, and kept the old one")
    }
}
