//! Address to region and place.
