//! The `bufcache` command. Its interface is its command line; this library promises only [`main`].

#![allow(dead_code)]

mod cli;
mod commands;
mod options;
mod output;
mod progress;
mod text;
mod trace;

pub use cli::main;
