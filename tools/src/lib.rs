//! The `bufcache` command. Its interface is its command line; this library promises only [`main`].

mod bench;
mod cli;
mod commands;
mod control;
mod demo;
mod duration;
mod files;
mod fstab;
mod fuse;
#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzz;
mod generate;
mod interrupt;
mod metrics;
mod mount;
mod nbd;
mod options;
mod output;
mod progress;
mod record;
mod replay;
mod report;
mod scratch;
mod services;
mod sim;
mod status;
mod text;
mod top;
mod trace;
mod warm;

pub use cli::main;
