//! Writes a tracker's answers. Bencode wants the keys of a dictionary in sorted order.

use std::net::{IpAddr, SocketAddr};

use crate::{
    bittorrent::{Counts, native::write_peer},
    line::Line,
};

/// Room for all of an answer but its peers and its warning.
const FIXED_BYTES: usize = 192;

/// The answer to an announce, but for its peers.
#[derive(Clone, Copy, Debug)]
pub struct Answer<'a> {
    /// The swarm's size.
    pub counts: Counts,
    /// Seconds until the next announce.
    pub interval_s: u32,
    /// Seconds before which the client should not announce again.
    pub min_interval_s: u32,
    /// The caller's address, as the tracker sees it.
    pub external_ip: Option<IpAddr>,
    /// A text for the client to show.
    pub warning: Option<&'a str>,
}

impl Answer<'_> {
    /// The body, with the peers in compact form. Each family keeps its order.
    pub fn encode(&self, peers: impl Iterator<Item = SocketAddr> + Clone) -> Vec<u8> {
        let (ipv4, ipv6) =
            (peers.clone().filter(SocketAddr::is_ipv4), peers.filter(SocketAddr::is_ipv6));
        let (ipv4_bytes, ipv6_bytes) = (6 * ipv4.clone().count(), 18 * ipv6.clone().count());
        let mut out = Vec::with_capacity(FIXED_BYTES + ipv4_bytes + ipv6_bytes);
        let mut line = Line::default();

        line.text("d8:completei").number(self.counts.seeds).text("e");
        match self.external_ip {
            Some(IpAddr::V4(ip)) => _ = line.text("11:external ip4:").first(4, &ip.octets()),
            Some(IpAddr::V6(ip)) => _ = line.text("11:external ip16:").first(16, &ip.octets()),
            None => {}
        }
        line.text("10:incompletei").number(self.counts.leechers);
        line.text("e8:intervali").number(self.interval_s);
        line.text("e12:min intervali").number(self.min_interval_s);
        line.text("e5:peers").number(ipv4_bytes as u64).text(":").move_to(&mut out);
        ipv4.for_each(|peer| write_peer(&mut out, peer));
        if ipv6_bytes > 0 {
            line.text("6:peers6").number(ipv6_bytes as u64).text(":").move_to(&mut out);
            ipv6.for_each(|peer| write_peer(&mut out, peer));
        }
        if let Some(warning) = self.warning {
            write_string(&mut out, b"warning message");
            write_string(&mut out, warning.as_bytes());
        }
        out.push(b'e');
        out
    }
}

/// The body of the answer to a scrape. The hashes must be sorted and distinct.
pub fn scrape_answer(swarms: impl Iterator<Item = ([u8; 20], Counts)>) -> Vec<u8> {
    let (mut out, mut line) = (b"d5:filesd".to_vec(), Line::default());
    for (hash, counts) in swarms {
        line.text("20:").first(20, &hash);
        line.text("d8:completei").number(counts.seeds);
        line.text("e10:downloadedi").number(counts.completed);
        line.text("e10:incompletei").number(counts.leechers).text("ee").move_to(&mut out);
    }
    out.extend_from_slice(b"ee");
    out
}

/// The body of a refusal. Send it with status 200, or libtorrent does not show the reason.
pub fn failure(reason: &str) -> Vec<u8> {
    let mut out = b"d14:failure reason".to_vec();
    write_string(&mut out, reason.as_bytes());
    out.push(b'e');
    out
}

fn write_string(out: &mut Vec<u8>, bytes: &[u8]) {
    Line::default().number(bytes.len() as u64).text(":").move_to(out);
    out.extend_from_slice(bytes);
}
