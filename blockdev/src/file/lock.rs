//! Keeps an image to one writer or to any number of readers, whatever programs those are.
//!
//! qemu announces what it does with an image by read locks on single bytes: byte 100 + n if it uses
//! permission n, and byte 200 + n if nobody else may. A reader here follows that scheme. A writer
//! locks the whole file, which conflicts with all of those bytes. Other tools use `flock`, which is
//! a separate set of locks, so that is taken too. All of them last until the file is closed.
//!
//! NFS and SMB have only one set: they turn `flock` into a lock on all of the file's bytes. There
//! the byte locks meet other programs' `flock` by themselves, and one of our own would collide with
//! them.

use std::fs::{self, File};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use rustix::fs::{FlockOperation, flock, fstat, fstatfs, major, minor};

use super::sys::{self, RangeLock};
use crate::{OpenError, OpenErrorKind};

const USES: i64 = 100;
const FORBIDS: i64 = 200;

const READ: i64 = 0;
const WRITE: i64 = 1;
const RESIZE: i64 = 3;

/// The types of file system that `statfs` reports, from linux/magic.h.
const NFS: u32 = 0x6969;
const SMB: [u32; 2] = [0xff53_4d42, 0xfe53_4d42];

pub(super) fn acquire(file: &File, path: &Path, read_only: bool) -> Result<(), OpenError> {
    let in_use = |why: &str| Err(OpenError::new(OpenErrorKind::InUse, path, why));
    match if read_only { lock_to_read(file) } else { lock_to_write(file) } {
        Ok(()) => {}
        Err(error) if matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::EACCES)) => {
            return in_use(
                "is locked: another program, such as bufcache or qemu, has it in use; stop that \
                 program first (only read-only users can share an image)",
            );
        }
        Err(error) => {
            tracing::warn!(?path, %error, "cannot lock the image; let nothing else use it")
        }
    }
    match conflicting_loop_device(path, read_only) {
        Some(name) => in_use(&format!(
            "is in use by /dev/{name}; unmount that, or detach it with `losetup -d /dev/{name}`"
        )),
        None => Ok(()),
    }
}

/// Claims `file` for something that is no disk, such as a log. Returns false if bufcache or qemu
/// has it open as an image, be that in this process.
///
/// Until `file` is closed, it cannot be opened as a writable image, except on NFS and SMB. Any
/// number of such claims can share a file.
#[must_use]
pub fn claim_for_output(file: &File) -> bool {
    let _ = flock_if_separate(file, FlockOperation::NonBlockingLockShared);
    !sys::is_locked_by_another(file, USES + READ).unwrap_or(false)
}

fn lock_to_write(file: &File) -> io::Result<()> {
    sys::lock(file, RangeLock::WholeFile)?;
    flock_if_separate(file, FlockOperation::NonBlockingLockExclusive)
}

fn lock_to_read(file: &File) -> io::Result<()> {
    for byte in [USES + READ, FORBIDS + WRITE, FORBIDS + RESIZE] {
        sys::lock(file, RangeLock::SharedByte(byte))?;
    }
    for byte in [FORBIDS + READ, USES + WRITE, USES + RESIZE] {
        if sys::is_locked_by_another(file, byte)? {
            return Err(io::Error::from_raw_os_error(libc::EAGAIN));
        }
    }
    flock_if_separate(file, FlockOperation::NonBlockingLockShared)
}

fn flock_if_separate(file: &File, operation: FlockOperation) -> io::Result<()> {
    if is_on(file, &[NFS]) || is_on(file, &SMB) { Ok(()) } else { Ok(flock(file, operation)?) }
}

/// Whether a writer's lock may also refuse reads and writes through its own other handles.
pub(super) fn is_mandatory(file: &File) -> bool {
    let is_advisory = |option: &str| matches!(option, "nobrl" | "unix" | "posix");
    is_on(file, &SMB) && !mount_options(file).is_some_and(|list| list.split(',').any(is_advisory))
}

/// The options of the file system that `file` is on.
fn mount_options(file: &File) -> Option<String> {
    let device = fstat(file).ok()?.st_dev;
    let number = format!("{}:{}", major(device), minor(device));
    let table = fs::read("/proc/self/mountinfo").ok()?;
    let table = String::from_utf8_lossy(&table);
    let line = table.lines().find(|line| line.split(' ').nth(2) == Some(&number))?;
    line.rsplit(' ').next().map(str::to_owned)
}

fn is_on(file: &File, file_systems: &[u32]) -> bool {
    fstatfs(file).is_ok_and(|status| file_systems.contains(&(status.f_type as u32)))
}

/// The loop driver takes no lock, so an image under `mount -o loop` has to be looked for. Names are
/// compared, not inodes, because looking at another device's file could hang on a dead mount.
fn conflicting_loop_device(path: &Path, read_only: bool) -> Option<String> {
    let path = fs::canonicalize(path).ok()?;
    let conflicts = |device: &Path| {
        let says = |file, value: &[u8]| {
            fs::read(device.join(file)).is_ok_and(|text| text.strip_suffix(b"\n") == Some(value))
        };
        says("loop/backing_file", path.as_os_str().as_bytes()) && !(read_only && says("ro", b"1"))
    };
    let device =
        fs::read_dir("/sys/block").ok()?.flatten().find(|entry| conflicts(&entry.path()))?;
    device.file_name().into_string().ok()
}
