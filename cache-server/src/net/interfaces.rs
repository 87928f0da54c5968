//! The addresses of this machine.

use std::net::IpAddr;

/// Those that it has now. Empty if the system does not tell.
#[cfg(target_os = "linux")]
pub fn addresses() -> Vec<IpAddr> {
    let interfaces = nix::ifaddrs::getifaddrs().into_iter().flatten();
    let ip = |address: nix::sys::socket::SockaddrStorage| {
        let v4 = address.as_sockaddr_in().map(|v4| IpAddr::from(v4.ip()));
        v4.or_else(|| address.as_sockaddr_in6().map(|v6| v6.ip().into()))
    };
    interfaces.filter_map(|interface| ip(interface.address?)).collect()
}

#[cfg(not(target_os = "linux"))]
pub fn addresses() -> Vec<IpAddr> {
    Vec::new()
}
