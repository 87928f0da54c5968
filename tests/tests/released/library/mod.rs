//! Names every released item of the libraries, so that removing or changing one fails to compile.
//!
//! Nothing here runs. A function's signature is pinned by a function pointer or, if it is generic,
//! `const` or `async`, by a wrapper with the released signature. A `match` has a `_` arm only where
//! the enum was released as `#[non_exhaustive]`. Hidden items were not released.

#![allow(dead_code, clippy::type_complexity)]

macro_rules! implements {
    ($type:ty: $($bound:path),+ $(,)?) => {{
        fn check<T: ?Sized $(+ $bound)+>() {}
        check::<$type>();
    }};
}

mod bootstrap;
mod client;
mod node;
mod rir;
mod routing;

fn is<T>(_: T) {}

/// Applications spawn these futures.
fn sendable<F: Future + Send>(future: F) -> F {
    future
}
