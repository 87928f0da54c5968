//! GWebCache, the HTTP protocol by which a Gnutella peer finds its first hosts.
//!
//! A cache reads a [`Request`] and writes a [`Reply`]. Its caller writes a [`Query`] and reads a
//! [`Listing`]. The protocol has two versions, called [specs](Spec) 1 and 2. In spec 2, an `H` line
//! lists a host, a `U` line lists the URL of a cache, and an `I` line gives other information.
//!
//! Many rules here exist for one deployed program, which the comment names. Shareaza, gtk-gnutella,
//! WireShare and GnutellaBun are clients. Cachechu, DKAC, GhostWhiteCrab and Skulls are caches.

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
