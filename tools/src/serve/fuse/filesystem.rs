//! What the kernel asks of a file system with one folder and one file, whose size it cannot change.

use std::cell::RefCell;
use std::ffi::OsStr;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bufcache::Cache;
use bufcache::blockdev::Zeroing;
use fuser::{
    BsdFileFlags, Errno, FileAttr, FileHandle, FileType, Filesystem, FopenFlags, Generation,
    INodeNo, InitFlags, KernelConfig, LockOwner, OpenFlags, ReplyAttr, ReplyData, ReplyDirectory,
    ReplyEmpty, ReplyEntry, ReplyLseek, ReplyOpen, ReplyStatfs, ReplyWrite, Request, TimeOrNow,
    WriteFlags,
};
use rustix::process::{getegid, geteuid};

use super::buffers::{self, LONGEST_REQUEST};
use super::dispatch::Dispatch;
use crate::serve::request::{self, Operation, Slices};
use crate::support::mounts::FILE_NAME;

const FOLDER: INodeNo = INodeNo::ROOT;
pub(super) const FILE: INodeNo = INodeNo(2);

/// The kernel is told if the size changes, and need not ask again.
const VALIDITY: Duration = Duration::from_secs(24 * 3600);

thread_local! {
    /// The FUSE library takes a reply in one piece. Only its own threads keep the room for that.
    static REPLY: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

pub(super) struct DiskFs {
    dispatch: Arc<Dispatch>,
    /// The requests that the kernel may send without waiting for an answer.
    in_flight: u16,
    mounted_at: SystemTime,
}

impl DiskFs {
    pub(super) fn new(dispatch: Arc<Dispatch>, in_flight: u16) -> Self {
        Self { dispatch, in_flight, mounted_at: SystemTime::now() }
    }

    fn cache(&self) -> &Cache {
        self.dispatch.export.cache()
    }

    fn size(&self) -> u64 {
        self.cache().size()
    }

    /// A request for as much of a range as lies inside the file.
    fn request(&self, operation: Operation, offset: u64, length: u64) -> request::Request {
        let [start, end] = [offset, offset.saturating_add(length)].map(|at| at.min(self.size()));
        request::Request::new(operation, start..end)
    }

    fn perform(&self, operation: Operation, offset: u64, length: u64, reply: ReplyEmpty) {
        self.dispatch.serve(self.request(operation, offset, length), &[], |result| match result {
            Ok(_) => reply.ok(),
            Err(error) => reply.error(errno(error)),
        });
    }

    /// The first byte from `offset` that is in a hole, or that is not; the end if there is none.
    fn seek(&self, mut offset: u64, wants_hole: bool) -> Result<u64, Errno> {
        while offset < self.size() {
            let extent = self.cache().extent(offset, self.size() - offset).map_err(errno)?;
            if extent.is_hole == wants_hole {
                break;
            }
            offset += extent.length;
        }
        Ok(offset)
    }

    fn attributes(&self, ino: INodeNo) -> FileAttr {
        let (kind, perm, nlink, size) = match ino {
            FOLDER => (FileType::Directory, 0o755, 2, 0),
            _ if self.cache().is_read_only() => (FileType::RegularFile, 0o400, 1, self.size()),
            _ => (FileType::RegularFile, 0o600, 1, self.size()),
        };
        FileAttr {
            ino,
            size,
            blocks: size.div_ceil(512),
            atime: self.mounted_at,
            mtime: self.mounted_at,
            ctime: self.mounted_at,
            crtime: self.mounted_at,
            kind,
            perm,
            nlink,
            uid: geteuid().as_raw(),
            gid: getegid().as_raw(),
            rdev: 0,
            blksize: 4096,
            flags: 0,
        }
    }
}

/// Few codes are safe to pass on: the kernel takes `ENOSYS` from an `fsync` as success for ever.
fn errno(error: bufcache::Error) -> Errno {
    tracing::warn!(%error, "a request failed");
    match error.kind() {
        ErrorKind::StorageFull => Errno::ENOSPC,
        ErrorKind::QuotaExceeded => Errno::EDQUOT,
        ErrorKind::ReadOnlyFilesystem => Errno::EROFS,
        _ => Errno::EIO,
    }
}

fn send_data(reply: ReplyData, slices: Slices) {
    let first = slices.next().unwrap_or_default();
    let Some(second) = slices.next() else { return reply.data(first) };
    REPLY.with_borrow_mut(|bytes| {
        let slices = [first, second].into_iter().chain(slices);
        if bytes.capacity() == 0 {
            return reply.data(&slices.collect::<Vec<_>>().concat());
        }
        bytes.clear();
        slices.for_each(|slice| bytes.extend_from_slice(slice));
        reply.data(bytes);
    });
}

impl Filesystem for DiskFs {
    /// Each of these only makes it faster or more capable, so a kernel may lack any.
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        for capability in [InitFlags::FUSE_ASYNC_DIO, InitFlags::FUSE_DIRECT_IO_ALLOW_MMAP] {
            let _ = config.add_capabilities(capability);
        }
        let _ = config.set_max_write(LONGEST_REQUEST);
        let _ = config.set_max_background(self.in_flight);
        let _ = config.set_congestion_threshold(self.in_flight);
        Ok(())
    }

    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        if parent == FOLDER && name == FILE_NAME {
            reply.entry(&VALIDITY, &self.attributes(FILE), Generation(0));
        } else {
            reply.error(Errno::ENOENT);
        }
    }

    fn getattr(&self, _: &Request, ino: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        reply.attr(&VALIDITY, &self.attributes(ino));
    }

    /// Truncation is refused, not ignored: `cp` would take the rest for zeros, and skip them.
    fn setattr(
        &self,
        _: &Request,
        ino: INodeNo,
        mode: Option<u32>,
        uid: Option<u32>,
        gid: Option<u32>,
        size: Option<u64>,
        _atime: Option<TimeOrNow>,
        _mtime: Option<TimeOrNow>,
        _ctime: Option<SystemTime>,
        _: Option<FileHandle>,
        _crtime: Option<SystemTime>,
        _chgtime: Option<SystemTime>,
        _bkuptime: Option<SystemTime>,
        _: Option<BsdFileFlags>,
        _kill_suid_gid: bool,
        reply: ReplyAttr,
    ) {
        if mode.or(uid).or(gid).is_some() || size.is_some_and(|size| size != self.size()) {
            reply.error(Errno::EPERM);
        } else {
            reply.attr(&VALIDITY, &self.attributes(ino));
        }
    }

    fn readdir(
        &self,
        _: &Request,
        _: INodeNo,
        _: FileHandle,
        offset: u64,
        mut reply: ReplyDirectory,
    ) {
        for (next, (ino, name)) in (1..).zip([(FOLDER, "."), (FOLDER, ".."), (FILE, FILE_NAME)]) {
            if next > offset && reply.add(ino, next, self.attributes(ino).kind, name) {
                break;
            }
        }
        reply.ok();
    }

    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        reply.statfs(self.size().div_ceil(4096), 0, 0, 2, 0, 4096, 255, 4096);
    }

    /// Direct I/O keeps the kernel from caching the bytes again. And `close` is not to wait for
    /// us, or a process that merely forks would hang with the disk.
    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _kill_suid_gid: bool, reply: ReplyOpen) {
        let flags = FopenFlags::FOPEN_DIRECT_IO
            | FopenFlags::FOPEN_PARALLEL_DIRECT_WRITES
            | FopenFlags::FOPEN_NOFLUSH;
        reply.opened(FileHandle(0), flags);
    }

    fn read(
        &self,
        _: &Request,
        _: INodeNo,
        _: FileHandle,
        offset: u64,
        length: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let request = self.request(Operation::Read, offset, length.into());
        REPLY.with_borrow_mut(|bytes| {
            bytes.reserve_exact((length as usize).saturating_sub(bytes.len()))
        });
        self.dispatch.serve(request, &[], |result| match result {
            Ok(slices) => send_data(reply, slices),
            Err(error) => reply.error(errno(error)),
        });
    }

    /// For a direct write, the kernel leaves `O_SYNC` and `O_DSYNC` to us. Both set this bit.
    fn write(
        &self,
        _: &Request,
        _: INodeNo,
        _: FileHandle,
        offset: u64,
        data: &[u8],
        _: WriteFlags,
        flags: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyWrite,
    ) {
        let mut request = self.request(Operation::Write, offset, data.len() as u64);
        request.fua = flags.0 & libc::O_DSYNC != 0;
        let length = request.length() as u32;
        if length == 0 && !data.is_empty() {
            buffers::note_filled();
            return reply.error(Errno::ENOSPC);
        }
        self.dispatch.serve(request, &data[..length as usize], move |result| match result {
            Ok(_) => reply.written(length),
            Err(error) => reply.error(errno(error)),
        });
    }

    /// This is `close`, which promises nothing.
    fn flush(&self, _: &Request, _: INodeNo, _: FileHandle, _: LockOwner, reply: ReplyEmpty) {
        reply.ok();
    }

    fn fsync(&self, _: &Request, _: INodeNo, _: FileHandle, _datasync: bool, reply: ReplyEmpty) {
        self.perform(Operation::Flush, 0, self.size(), reply);
    }

    /// A punched hole must read as zeros, as a discard need not: the loop driver zeroes this way.
    ///
    /// Before Linux 5.14, FUSE refuses `ZERO_RANGE` without asking us. The loop driver then fails
    /// its request, and `blkdev_issue_zeroout` sends ordinary writes of zeros instead.
    fn fallocate(
        &self,
        _: &Request,
        _: INodeNo,
        _: FileHandle,
        offset: u64,
        length: u64,
        mode: i32,
        reply: ReplyEmpty,
    ) {
        if mode & libc::FALLOC_FL_KEEP_SIZE == 0 && offset.saturating_add(length) > self.size() {
            return reply.error(Errno::ENOSPC);
        }
        match mode & !libc::FALLOC_FL_KEEP_SIZE {
            // Success promises that writes will find room, and a hole in the image cannot be filled
            // from here. `posix_fallocate` then writes to each block instead.
            0 => match self.seek(offset, true) {
                Ok(hole) if hole >= offset.saturating_add(length).min(self.size()) => reply.ok(),
                Ok(_) => reply.error(Errno::EOPNOTSUPP),
                Err(errno) => reply.error(errno),
            },
            mode @ (libc::FALLOC_FL_PUNCH_HOLE | libc::FALLOC_FL_ZERO_RANGE) => {
                let how = Zeroing::default().keep_allocated(mode == libc::FALLOC_FL_ZERO_RANGE);
                self.perform(Operation::Zero(how), offset, length, reply);
            }
            _ => reply.error(Errno::EOPNOTSUPP),
        }
    }

    fn lseek(
        &self,
        _: &Request,
        _: INodeNo,
        _: FileHandle,
        offset: i64,
        whence: i32,
        reply: ReplyLseek,
    ) {
        let wants_hole = whence == libc::SEEK_HOLE;
        let offset = u64::try_from(offset).ok().filter(|&offset| offset < self.size());
        match offset.ok_or(Errno::ENXIO).and_then(|offset| self.seek(offset, wants_hole)) {
            Ok(found) if wants_hole || found < self.size() => reply.offset(found as i64),
            Ok(_) => reply.error(Errno::ENXIO),
            Err(errno) => reply.error(errno),
        }
    }
}
