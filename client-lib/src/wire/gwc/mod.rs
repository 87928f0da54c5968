//! The cache's side of GWebCache, specs 1 and 2: read a [`Request`], write a [`Reply`].

mod details;
mod reply;
mod request;
#[cfg(test)]
mod tests;
mod text;

pub use details::{Details, Vendor};
pub use reply::{Host, MAX_CACHES, MAX_HOSTS, Reply, Stats, host_list};
pub use request::{AddressError, Fields, Request, Spec};
