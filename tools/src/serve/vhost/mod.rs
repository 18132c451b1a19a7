//! A virtio-blk disk for a virtual machine, over the vhost-user protocol.
//!
//! The *monitor* (qemu, Cloud Hypervisor or libblkio) connects to the [`server`], and sets the disk up
//! in a [`session`]: it shares the guest's [`memory`], and says where each [`queue`] is in it. A queue
//! then has a thread, the [`worker`], which copies a hit from its frames straight into that memory.
//!
//! - The guest is not trusted. Each descriptor is read once and checked ([`chain`], [`decode`]).
//! - A job never touches the guest's memory. Its outcome goes back to the queue's own thread.
//! - One monitor is served at a time, and the next only when the jobs of the last have ended.
//! - A guest goes on after the server's restart, unless it has lost a write or its disk ([`inflight`]).

mod chain;
mod connection;
mod decode;
mod device;
mod inflight;
mod mailbox;
mod memory;
mod queue;
mod server;
mod session;
mod worker;

#[cfg(feature = "fuzzing")]
pub use self::decode::{Command, decode};
pub(crate) use self::device::{Device, SECTOR, parse_serial, serial_for};
pub(crate) use self::server::{Server, Socket};
