//! A cache on the open internet: replicas, failing disks, floods, blocklists, TLS.
#![allow(clippy::unwrap_used, reason = "the helpers here are test code too")]

mod address_data;
mod admin;
mod admin_answers;
mod blocklists;
mod city_databases;
mod clocks;
mod connections;
mod disks;
mod floods;
mod logs;
mod outages;
mod providers;
mod replicas;
mod restores;
mod simple_requests;
mod sockets;
mod udp;
