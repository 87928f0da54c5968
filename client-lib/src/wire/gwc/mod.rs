//! GWebCache specs 1 and 2.
