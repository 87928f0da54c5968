//! The BitTorrent and WebTorrent tracker, with one module for each transport.

mod connection_ids;
pub mod http;
mod native;
pub mod udp;
pub mod websocket;
