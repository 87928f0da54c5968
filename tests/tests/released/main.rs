//! The two promises: what a release offered keeps working, and what it stored still opens.
//!
//! Each folder under `fixtures/` was written by one release's programs, through
//! `make_fixtures.py`. If a test here fails, change the product and not the fixture.

#![allow(clippy::unwrap_used)]

mod commands;
mod databases;
mod files;
mod library;
mod release;
mod routes;
