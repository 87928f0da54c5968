//! The nearpeer server.
fn main() {}
