//! A node's answer to `status`, as text for people. Whatever is free text is escaped.

use std::{fmt, net::SocketAddr, time::Duration};

use bytesize::ByteSize;
use nearpeer_client::{DomainId, NodeId};
use serde::Deserialize;

use crate::output::nearness;

/// The fields that are shown. The node may be of a later version, and send more.
#[derive(Deserialize)]
pub struct View {
    pub network: String,
    pub state: Option<String>,
    pub listen: Option<SocketAddr>,
    pub pid: u32,
    id: NodeId,
    role: String,
    addr: Option<SocketAddr>,
    uptime_s: u64,
    listed: bool,
    caches: Vec<Cache>,
    links: Vec<Link>,
    domain: Option<Domain>,
    zone: Vec<Member>,
    transfers: Vec<Transfer>,
}

#[derive(Deserialize)]
struct Cache {
    url: String,
    in_use: bool,
    failing: bool,
}

#[derive(Deserialize)]
struct Link {
    addr: SocketAddr,
    role: String,
    metric: f64,
    remote: bool,
    outgoing: bool,
    distance_km: Option<u32>,
    rtt_ms: Option<f64>,
}

#[derive(Deserialize)]
struct Domain {
    id: DomainId,
    hops: u8,
}

#[derive(Deserialize)]
struct Member {
    addr: SocketAddr,
    role: String,
    hops: u8,
    items: usize,
}

#[derive(Deserialize)]
struct Transfer {
    direction: String,
    name: String,
    peer: Option<SocketAddr>,
    done: u64,
    total: Option<u64>,
}

impl fmt::Display for View {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (role, network) = (self.role.escape_debug(), self.network.escape_debug());
        write!(f, "node       {}, {role} in the network {network}", self.id)?;
        let listed = if self.listed { "listed in a cache" } else { "not listed in a cache" };
        match self.addr {
            Some(addr) => write!(f, "\naddress    {addr}, {listed}")?,
            None => write!(f, "\naddress    none: it does not listen")?,
        }
        let uptime = humantime::format_duration(Duration::from_secs(self.uptime_s));
        write!(f, "\nuptime     {uptime}, as process {}", self.pid)?;
        if let Some(folder) = &self.state {
            write!(f, "\nstate      {folder:?}")?;
        }
        section(f, "caches", &self.caches)?;
        section(f, "links", &self.links)?;
        match &self.domain {
            None => write!(f, "\ndomain     none")?,
            Some(Domain { id, .. }) if id.super_node == self.id => {
                write!(f, "\ndomain     group {}, this node is its super node", id.group)?;
            }
            Some(Domain { id: DomainId { group, super_node }, hops }) => {
                write!(
                    f,
                    "\ndomain     group {group}, super node {super_node}, hops to it: {hops}"
                )?;
            }
        }
        section(f, "zone", &self.zone)?;
        section(f, "transfers", &self.transfers)
    }
}

fn section(f: &mut fmt::Formatter<'_>, title: &str, rows: &[impl fmt::Display]) -> fmt::Result {
    if rows.is_empty() {
        return write!(f, "\n{title:<11}none");
    }
    write!(f, "\n{title:<11}{}", rows.len())?;
    rows.iter().try_for_each(|row| write!(f, "\n  {row}"))
}

impl fmt::Display for Cache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let state = match self {
            Self { failing: true, .. } => "failing",
            Self { in_use: true, .. } => "in use",
            _ => "not in use",
        };
        write!(f, "{}  {state}", self.url.escape_debug())
    }
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{:<21}  {}, metric {:.2}, {}{}{}",
            self.addr,
            self.role.escape_debug(),
            self.metric,
            if self.outgoing { "outgoing" } else { "incoming" },
            if self.remote { ", remote" } else { "" },
            nearness(self.distance_km, self.rtt_ms),
        )
    }
}

impl fmt::Display for Member {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { addr, role, hops, items } = self;
        write!(f, "{addr:<21}  {}, hops: {hops}, items: {items}", role.escape_debug())
    }
}

impl fmt::Display for Transfer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let direction = self.direction.escape_debug().to_string();
        write!(f, "{direction:<7}  {:?}  {}", self.name, ByteSize(self.done))?;
        if let Some(total @ 1..) = self.total {
            let percent = u128::from(self.done) * 100 / u128::from(total);
            write!(f, " of {} ({percent}%)", ByteSize(total))?;
        }
        match self.peer {
            Some(peer) => write!(f, ", with {peer}"),
            None => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_name_cannot_steer_the_terminal() {
        let name = "a\x1b[2J\n\u{9b}\u{202e}b".into();
        let (direction, total) = ("receive".into(), Some(2048));
        let line = Transfer { direction, name, peer: None, done: 512, total }.to_string();
        assert_eq!(line, r#"receive  "a\u{1b}[2J\n\u{9b}\u{202e}b"  512 B of 2.0 KiB (25%)"#);
    }
}
