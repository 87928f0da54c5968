//! What a stranger may ask of the cache, and who may not ask at all.

pub mod buckets;
