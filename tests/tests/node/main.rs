//! Real `nearpeer-node` processes on loopback, with a real cache or a mock servent.
//!
//! Only Linux answers on all of 127.0.0.0/8 without being configured to.
#![cfg(target_os = "linux")]
#![allow(clippy::unwrap_used, reason = "test support panics like the tests that call it")]

mod commands;
mod domains;
mod gnutella;
mod library;
mod mesh;
mod messages;
mod overlay;
mod process;
mod readiness;
mod released;
mod reports;
mod servent;
mod status;
mod strangers;
mod tap;
mod transfers;
mod upkeep;
mod verified;
mod zones;
