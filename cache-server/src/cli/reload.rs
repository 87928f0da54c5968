//! What a running server reads from files, and reading it again.

use std::{
    net::{Ipv4Addr, Ipv6Addr},
    path::PathBuf,
    sync::Arc,
    thread,
    time::Duration,
};

use anyhow::Context;
use nearpeer_rir::Locator;
use tokio::{
    sync::{mpsc, oneshot},
    task::{spawn_blocking, spawn_local},
    time::timeout,
};
use tracing::{error, info};

use super::{listening::Listening, settings::AddressData, tracker_files::TrackerFiles};
use crate::{
    files,
    limits::blocklist::Blocklist,
    net::Tls,
    service::{HashFilter, Service},
};

/// How long a reload waits for its files, as on a network drive that has gone away.
const READ_WAIT: Duration = Duration::from_secs(120);

#[derive(Clone)]
pub struct Files {
    pub address_data: AddressData,
    pub blocklists: Vec<PathBuf>,
    pub listening: Listening,
    /// `None` while the tracker is off.
    pub tracker: Option<TrackerFiles>,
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

    pub fn hash_filter(&self) -> anyhow::Result<HashFilter> {
        self.tracker.as_ref().map_or_else(|| Ok(HashFilter::default()), TrackerFiles::filter)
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
                // In a task of its own, so that a panic ends this reload and not all later ones.
                let reload = spawn_local(self.clone().reload(service.clone(), tls.clone()));
                let outcome = reload.await.context("the reload failed").flatten();
                match &outcome {
                    Ok(()) => info!("reloaded address data, lists and certificates"),
                    Err(cause) => error!("{cause:#}"),
                }
                if let Some(asker) = asker {
                    let _ = asker.send(outcome);
                }
            }
        })
    }

    /// A part that fails stays as it was, and the others still change.
    async fn reload(self, service: Arc<Service>, tls: Option<Tls>) -> anyhow::Result<()> {
        let (locator, blocklist, certificate, hash_filter) = tokio::join!(
            self.read_aside("the address data", Self::locator),
            self.read_aside("the blocklists", Self::blocklist),
            self.read_aside("the certificate", |files| files.listening.certificate()),
            self.read_aside("the lists of hashes", Self::hash_filter),
        );
        if let (Some(tls), Ok(Some(new))) = (tls, &certificate) {
            tls.replace(new);
        }
        service.reload(locator.as_ref().ok().cloned(), blocklist.as_ref().ok().cloned()).await;
        let apply = move || {
            let filter = hash_filter?;
            if let Some(tracker) = service.tracker() {
                tracker.set_filter(filter);
            }
            anyhow::Ok(())
        };
        let filtered = spawn_blocking(apply).await?;
        certificate
            .and(blocklist)
            .and(locator)
            .and(filtered)
            .map(drop)
            .context("could not reload, and kept the old one")
    }

    /// Reads on a thread of its own. One of the runtime's would hold up the server's exit for as
    /// long as the read hangs.
    async fn read_aside<T: Send + 'static>(
        &self,
        what: &str,
        read: fn(&Self) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        let (files, (done, outcome)) = (self.clone(), oneshot::channel());
        thread::Builder::new().name("reload".into()).spawn(move || _ = done.send(read(&files)))?;
        timeout(READ_WAIT, outcome)
            .await
            .with_context(|| format!("reading {what} took more than {READ_WAIT:?}"))?
            .with_context(|| format!("the reader of {what} panicked"))?
    }
}
