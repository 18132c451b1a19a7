//! The NBD server, after `doc/proto.md` of the NetworkBlockDevice project.
//!
//! A connection is one task, which stays on one of the [`workers`]. After the [`handshake`] it
//! becomes a [`connection`], which answers hits in batches and runs each job as a task beside it.
//!
//! - No connection waits for memory that another one holds ([`quota`]), and none keeps a frame
//!   pinned while it waits ([`outbox`]).
//! - Nothing is taken up from a client that had hung up before a newer one arrived ([`peers`]).

mod activation;
pub(crate) mod captive;
mod connection;
mod decode;
mod handshake;
mod inbox;
pub(crate) mod listener;
mod listing;
mod outbox;
mod peers;
mod polling;
mod quota;
mod server;
mod socket;
mod status;
mod workers;

pub use self::listing::Listing;
pub use self::server::{Config, Server};
