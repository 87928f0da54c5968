//! Between the directory's types and the columns of a row.

use std::{
    collections::BTreeMap,
    fmt::Write,
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use ipnet::IpNet;
use nearpeer_wire::{CacheUrl, Metric, NetworkName};
use serde::Serialize;

use super::{CacheRecord, Change, Precedence};
use crate::directory::Peer;

pub(super) fn ip_bytes(ip: IpAddr) -> Vec<u8> {
    match ip {
        IpAddr::V4(ip) => ip.octets().to_vec(),
        IpAddr::V6(ip) => ip.octets().to_vec(),
    }
}

pub(super) fn details_json(peer: &Peer) -> Option<String> {
    ascii_json(peer.details.as_ref()?).ok()
}

/// JSON with every other character escaped, which a database takes whatever its encoding.
pub(super) fn ascii_json(value: &impl Serialize) -> serde_json::Result<String> {
    let json = serde_json::to_string(value)?;
    if json.is_ascii() {
        return Ok(json);
    }
    let mut escaped = String::with_capacity(json.len());
    for unit in json.encode_utf16() {
        match u8::try_from(unit) {
            Ok(byte) if byte.is_ascii() => escaped.push(byte.into()),
            _ => _ = write!(escaped, "\\u{unit:04x}"),
        }
    }
    Ok(escaped)
}

/// Reads a row's columns from one line, with spaces between them and the address in hexadecimal.
pub(super) fn peer(line: &str) -> Option<(&str, Peer)> {
    let mut columns = line.splitn(6, [' ']);
    let (network, ip) = (columns.next()?, columns.next()?);
    let ip = match ip.len() {
        8 => IpAddr::from(u32::from_str_radix(ip, 16).ok()?.to_be_bytes()),
        32 => IpAddr::from(u128::from_str_radix(ip, 16).ok()?.to_be_bytes()),
        _ => return None,
    };
    let peer = Peer {
        addr: SocketAddr::new(ip, columns.next()?.parse().ok()?),
        metric: Metric::from_steps(columns.next()?.parse().ok()?)?,
        seen: columns.next()?.parse().ok()?,
        details: columns.next().map(serde_json::from_str).transpose().ok()?.map(Arc::new),
    };
    Some((network, peer))
}

pub(super) type CacheRow = (String, String, i64, i64, i64, i64, Option<String>);

pub(super) fn cache(
    (network, url, listed, seen, checked, failures, ip): CacheRow,
) -> Option<CacheRecord> {
    Some(CacheRecord {
        network: network.parse().ok()?,
        url: url.parse().ok()?,
        listed: listed != 0,
        seen: seen.try_into().ok()?,
        checked: checked.try_into().ok()?,
        failures: failures.try_into().ok()?,
        ip: ip.map(|ip| ip.parse()).transpose().ok()?,
    })
}

/// The net effect of a list of changes, with each row once, as one statement needs it.
#[derive(Default)]
pub(super) struct Plan<'a> {
    /// Deleted first, whatever their age.
    pub leavers: Vec<(&'a NetworkName, SocketAddr)>,
    /// In key order, which is the cheapest order to insert in.
    pub peers: Vec<(&'a NetworkName, &'a Peer)>,
    pub caches: BTreeMap<(&'a NetworkName, &'a CacheUrl), Option<&'a CacheRecord>>,
    /// Whether each is now banned.
    pub bans: BTreeMap<IpNet, bool>,
}

impl<'a> Plan<'a> {
    pub fn new(changes: &[&'a Change], precedence: Precedence) -> Self {
        let mut plan = Self::default();
        let mut peers = BTreeMap::<_, &Peer>::new();
        for &change in changes {
            match change {
                Change::Peer(network, peer) => {
                    let kept = peers.entry((network, peer.addr)).or_insert(peer);
                    if precedence == Precedence::Later || peer.seen >= kept.seen {
                        *kept = peer;
                    }
                }
                Change::PeerLeft(network, addr) => {
                    peers.remove(&(network, *addr));
                    plan.leavers.push((network, *addr));
                }
                Change::Cache(cache) => {
                    plan.caches.insert((&cache.network, &cache.url), Some(cache));
                }
                Change::Ban(prefix) => _ = plan.bans.insert(*prefix, true),
                Change::Unban(prefix) => _ = plan.bans.insert(*prefix, false),
                Change::CacheGone(network, url) => {
                    plan.caches.insert((network, url), None);
                }
            }
        }
        plan.peers = peers.into_iter().map(|((network, _), peer)| (network, peer)).collect();
        plan
    }
}

/// Splits `rows` into runs of a few fixed sizes, so that few statements need preparing.
pub(super) fn runs<T>(mut rows: &[T]) -> impl Iterator<Item = &[T]> {
    std::iter::from_fn(move || {
        let size = [256, 64, 32, 16, 8, 4, 2, 1].into_iter().find(|size| *size <= rows.len())?;
        rows.split_off(..size)
    })
}
