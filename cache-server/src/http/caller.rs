//! Who is calling: the socket's address, or what a trusted proxy says.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use actix_web::{HttpRequest, http::header};
use ipnet::IpNet;

use crate::{prefixes::PrefixSet, service::Caller};

pub struct Proxies {
    trusted: PrefixSet,
}

impl Proxies {
    pub fn new(trusted: &[IpNet]) -> Self {
        Self { trusted: trusted.iter().copied().collect() }
    }

    pub fn caller(&self, request: &HttpRequest) -> Caller {
        let socket = request.peer_addr().map_or(Ipv4Addr::UNSPECIFIED.into(), |addr| addr.ip());
        let lines = request.headers().get_all(header::X_FORWARDED_FOR);
        let hops = lines.rev().flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b','));
        self.first_untrusted(socket.to_canonical(), hops)
    }

    /// Each proxy appends its own caller, so only the hops from the right can be believed.
    fn first_untrusted<'a>(
        &self,
        mut ip: IpAddr,
        mut hops: impl Iterator<Item = &'a [u8]>,
    ) -> Caller {
        while self.trusted.contains(ip) {
            match hops.next().and_then(parse_hop) {
                Some(hop) => ip = hop,
                None => return Caller { ip, is_proxy: true },
            }
        }
        Caller { ip, is_proxy: false }
    }
}

/// An address, with or without brackets and a port.
fn parse_hop(hop: &[u8]) -> Option<IpAddr> {
    let hop = std::str::from_utf8(hop).ok()?.trim();
    let ip: IpAddr = (hop.parse().ok())
        .or_else(|| hop.parse::<SocketAddr>().ok().map(|addr| addr.ip()))
        .or_else(|| hop.strip_prefix('[')?.strip_suffix(']')?.parse().ok())?;
    Some(ip.to_canonical())
}

#[cfg(test)]
mod tests {
    use actix_web::test::TestRequest;

    use super::*;

    fn caller(socket: &str, lines: &[&str]) -> (String, bool) {
        let proxies =
            Proxies::new(&["127.0.0.1/32".parse().unwrap(), "10.0.0.0/8".parse().unwrap()]);
        let mut request = TestRequest::default().peer_addr(socket.parse().unwrap());
        for line in lines {
            request = request.append_header((header::X_FORWARDED_FOR, *line));
        }
        let caller = proxies.caller(&request.to_http_request());
        (caller.ip.to_string(), caller.is_proxy)
    }

    #[test]
    fn the_rightmost_untrusted_hop_is_the_caller() {
        let lines = ["1.1.1.1, 2.2.2.2", "[2a01::1]:80 ,10.1.1.1"];
        assert_eq!(caller("[::ffff:127.0.0.1]:1", &lines), ("2a01::1".into(), false));
        assert_eq!(caller("127.0.0.2:1", &lines), ("127.0.0.2".into(), false));
    }

    #[test]
    fn an_unreadable_hop_does_not_promote_the_forged_one_before_it() {
        assert_eq!(caller("127.0.0.1:1", &["1.1.1.1, unknown"]), ("127.0.0.1".into(), true));
        assert_eq!(caller("127.0.0.1:1", &["10.0.0.1"]), ("10.0.0.1".into(), true));
    }
}
