//! The `bufcache` command. Its interface is its command line; this library promises only [`main`].

#![allow(dead_code)]

mod cli;
mod commands;
mod control;
mod demo;
mod duration;
mod files;
mod fuse;
mod generate;
mod interrupt;
mod mount;
mod nbd;
mod options;
mod output;
mod progress;
mod replay;
mod report;
mod sim;
mod text;
mod trace;

pub use cli::main;
