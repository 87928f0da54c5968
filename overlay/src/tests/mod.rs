//! Several whole nodes together. Each part also has tests of its own.

mod churn;
mod domains;
mod endpoints;
mod links;
pub mod mesh;
mod messages;
mod queries;
mod ranking;
mod servents;
mod timing;
mod zones;
