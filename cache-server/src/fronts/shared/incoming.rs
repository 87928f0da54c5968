//! What a handler may know of a request, whether actix has parsed it or `net` has.

use std::net::{IpAddr, Ipv4Addr};

use actix_web::{HttpRequest, dev::RequestHead, http::Method};

use crate::net::{HandshakeRtt, SimpleGet};

pub trait Incoming {
    fn method(&self) -> &Method;
    fn path(&self) -> &str;
    /// With percent escapes resolved, except those of slashes.
    fn decoded_path(&self) -> &str;
    fn query_string(&self) -> &str;
    /// The values of a header, in order. `name` is in lower case.
    fn header_lines(&self, name: &'static str) -> impl DoubleEndedIterator<Item = &[u8]>;
    /// The other end of the connection, which may be a proxy.
    fn socket_ip(&self) -> IpAddr;
    fn handshake_rtt(&self) -> Option<HandshakeRtt>;

    fn header(&self, name: &'static str) -> Option<&[u8]> {
        self.header_lines(name).next()
    }
}

pub fn socket_ip(head: &RequestHead) -> IpAddr {
    head.peer_addr.map_or(Ipv4Addr::UNSPECIFIED.into(), |addr| addr.ip())
}

pub fn header_lines<'a>(
    head: &'a RequestHead,
    name: &'static str,
) -> impl DoubleEndedIterator<Item = &'a [u8]> {
    head.headers().get_all(name).map(|line| line.as_bytes())
}

impl Incoming for HttpRequest {
    fn method(&self) -> &Method {
        HttpRequest::method(self)
    }

    fn path(&self) -> &str {
        HttpRequest::path(self)
    }

    fn decoded_path(&self) -> &str {
        self.match_info().as_str()
    }

    fn query_string(&self) -> &str {
        HttpRequest::query_string(self)
    }

    fn header_lines(&self, name: &'static str) -> impl DoubleEndedIterator<Item = &[u8]> {
        header_lines(self.head(), name)
    }

    fn socket_ip(&self) -> IpAddr {
        socket_ip(self.head())
    }

    fn handshake_rtt(&self) -> Option<HandshakeRtt> {
        self.conn_data().copied()
    }
}

impl Incoming for SimpleGet<'_> {
    fn method(&self) -> &Method {
        &Method::GET
    }

    fn path(&self) -> &str {
        self.path
    }

    fn decoded_path(&self) -> &str {
        self.path
    }

    fn query_string(&self) -> &str {
        self.query
    }

    fn header_lines(&self, name: &'static str) -> impl DoubleEndedIterator<Item = &[u8]> {
        SimpleGet::header_lines(self, name).map(|line| line as &[u8])
    }

    fn socket_ip(&self) -> IpAddr {
        self.from
    }

    fn handshake_rtt(&self) -> Option<HandshakeRtt> {
        self.handshake_rtt
    }
}
