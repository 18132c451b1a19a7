//! Keeps a file system's dirty pages from filling the memory control group that bufcache is in.
//!
//! Version 1 of control groups does not slow writers, and what bufcache cannot take
//! [up front](super::memory) must come from clean pages. So the block device is given a limit.
//! Version 2 has a limit, but lets writers pass it, far enough to fill a small group and have
//! bufcache killed. There the limit is only made strict.

use std::path::{Path, PathBuf};
use std::{fs, io};

use super::memory::{group_limit, version_2_limit};
use crate::support::mounts::Mount;

/// The dirty pages get this part of the memory that the cache leaves in the group.
const SHARE: u64 = 32;

/// A version 2 group in which the cache leaves this much has room for what writers overshoot.
const AMPLE: u64 = 256 << 20;

/// The limit outlasts a loop device's attachment, so dropping this lifts it.
pub(super) struct Throttle {
    mount: Mount,
    attachment: Option<String>,
}

impl Throttle {
    /// `None` if the mount needs no limit, or cannot be given one.
    pub(super) fn apply(mount: &Mount, cache_bytes: u64) -> Option<Self> {
        lift(mount);
        let left = |limit: u64| limit.saturating_sub(cache_bytes);
        let most = group_limit().map(|limit| left(limit) / SHARE);
        let is_tight = version_2_limit().is_some_and(|limit| left(limit) < AMPLE);
        if mount.is_raw() || most.is_none() && (!is_tight || mount.is_read_only) {
            return None;
        }
        let limited = most.map_or(Ok(()), |bytes| set(mount, "max_bytes", bytes));
        let throttle = Self { mount: mount.clone(), attachment: attachment(mount) };
        if let Err(error) = limited.and(set(mount, "strict_limit", 1)) {
            tracing::warn!(
                %error,
                "cannot limit the file system's dirty pages, which needs Linux 6.2 and a writable \
                 /sys; heavy writes from this memory control group can hang the mount, or have \
                 bufcache killed"
            );
            return None;
        }
        Some(throttle)
    }
}

impl Drop for Throttle {
    /// Another bufcache that has taken the device by now has set what it needs.
    fn drop(&mut self) {
        if attachment(&self.mount) == self.attachment || !self.mount.is_ours() {
            lift(&self.mount);
        }
    }
}

/// Lifts the limit, if the mount's device has one.
pub(super) fn lift(mount: &Mount) {
    if fs::read(bdi(mount).join("strict_limit")).is_ok_and(|value| value.starts_with(b"1")) {
        _ = set(mount, "strict_limit", 0).and(set(mount, "max_ratio", 100));
    }
}

fn sysfs(mount: &Mount) -> PathBuf {
    Path::new("/sys/dev/block").join(&mount.device)
}

/// The folder of the write-back settings. Btrfs does not use those of its device.
fn bdi(mount: &Mount) -> PathBuf {
    let device = Path::new("devices").join(mount.source.file_name().unwrap_or_default());
    let all = fs::read_dir("/sys/fs/btrfs").into_iter().flatten().flatten();
    let btrfs = all.map(|entry| entry.path()).find(|folder| folder.join(&device).exists());
    btrfs.unwrap_or_else(|| sysfs(mount)).join("bdi")
}

fn set(mount: &Mount, name: &str, value: u64) -> io::Result<()> {
    fs::write(bdi(mount).join(name), value.to_string())
}

/// Changes whenever the device is attached or detached.
fn attachment(mount: &Mount) -> Option<String> {
    fs::read_to_string(sysfs(mount).join("diskseq")).ok()
}
