//! A pipelined client of the Network Block Device protocol, which outlives its connections.
//!
//! `schedule` decides what is sent when, and holds the rules that keep data safe across a lost
//! connection. `link` runs it over a socket, with one thread that sends and one that receives.
//!
//! [`protocol`] and [`tls`] are shared with the server in the `bufcache` command. They are not part
//! of this crate's stable interface.

mod address;
mod device;
mod export;
mod handshake;
mod journal;
mod link;
mod operation;
pub mod protocol;
mod reply;
mod schedule;
#[cfg(feature = "nbd-tls")]
mod session;
mod socket;
#[cfg(feature = "nbd-tls")]
pub mod tls;

pub(crate) use device::open;

/// What the client's target in `tests/fuzz` reaches. It is no part of any interface.
#[cfg(feature = "fuzzing")]
pub mod fuzzing {
    pub use super::address::{Address, Tolerances};
    pub use super::export::Export;
    pub use super::handshake::Dialer;
    pub use super::operation::{Command, Operation, Task};
    pub use super::reply::Message;
    pub use super::schedule::Schedule;
    pub use super::socket::{Socket, Stream};
}
