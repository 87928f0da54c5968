//! Several whole nodes together. Each part also has tests of its own.

mod churn;
mod domains;
mod links;
pub mod mesh;
mod queries;
mod servents;
mod timing;
mod zones;
