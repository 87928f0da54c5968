//! What is this cache itself, and so is listed neither as a peer nor as another cache.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use nearpeer_wire::CacheUrl;

/// The error with which a cache answers its own check.
pub const ITSELF: &str = "This is your own URL";

/// The addresses and names of this cache. The default is that of a command which serves nothing.
#[derive(Clone, Debug, Default)]
pub struct Own {
    /// The sockets that take HTTP or HTTPS.
    pub web: Vec<SocketAddr>,
    pub udp: Vec<SocketAddr>,
    /// The machine's addresses, for which a wildcard socket stands.
    pub interfaces: Vec<IpAddr>,
    pub public_address: Option<IpAddr>,
    pub public_url: Option<CacheUrl>,
    /// Where GWebCache is answered, without trailing slashes.
    pub paths: Vec<String>,
    /// A parameter of our checks of other caches, by which we know one that reaches ourselves.
    pub mark: String,
}

impl Own {
    pub fn new_mark() -> String {
        format!("from={:016x}", rand::random::<u64>())
    }

    /// Whether `query` is one that this process sent.
    pub fn sent(&self, query: &str) -> bool {
        !self.mark.is_empty() && query.contains(&self.mark)
    }

    /// Whether a peer at `addr` would be this cache.
    pub fn has_address(&self, addr: SocketAddr) -> bool {
        let is_public_url = |url: &CacheUrl| url.port() == addr.port() && self.is_public(addr.ip());
        self.web.iter().chain(&self.udp).any(|socket| self.leads_to(*socket, addr))
            || self.public_url.as_ref().is_some_and(is_public_url)
    }

    /// Whether `addr` leads straight to one of our HTTP sockets, with no proxy between.
    pub fn serves_web_at(&self, addr: SocketAddr) -> bool {
        self.web.iter().any(|socket| self.leads_to(*socket, addr))
    }

    /// Whether `url` is ours, as far as that can be told without calling it.
    pub fn has_url(&self, url: &CacheUrl) -> bool {
        let loopback = (url.host() == "localhost").then_some(Ipv4Addr::LOCALHOST.into());
        if url.ip().or(loopback).is_some_and(|ip| self.serves_web_at((ip, url.port()).into())) {
            return true;
        }
        let Some(public) = &self.public_url else { return false };
        let is_our_host =
            site(url) == site(public) || url.ip().is_some_and(|ip| self.is_public(ip));
        let is_our_socket = self.web.iter().any(|socket| socket.port() == url.port());
        // A cache that is given a path of a site may share that site with another.
        let is_our_path = public.path() == "/" || self.answers_at(url.path());
        is_our_host && (is_our_socket || (same_port(url, public) && is_our_path))
    }

    /// Whether `url` is another form of `reached`, a URL at which a request has just arrived.
    pub fn is_alias(&self, url: &CacheUrl, reached: &CacheUrl) -> bool {
        site(url) == site(reached) && same_port(url, reached) && self.answers_at(url.path())
    }

    fn answers_at(&self, path: &str) -> bool {
        self.paths.iter().any(|own| own.eq_ignore_ascii_case(path.trim_end_matches('/')))
    }

    fn is_public(&self, ip: IpAddr) -> bool {
        let named = self.public_url.as_ref().and_then(CacheUrl::ip);
        self.public_address
            .into_iter()
            .chain(named)
            .any(|own| own.to_canonical() == ip.to_canonical())
    }

    fn leads_to(&self, socket: SocketAddr, addr: SocketAddr) -> bool {
        if socket.port() != addr.port() {
            return false;
        }
        let (bound, ip) = (socket.ip().to_canonical(), addr.ip().to_canonical());
        let is_wildcard = bound.is_unspecified() && (bound.is_ipv6() || ip.is_ipv4());
        bound == ip
            || (is_wildcard && (ip.is_loopback() || self.interfaces.contains(&ip)))
            || self.is_public(ip)
    }
}

fn site(url: &CacheUrl) -> &str {
    let host = url.host();
    host.strip_prefix("www.").unwrap_or(host)
}

/// A site's `http` and `https` ports count as one.
fn same_port(a: &CacheUrl, b: &CacheUrl) -> bool {
    matches!((a.port(), b.port()), (80 | 443, 80 | 443)) || a.port() == b.port()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn own(public_url: &str) -> Own {
        Own {
            web: vec!["0.0.0.0:8080".parse().unwrap()],
            udp: vec!["141.20.1.2:6346".parse().unwrap()],
            interfaces: vec!["10.0.0.5".parse().unwrap()],
            public_address: "141.20.1.1".parse().ok(),
            public_url: public_url.parse().ok(),
            paths: vec![String::new(), "/gwc.php".into(), "/near".into()],
            mark: Own::new_mark(),
        }
    }

    #[test]
    fn only_our_sockets_are_our_addresses() {
        let own = own("http://gwc.example.org/");
        for (addr, is_ours) in [
            ("141.20.1.2:6346", true),
            ("141.20.1.1:6346", true),
            ("141.20.1.1:80", true),
            ("[::ffff:141.20.1.1]:8080", true),
            ("10.0.0.5:8080", true),
            ("127.0.0.9:8080", true),
            ("141.20.1.1:6347", false),
            ("10.0.0.5:6346", false),
            ("10.0.0.6:8080", false),
            ("[::1]:8080", false),
        ] {
            assert_eq!(own.has_address(addr.parse().unwrap()), is_ours, "{addr}");
        }
    }

    #[test]
    fn aliases_are_our_url_and_neighbours_on_the_host_are_not() {
        let (whole, part) = (own("http://gwc.example.org/"), own("http://gwc.example.org/near/"));
        for (url, in_whole_site, in_part) in [
            ("http://WWW.Gwc.example.org:80/GWC.php", true, true),
            ("https://gwc.example.org/near", true, true),
            ("http://gwc.example.org:8080/any", true, true),
            ("http://141.20.1.1/", true, true),
            ("http://10.0.0.5:8080/any", true, true),
            ("http://localhost:8080/", true, true),
            ("http://gwc.example.org/skulls.php", true, false),
            ("http://gwc.example.org:8081/", false, false),
            ("http://141.20.1.1:6346/", false, false),
            ("http://other.example.org/", false, false),
        ] {
            let found = [&whole, &part].map(|own| own.has_url(&url.parse().unwrap()));
            assert_eq!(found, [in_whole_site, in_part], "{url}");
        }
    }
}
