//! The NBD server, after `doc/proto.md` of the NetworkBlockDevice project.
//!
//! A connection is one task, which stays on one of the [`workers`]. After the [`handshake`] it
//! becomes a [`connection`]: whatever the cache can do at once is answered in batches, and
//! everything else becomes a [`job`].
//!
//! - No connection waits for memory that another one holds ([`budget`]), and none keeps a frame
//!   pinned while it waits ([`outbox`]).
//! - Overlapping changes land in the order in which they were taken up ([`order`]), and nothing is
//!   taken up from a client that had hung up before a newer one arrived ([`peers`]).

mod activation;
mod budget;
pub(crate) mod captive;
mod connection;
mod export;
mod handshake;
mod inbox;
mod job;
pub(crate) mod listener;
mod order;
mod outbox;
mod peers;
mod polling;
mod request;
mod server;
pub(crate) mod shutdown;
mod socket;
pub(crate) mod unix;
mod workers;

pub use self::export::Export;
pub use self::server::{Config, Server};
