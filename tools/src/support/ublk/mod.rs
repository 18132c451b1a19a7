//! The kernel's ublk driver, which makes a block device whose requests a process answers.
//!
//! Device number `N` is the disk `/dev/ublkbN`, and `/dev/ublkcN` for the process that serves it.
//! This module manages devices, as any command may need to. `serve::ublk` serves them.

pub(crate) mod abi;
mod control;
mod mark;

use std::path::{Path, PathBuf};

pub(crate) use self::control::Control;
pub(crate) use self::mark::Mark;

pub(crate) fn disk_path(id: u32) -> PathBuf {
    format!("/dev/ublkb{id}").into()
}

/// The number of the device, if `path` is that of a whole ublk disk.
pub(crate) fn id_of(path: &Path) -> Option<u32> {
    path.to_str()?.strip_prefix("/dev/ublkb")?.parse().ok()
}
