//! A cache on the open internet: replicas, failing disks, floods, blocklists, TLS.
#![allow(clippy::unwrap_used, reason = "the helpers here are test code too")]

mod address_data;
mod admin;
mod disks;
mod floods;
mod replicas;
mod sockets;
mod udp;
