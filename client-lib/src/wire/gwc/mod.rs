//! GWebCache, specs 1 and 2. A cache reads a [`Request`] and writes a [`Reply`]; its caller
//! writes a [`Query`] and reads a [`Listing`].

mod details;
mod listing;
#[cfg(test)]
mod listing_tests;
mod query;
mod reply;
mod request;
#[cfg(test)]
mod tests;
mod text;

pub use details::{Details, Vendor};
pub use listing::{Listing, printable};
pub use query::Query;
pub use reply::{Host, MAX_CACHES, MAX_HOSTS, Reply, Stats, host_list};
pub use request::{AddressError, Fields, Request, Spec};
