//! The `bufcache` command. Its interface is its command line; this library promises only [`main`].

mod analyse;
mod commands;
#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzz;
mod load;
mod operate;
mod serve;
mod support;
mod trace;

pub use commands::cli::main;
