//! What the cache's threads share state through.
//!
//! The frame table and the engine take these from here and nowhere else. The library's own tests,
//! with the feature `shuttle`, so run them under a scheduler that explores the orders of threads.

#[cfg(not(all(test, feature = "shuttle")))]
mod native;
#[cfg(all(test, feature = "shuttle"))]
mod scheduled;
#[cfg(not(all(test, feature = "shuttle")))]
mod thread_local;

#[cfg(not(all(test, feature = "shuttle")))]
pub(crate) use self::native::*;
#[cfg(all(test, feature = "shuttle"))]
pub(crate) use self::scheduled::*;
