//! The control socket, through which other commands reach a running cache.
//!
//! A client sends one request, as a line of JSON, and reads lines of replies up to a final one. Each
//! side checks that the other is the same user, or root.

mod address;
mod change;
mod client;
mod protocol;
mod server;
mod target;

pub use self::change::{Change, NewExport};
pub(crate) use self::client::connect_to_mount;
pub use self::protocol::Request;
#[cfg(feature = "fuzzing")]
pub use self::protocol::{Reply, receive};
pub(crate) use self::server::{
    Alias, AliasTask, Unmount, listen_for_mount, listen_for_socket, listen_in_task, listen_on,
};
pub(crate) use self::target::connect;
