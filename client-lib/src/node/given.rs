//! The peers that the application named, by address or by host name.

use std::{net::SocketAddr, str::FromStr};

use futures_util::future::join_all;
use tokio::{sync::mpsc, task::JoinSet};

use super::report::Report;
use crate::{Bootstrap, Peer};

const MAX_NAME_BYTES: usize = 253;

/// `HOST:PORT`, where the host is no address.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct HostName {
    host: String,
    port: u16,
}

impl FromStr for HostName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mistake = |why: &str| format!("the peer {text:?} is not HOST:PORT: {why}");
        let (host, port) = text.rsplit_once(':').ok_or_else(|| mistake("it has no port"))?;
        let is_label = |label: &str| {
            let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
            !label.is_empty() && label.bytes().all(is_allowed)
        };
        let labels = || host.strip_suffix('.').unwrap_or(host).split('.');
        // The system would read `127.1` as an address.
        let is_numeric = labels().all(|label| label.bytes().all(|byte| byte.is_ascii_digit()));
        if host.len() > MAX_NAME_BYTES || !labels().all(is_label) || is_numeric {
            return Err(mistake("its host is no name, IPv4 address, or IPv6 address in brackets"));
        }
        match port.parse() {
            Ok(port @ 1..) => Ok(Self { host: host.to_owned(), port }),
            _ => Err(mistake("its port must be from 1 to 65535")),
        }
    }
}

pub(super) struct GivenPeers {
    addrs: Vec<SocketAddr>,
    names: Vec<HostName>,
    looking_up: JoinSet<()>,
    has_warned: bool,
}

impl GivenPeers {
    pub(super) fn new(addrs: Vec<SocketAddr>, names: Vec<HostName>) -> Self {
        Self { addrs, names, looking_up: JoinSet::new(), has_warned: false }
    }

    pub(super) fn by_address(&self) -> impl Iterator<Item = Peer> {
        self.addrs.iter().copied().map(Peer::new)
    }

    /// Resolves the names afresh, unless that is under way, and reports each one's addresses.
    /// Returns true if it began to.
    pub(super) fn look_up(
        &mut self,
        bootstrap: &Bootstrap,
        reports: &mpsc::Sender<Report>,
    ) -> bool {
        while self.looking_up.try_join_next().is_some() {}
        if self.names.is_empty() || !self.looking_up.is_empty() {
            return false;
        }
        let warns = !std::mem::replace(&mut self.has_warned, true);
        let (names, bootstrap, reports) = (self.names.clone(), bootstrap.clone(), reports.clone());
        self.looking_up.spawn(async move {
            let look_ups = names.iter().map(async |HostName { host, port }| {
                let found = bootstrap.look_up_peer(host, *port).await;
                match &found {
                    Ok(peers) => _ = reports.send(Report::Resolved(peers.clone())).await,
                    Err(cause) if warns => tracing::warn!("the peer {host}:{port}: {cause}"),
                    Err(cause) => tracing::debug!("the peer {host}:{port}: {cause}"),
                }
                found.err()
            });
            let failure = join_all(look_ups).await.into_iter().flatten().next();
            let _ = reports.send(Report::LookedUp(failure)).await;
        });
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_needs_a_host_and_a_port() {
        for good in ["localhost:1", "Hub-1.example.:6346"] {
            assert!(good.parse::<HostName>().is_ok(), "{good}");
        }
        for bad in ["hub", ":1", "hub:0", "hub:65536", "a..b:1", "1.2.3:4", "::1:5", "http://a:1"] {
            assert!(bad.parse::<HostName>().unwrap_err().contains(bad), "{bad}");
        }
    }
}
