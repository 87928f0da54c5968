//! Who is calling: the socket's address, or what a trusted proxy says.

use std::net::IpAddr;

use actix_web::dev::RequestHead;
use ipnet::IpNet;

use super::{
    forwarded,
    incoming::{self, Incoming},
};
use crate::{prefixes::parse_address, service::Caller};

/// The one header that is believed. A proxy passes the others on as the caller wrote them.
#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub enum ProxyHeader {
    XForwardedFor,
    Forwarded,
    XRealIp,
    CfConnectingIp,
}

pub struct Proxies {
    /// So few that a scan is quicker than a table.
    trusted: Vec<IpNet>,
    header: ProxyHeader,
}

impl Proxies {
    pub fn new(trusted: &[IpNet], header: ProxyHeader) -> Self {
        Self { trusted: trusted.to_vec(), header }
    }

    pub fn trusts(&self, ip: IpAddr) -> bool {
        let ip = ip.to_canonical();
        self.trusted.iter().any(|prefix| prefix.contains(&ip))
    }

    pub fn caller(&self, request: &impl Incoming) -> Caller {
        self.caller_by(request.socket_ip(), |name| request.header_lines(name).rev())
    }

    /// The same for a request that goes to no route, as a WebSocket's.
    pub fn caller_of(&self, head: &RequestHead) -> Caller {
        self.caller_by(incoming::socket_ip(head), |name| incoming::header_lines(head, name).rev())
    }

    /// `lines` gives the values of a header, last first.
    fn caller_by<'a, L: Iterator<Item = &'a [u8]>>(
        &self,
        socket: IpAddr,
        lines: impl Fn(&'static str) -> L,
    ) -> Caller {
        let socket = socket.to_canonical();
        if !self.trusts(socket) {
            return Caller { ip: socket, is_proxy: false };
        }
        let single = |name| lines(name).take(1).map(parse_hop);
        match self.header {
            ProxyHeader::XForwardedFor => {
                let hops = lines("x-forwarded-for")
                    .flat_map(|line| line.rsplit(|byte| *byte == b','))
                    .filter(|hop| !hop.trim_ascii().is_empty())
                    .map(parse_hop);
                self.first_untrusted(socket, hops)
            }
            ProxyHeader::Forwarded => {
                self.first_untrusted(socket, lines("forwarded").flat_map(forwarded::hops))
            }
            ProxyHeader::XRealIp => self.first_untrusted(socket, single("x-real-ip")),
            ProxyHeader::CfConnectingIp => self.first_untrusted(socket, single("cf-connecting-ip")),
        }
    }

    /// Each proxy appends its own caller, so only the hops from the right can be believed.
    fn first_untrusted(
        &self,
        mut ip: IpAddr,
        mut hops: impl Iterator<Item = Option<IpAddr>>,
    ) -> Caller {
        while self.trusts(ip) {
            match hops.next().flatten() {
                Some(hop) => ip = hop.to_canonical(),
                None => return Caller { ip, is_proxy: true },
            }
        }
        Caller { ip, is_proxy: false }
    }
}

fn parse_hop(hop: &[u8]) -> Option<IpAddr> {
    parse_address(std::str::from_utf8(hop).ok()?.trim())
}

#[cfg(test)]
mod tests {
    use actix_web::test::TestRequest;

    use super::*;

    fn caller(socket: &str, lines: &[&str]) -> (String, bool) {
        caller_by(ProxyHeader::XForwardedFor, "x-forwarded-for", socket, lines)
    }

    fn caller_by(header: ProxyHeader, name: &str, socket: &str, lines: &[&str]) -> (String, bool) {
        let proxies =
            Proxies::new(&["127.0.0.1/32".parse().unwrap(), "10.0.0.0/8".parse().unwrap()], header);
        let mut request = TestRequest::default().peer_addr(socket.parse().unwrap());
        for line in lines {
            request = request.append_header((name, *line));
        }
        let caller = proxies.caller(&request.to_http_request());
        (caller.ip.to_string(), caller.is_proxy)
    }

    #[test]
    fn only_the_configured_header_counts_and_quoted_text_splits_nothing() {
        let ip = |header, name, line| caller_by(header, name, "127.0.0.1:1", &[line]).0;
        let line =
            r#"for=1.1.1.1, For="[2a01::1]:80";host="a,for=6.6.6.6;for=6.6.6.6", for=10.0.0.1"#;
        assert_eq!(ip(ProxyHeader::Forwarded, "forwarded", line), "2a01::1");
        assert_eq!(ip(ProxyHeader::XRealIp, "x-real-ip", "8.8.8.8"), "8.8.8.8");
        assert_eq!(ip(ProxyHeader::CfConnectingIp, "cf-connecting-ip", "8.8.8.8"), "8.8.8.8");
        assert_eq!(ip(ProxyHeader::CfConnectingIp, "x-forwarded-for", "8.8.8.8"), "127.0.0.1");
    }

    #[test]
    fn the_rightmost_untrusted_hop_is_the_caller() {
        let lines = ["1.1.1.1, 2.2.2.2", "[2a01::1]:80 ,10.1.1.1"];
        assert_eq!(caller("[::ffff:127.0.0.1]:1", &lines), ("2a01::1".into(), false));
        assert_eq!(caller("127.0.0.2:1", &lines), ("127.0.0.2".into(), false));
    }

    #[test]
    fn empty_elements_and_lines_are_skipped() {
        let lines = ["1.1.1.1, 2.2.2.2,, 10.0.0.1 ,\t,", ""];
        assert_eq!(caller("127.0.0.1:1", &lines), ("2.2.2.2".into(), false));
        assert_eq!(caller("127.0.0.1:1", &["1.1.1.1, unknown,"]), ("127.0.0.1".into(), true));
        assert_eq!(caller("127.0.0.1:1", &[" , "]), ("127.0.0.1".into(), true));

        let lines = ["for=1.1.1.1", r#"for="[::ffff:2.2.2.2]:_p",,for=10.0.0.1,"#, ""];
        let found = caller_by(ProxyHeader::Forwarded, "forwarded", "127.0.0.1:1", &lines);
        assert_eq!(found, ("2.2.2.2".into(), false));
    }

    #[test]
    fn an_unreadable_hop_does_not_promote_the_forged_one_before_it() {
        assert_eq!(caller("127.0.0.1:1", &["1.1.1.1, unknown"]), ("127.0.0.1".into(), true));
        assert_eq!(caller("127.0.0.1:1", &["10.0.0.1"]), ("10.0.0.1".into(), true));
    }
}
