//! Ceph's RADOS block devices, through librbd's asynchronous calls.
//!
//! The libraries are loaded when the first image is opened, so nothing else needs Ceph installed.
//! Reconnecting and resending are librbd's job, and a write that it completes is durable.

mod address;
mod device;
mod identity;
mod image;
mod library;

pub(crate) use device::open;
