//! A seeded discrete-event simulator around the product's own state machines.
//!
//! [`Sim`] drives the client's overlay and closest-cache logic, and the server's directory, over an
//! [`Underlay`]. It holds no protocol rule of its own. [`scenario`] has the experiments of
//! docs/background/evaluation.md.

mod engine;
mod graph;
pub mod internet;
pub mod manet;
mod plot;
mod report;
pub mod scenario;
mod underlay;

pub use engine::{Count, Hop, Kind, Search, Sim, Spread, Traffic};
pub use graph::{Edge, Graph};
pub use report::Report;
pub use underlay::{Host, Underlay};
