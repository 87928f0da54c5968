//! The host's routing table as a routing metric.

use std::{
    cmp::Reverse,
    fs, io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use ipnet::IpNet;

use super::RoutingMetric;
use crate::Peer;

const REREAD_AFTER: Duration = Duration::from_secs(2);
const FLAG_UP: u32 = 0x1;
const FLAG_REJECT: u32 = 0x200;

/// Hop counts from a routing table, such as a MANET daemon keeps. Clones share one table.
///
/// The longest prefix decides. A peer that only the default route reaches has no known cost.
#[derive(Clone, Debug, Default)]
pub struct HopCount(Arc<Mutex<Table>>);

#[derive(Debug, Default)]
struct Table {
    routes: Vec<Route>,
    /// Set for a table that follows the kernel's.
    read_at: Option<Instant>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Route {
    to: IpNet,
    /// `None` for a destination that is known to be unreachable.
    hops: Option<u32>,
}

impl HopCount {
    /// Follows the Linux kernel's table, which is read again once it is 2 seconds old.
    ///
    /// A route with no gateway is one hop. Any other counts as its metric, so
    /// the daemon must write hop counts as metrics.
    ///
    /// # Errors
    /// Where `/proc/net/route` cannot be read, as on other systems. Use [`HopCount::set`] there.
    pub fn from_system() -> io::Result<Self> {
        let table = Table { routes: read_kernel()?, read_at: Some(Instant::now()) };
        Ok(Self(Arc::new(Mutex::new(table))))
    }

    /// Replaces the table with the application's own hop count for each host.
    pub fn set(&self, hosts: impl IntoIterator<Item = (IpAddr, u32)>) {
        let route =
            |(ip, hops): (IpAddr, _)| Route { to: ip.to_canonical().into(), hops: Some(hops) };
        let routes = hosts.into_iter().map(route).collect();
        *self.table() = Table { routes, read_at: None };
    }

    fn table(&self) -> MutexGuard<'_, Table> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl RoutingMetric for HopCount {
    fn cost(&self, _own: IpAddr, peer: &Peer) -> Option<u32> {
        let mut table = self.table();
        if table.read_at.is_some_and(|at| at.elapsed() >= REREAD_AFTER) {
            table.read_at = Some(Instant::now());
            if let Ok(routes) = read_kernel() {
                table.routes = routes;
            }
        }
        hops_to(&table.routes, peer.addr.ip())
    }
}

fn hops_to(routes: &[Route], ip: IpAddr) -> Option<u32> {
    let matching = routes.iter().filter(|route| route.to.contains(&ip));
    let best = matching.min_by_key(|r| (Reverse(r.to.prefix_len()), r.hops.unwrap_or(u32::MAX)))?;
    // A mesh's subnet looks on-link, but its daemon has a route for each host that is in reach.
    let relayed = |route: &Route| best.to.contains(&route.to) && route.hops > Some(1);
    best.hops.filter(|&hops| hops != 1 || best.to == ip.into() || !routes.iter().any(relayed))
}

fn read_kernel() -> io::Result<Vec<Route>> {
    let read = |path| {
        let text = fs::read(path).map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        text.map_err(|error| io::Error::new(error.kind(), format!("cannot read {path}: {error}")))
    };
    // The second file is missing where IPv6 is switched off.
    Ok(parse(&read("/proc/net/route")?, &read("/proc/net/ipv6_route").unwrap_or_default()))
}

fn parse(v4: &str, v6: &str) -> Vec<Route> {
    v4.lines().filter_map(parse_v4).chain(v6.lines().filter_map(parse_v6)).collect()
}

fn parse_v4(line: &str) -> Option<Route> {
    let fields: Vec<&str> = line.split_whitespace().collect();
    let [_, to, gateway, flags, _, _, metric, mask, ..] = fields[..] else { return None };
    let ip = |text| Some(IpAddr::from(Ipv4Addr::from(hex(text)?.to_ne_bytes())));
    let to = IpNet::with_netmask(ip(to)?, ip(mask)?).ok()?;
    route(to, ip(gateway)?, hex(flags)?, metric.parse().ok()?)
}

fn parse_v6(line: &str) -> Option<Route> {
    let fields: Vec<&str> = line.split_whitespace().collect();
    let [to, len, _, _, gateway, metric, _, _, flags, ..] = fields[..] else { return None };
    let ip = |text| Some(IpAddr::from(Ipv6Addr::from(u128::from_str_radix(text, 16).ok()?)));
    let to = IpNet::new(ip(to)?, u8::from_str_radix(len, 16).ok()?).ok()?;
    route(to, ip(gateway)?, hex(flags)?, hex(metric)?)
}

fn route(to: IpNet, gateway: IpAddr, flags: u32, metric: u32) -> Option<Route> {
    let direct = gateway.is_unspecified() || to == gateway.into();
    // IPv6 neighbours are reached through their link-local address, so there the metric decides.
    let hops = if direct { 1 } else { metric.max(if gateway.is_ipv4() { 2 } else { 1 }) };
    let usable = flags & FLAG_UP != 0 && flags & FLAG_REJECT == 0;
    (to.prefix_len() > 0).then_some(Route { to, hops: usable.then_some(hops) })
}

fn hex(text: &str) -> Option<u32> {
    u32::from_str_radix(text, 16).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[cfg(target_endian = "little")]
    fn the_kernels_tables_give_hop_counts() {
        let v4 =
            "Iface\tDestination\tGateway \tFlags\tRefCnt\tUse\tMetric\tMask\t\tMTU\tWindow\tIRTT
            eth0 00000000 0101A8C0 0003 0 0 100 00000000 0 0 0
            eth0 0001A8C0 00000000 0001 0 0 100 00FFFFFF 0 0 0
            wlan0 0000000A 00000000 0001 0 0 0 0000FFFF 0 0 0
            wlan0 0200000A 0200000A 0007 0 0 2 FFFFFFFF 0 0 0
            wlan0 0300000A 0200000A 0007 0 0 12 FFFFFFFF 0 0 0
            * 0400000A 00000000 0205 0 0 0 FFFFFFFF 0 0 0
            cut short";
        let (none, gateway) = ("0".repeat(32), format!("fe80{:028x}", 1));
        let v6 = format!("fd00{:028x} 80 {none} 00 {gateway} 0000000a 1 0 00000003 wlan0", 7);
        let routes = parse(v4, &v6);
        for (ip, hops) in [
            ("192.168.1.9", Some(1)),
            ("10.0.0.2", Some(1)),
            ("10.0.0.3", Some(12)),
            ("10.0.0.4", None),
            ("10.0.0.5", None),
            ("192.0.2.1", None),
            ("fd00::7", Some(10)),
            ("fd00::8", None),
        ] {
            assert_eq!(hops_to(&routes, ip.parse().unwrap()), hops, "{ip}");
        }
    }
}
