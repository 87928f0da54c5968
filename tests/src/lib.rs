//! End-to-end test support: the real `nearpeer` program, driven from outside over loopback.
//!
//! Start with [`Server`], which runs a cache, and [`Request`], which talks to it. Calls made for
//! tests panic with the cause; those that measurements need also come in a `try_` form.

/// Compiles the example in the README.
#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
struct Readme;

/// Compiles the first program with the library.
#[cfg(doctest)]
#[doc = include_str!("../../docs/getting-started/embed-the-library.md")]
struct FirstProgram;

/// Compiles the examples in the library's guide.
#[cfg(doctest)]
#[doc = include_str!("../../docs/guides/library.md")]
struct LibraryGuide;

/// Compiles the example in the guide to messages.
#[cfg(doctest)]
#[doc = include_str!("../../docs/guides/messages.md")]
struct MessagesGuide;

mod data;
mod http;
pub mod latency;
pub mod locality;
mod outside;
pub mod population;
pub mod postgres;
mod program;
mod server;
pub mod sim;
mod table;
mod tls;
pub mod websocket;

pub use data::data_folder;
pub use http::{Request, Response, connect, send_raw};
pub use outside::{isolated, skip, succeeds};
pub use program::{Outcome, Program, eventually, memory_mib};
pub use server::Server;
pub use tls::TlsServer;
