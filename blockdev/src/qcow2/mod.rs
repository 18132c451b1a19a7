//! qemu's qcow2 format, as a device over any other. The specification is `docs/interop/qcow2` in
//! qemu's sources.
//!
//! The device that holds the image's bytes is its *container*. A *guest* offset is a place on the
//! disk inside the image, and a *host* offset is a place in the container.
//!
//! - Nothing in an image is trusted. Tables are read a page at a time into caches of a fixed size,
//!   and each entry is checked when it is used.
//! - Changed tables stay in memory until a flush, or for a few seconds. They are written in an order
//!   that leaves a sound image wherever it is cut off. At worst some clusters are leaked. `writer`
//!   has that order.
//! - Reads, and writes to clusters that exist, never wait for an allocation or a flush.
//!
//! Locks are taken in this order: a range of guest clusters, the allocator, the pages.

#![forbid(unsafe_code)]

mod compressed;
mod container;
mod device;
mod header;
mod map;
mod memo;
mod pages;
mod range_lock;
mod reader;
mod refcounts;
mod timer;
mod writer;

pub(crate) use container::read_bytes;
pub(crate) use device::{Parts, Qcow2};
pub(crate) use header::{Backing, Header, MAGIC, empty_image};
