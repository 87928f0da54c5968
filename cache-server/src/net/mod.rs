//! Sockets: accepting, TLS, limits on connections, and the threads that serve TCP and UDP.
//!
//! Nothing here knows a route or a message. A front passes in what answers the requests.

#[cfg_attr(not(target_os = "linux"), path = "accept_portable.rs")]
mod accept;
mod accept_loop;
#[cfg(test)]
mod actix_tests;
mod application;
mod connections;
pub mod interfaces;
pub mod pacing;
mod pipelining;
mod simple_get;
mod socket;
mod stream;
mod tls;
pub mod udp;
pub mod websocket;
mod workers;

#[cfg(fuzzing)]
pub use self::simple_get::HEADERS as SIMPLE_HEADERS;
pub use self::{
    accept_loop::BATCH as ACCEPT_BATCH,
    application::{Application, Routes},
    simple_get::SimpleGet,
    stream::HandshakeRtt,
    tls::Tls,
    workers::{Listener, Workers},
};
