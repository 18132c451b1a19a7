//! A cache as the block device `/dev/ublkbN`.
//!
//! Each core has a queue of requests, and each queue has a thread and an io_uring. A request is
//! known by its *tag*, which is its place in the queue. The kernel hands requests over and takes
//! their results through the ring, many in one system call. Their data moves by `pread` and
//! `pwritev` on the device's file, so a hit is one copy from its frames, and a tag needs no buffer.
//!
//! The disk is started and stopped from another process: see `mount::keeper`.

mod device;
mod mailbox;
mod queue;
mod table;
mod translate;

pub(crate) use self::device::{Device, Settings, open_driver};
