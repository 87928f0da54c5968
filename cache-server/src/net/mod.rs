//! Sockets: accepting, TLS, limits on connections, and the threads that serve TCP and UDP.
//!
//! Nothing here knows a route or a message. A front passes in what answers the requests.

#[cfg_attr(not(target_os = "linux"), path = "accept_portable.rs")]
mod accept;
#[cfg(test)]
mod actix_tests;
mod connections;
pub mod interfaces;
mod one_shot;
pub mod pacing;
mod pipelining;
mod socket;
mod stream;
mod tls;
pub mod udp;
pub mod websocket;
mod workers;

pub use self::{
    one_shot::OneShot,
    stream::HandshakeRtt,
    tls::Tls,
    workers::{Application, Listener, Routes, Workers},
};
