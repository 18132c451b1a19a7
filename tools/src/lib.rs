//! The `bufcache` command. Its interface is its command line; this library promises only [`main`].

#![cfg_attr(feature = "fuzzing", allow(missing_docs))]

mod analyse;
mod commands;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod load;
mod operate;
mod serve;
mod support;
mod trace;

pub use commands::cli::main;
