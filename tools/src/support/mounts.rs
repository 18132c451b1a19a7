//! The kernel's table of mounts, some of which may no longer answer.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::{Context, Result};
use bufcache::blockdev::AlignedBuffer;
use rustix::io::Errno;

use super::ublk::abi::state;
use super::ublk::{self, Control, Mark};

/// The one file in a cache's FUSE mount.
pub(crate) const FILE_NAME: &str = "disk";

/// How the table names the type of a cache's FUSE mount.
const FUSE_TYPE: &str = "fuse.bufcache";

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Mount {
    /// As `major:minor`. For a file system on a block device, that of the device.
    pub(crate) device: String,
    pub(crate) folder: PathBuf,
    pub(crate) source: PathBuf,
    /// The folder of the file system that is shown, such as a subvolume.
    pub(crate) root: PathBuf,
    pub(crate) kind: String,
    pub(crate) is_read_only: bool,
}

/// Every mount. Of those on one folder, the last is on top.
pub(crate) fn all() -> Result<Vec<Mount>> {
    let table = fs::read("/proc/self/mountinfo").context("cannot read /proc/self/mountinfo")?;
    Ok(table.split(|&byte| byte == b'\n').filter_map(parse).collect())
}

pub(crate) fn on_top_of(folder: &Path) -> Result<Option<Mount>> {
    Ok(all()?.into_iter().rfind(|mount| mount.folder == folder))
}

/// The path by which the table knows `folder`, even if the mount there no longer answers.
pub(crate) fn resolve(folder: &Path) -> io::Result<PathBuf> {
    // Without a trailing slash or dot, which would look inside.
    let folder: PathBuf = std::path::absolute(folder)?.components().collect();
    folder.canonicalize().or_else(|error| match (folder.parent(), folder.file_name()) {
        (Some(parent), Some(name)) => Ok(parent.canonicalize()?.join(name)),
        _ => Err(error),
    })
}

fn parse(line: &[u8]) -> Option<Mount> {
    let fields: Vec<_> = line.split(|&byte| byte == b' ').collect();
    let separator = 6 + fields.iter().skip(6).position(|field| *field == b"-")?;
    let &[kind, source, super_options] = fields.get(separator + 1..separator + 4)? else {
        return None;
    };
    let text = |field| String::from_utf8_lossy(field).into_owned();
    let (kind, source) = (text(kind), unescape(source));
    // These make a number up, since they may lie on several devices.
    let is_anonymous = ["btrfs", "bcachefs"].contains(&&*kind);
    let device = is_anonymous.then(|| device_number(&source)).flatten();
    Some(Mount {
        device: device.unwrap_or_else(|| text(fields[2])),
        folder: unescape(fields[4]),
        source,
        root: unescape(fields[3]),
        kind,
        is_read_only: [fields[5], super_options].iter().any(|options| options.starts_with(b"ro")),
    })
}

fn device_number(node: &Path) -> Option<String> {
    let file = Path::new("/sys/class/block").join(node.strip_prefix("/dev").ok()?).join("dev");
    Some(fs::read_to_string(file).ok()?.trim_end().to_owned())
}

/// White space and backslashes stand as `\ooo`.
fn unescape(mut field: &[u8]) -> PathBuf {
    let mut path = Vec::new();
    while let Some((&byte, rest)) = field.split_first() {
        let digits =
            rest.get(..3).filter(|_| byte == b'\\').and_then(|raw| str::from_utf8(raw).ok());
        let escaped = digits.and_then(|digits| u8::from_str_radix(digits, 8).ok());
        path.push(escaped.unwrap_or(byte));
        field = &rest[if escaped.is_some() { 3 } else { 0 }..];
    }
    OsString::from_vec(path).into()
}

impl Mount {
    /// An attached device is known by its own path, as a mount is by its folder.
    pub(crate) fn of_device(node: &Path, is_read_only: bool) -> Option<Self> {
        let (folder, source) = (node.to_owned(), node.to_owned());
        let (root, kind) = Default::default();
        Some(Self { device: device_number(node)?, folder, source, root, kind, is_read_only })
    }

    pub(crate) fn is_raw(&self) -> bool {
        self.kind == FUSE_TYPE
    }

    /// Whether bufcache made it. The loop device under a file system is backed by a FUSE mount that
    /// has left the tree, so the backing file's path begins at that mount.
    pub(crate) fn is_ours(&self) -> bool {
        if let Some(id) = ublk::id_of(&self.source) {
            // Only root can ask, and others do no harm by taking it for ours.
            let is_marked =
                |control: Control| control.info(id).is_ok_and(|info| Mark::of(&info).is_some());
            return Control::open().map_or(!rustix::process::geteuid().is_root(), is_marked);
        }
        let backing =
            fs::read_to_string(format!("/sys/dev/block/{}/loop/backing_file", self.device));
        let is_our_file =
            |path: &str| path.trim_end().trim_end_matches(" (deleted)") == format!("/{FILE_NAME}");
        self.is_raw() || backing.is_ok_and(|path| is_our_file(&path))
    }

    /// Whether the process behind one of our mounts has gone. Asking a live one does no harm.
    pub(crate) fn is_dead(&self) -> bool {
        if self.is_raw() {
            return rustix::fs::statfs(&self.folder).is_err_and(|errno| errno == Errno::NOTCONN);
        }
        if ublk::id_of(&self.source).is_some() {
            return self.ublk_state().is_some_and(|now| now != state::LIVE);
        }
        let node = fs::read_link(format!("/sys/dev/block/{}", self.device)).unwrap_or_default();
        let path = Path::new("/dev").join(node.file_name().unwrap_or_default());
        let device = fs::File::options().read(true).custom_flags(libc::O_DIRECT).open(path);
        // A sync would not do: a read-only device passes none on.
        device.is_ok_and(|device| device.read_at(&mut AlignedBuffer::zeroed(4096), 0).is_err())
    }

    /// Whether one of our mounts is dead, but its requests wait for a new cache.
    pub(crate) fn is_waiting(&self) -> bool {
        self.ublk_state() == Some(state::QUIESCED)
    }

    fn ublk_state(&self) -> Option<u16> {
        let id = ublk::id_of(&self.source)?;
        Some(Control::open().ok()?.settled_info(id).ok()?.state)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_gives_its_device_folder_and_type() {
        let line =
            br"36 35 0:51 / /mnt/my\040disk\134 rw shared:1 master:2 - fuse.bufcache bufcache rw";
        let mount = parse(line).unwrap();
        assert_eq!((&*mount.device, &*mount.folder), ("0:51", Path::new(r"/mnt/my disk\")));
        assert!(mount.is_raw());
        assert_eq!(parse(b""), None);
    }
}
