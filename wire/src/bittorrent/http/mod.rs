//! The HTTP tracker protocol (BEP 3, 7, 23, 24 and 48): queries in, bencoded dictionaries out.

mod answer;
mod query;
#[cfg(test)]
mod tests;

pub use self::{
    answer::{Answer, failure, scrape_answer},
    query::{MAX_SCRAPE_HASHES, QueryError, parse_announce, parse_scrape},
};
