//! A cache on the open internet: replicas, failing disks, floods, blocklists, TLS.

mod admin;
mod disks;
mod floods;
mod replicas;
mod sockets;
