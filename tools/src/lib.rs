//! The `bufcache` command. Its interface is its command line; this library promises only [`main`].

mod cli;

pub use cli::main;
