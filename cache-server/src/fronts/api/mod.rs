//! The JSON API under `/v1`, and the routes for monitoring.

pub mod admin;
mod answer;
pub mod audit;
pub mod cors;
pub mod metrics;
pub mod operations;
mod params;
pub mod peers;
