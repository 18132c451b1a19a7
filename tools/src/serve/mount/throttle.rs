//! Keeps a file system's dirty pages from filling the memory control group that bufcache is in.
//!
//! Version 1 of control groups does not slow writers, and what bufcache cannot take
//! [up front](super::memory) must come from clean pages. So the loop device is given a limit.

use std::path::{Path, PathBuf};
use std::{fs, io};

use super::memory::group_limit;
use crate::support::mounts::Mount;

/// The dirty pages get this part of the memory that the cache leaves in the group.
const SHARE: u64 = 32;

/// The limit outlasts the loop device's attachment, so dropping this lifts it.
pub(super) struct Throttle {
    mount: Mount,
    attachment: Option<String>,
}

impl Throttle {
    /// `None` if the mount needs no limit, or cannot be given one.
    pub(super) fn apply(mount: &Mount, cache_bytes: u64) -> Option<Self> {
        lift(mount);
        let bytes = group_limit().filter(|_| !mount.is_raw())?.saturating_sub(cache_bytes) / SHARE;
        let throttle = Self { mount: mount.clone(), attachment: attachment(mount) };
        if let Err(error) = set(mount, "max_bytes", bytes).and(set(mount, "strict_limit", 1)) {
            tracing::warn!(
                %error,
                "cannot limit the file system's dirty pages, which needs Linux 6.2 and a writable \
                 /sys; heavy writes from this memory control group can hang the mount"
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

/// Changes whenever the loop device is attached or detached.
fn attachment(mount: &Mount) -> Option<String> {
    fs::read_to_string(sysfs(mount).join("diskseq")).ok()
}
