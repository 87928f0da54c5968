//! Where a network's peers are, how concentrated they are, and how well askers are served.

pub mod report;
