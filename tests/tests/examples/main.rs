//! The programs in `examples/`, run against a real cache.

mod libp2p;
mod python;
mod support;
mod web;
