//! What the kernel asks of a file system with one folder and one file of fixed size.

use std::ffi::OsStr;
use std::io;
use std::time::{Duration, SystemTime};

use bufcache::blockdev::Zeroing;
use fuser::{
    BsdFileFlags, Errno, FileAttr, FileHandle, FileType, Filesystem, FopenFlags, Generation,
    INodeNo, InitFlags, KernelConfig, LockOwner, OpenFlags, ReplyAttr, ReplyData, ReplyDirectory,
    ReplyEmpty, ReplyEntry, ReplyLseek, ReplyOpen, ReplyStatfs, ReplyWrite, Request, TimeOrNow,
    WriteFlags,
};
use rustix::process::{getegid, geteuid};

use super::{Disk, LONGEST_REQUEST};
use crate::support::mounts::FILE_NAME;

const FOLDER: INodeNo = INodeNo::ROOT;
const FILE: INodeNo = INodeNo(2);

/// Nothing ever changes, so the kernel need not ask again.
const VALIDITY: Duration = Duration::from_secs(24 * 3600);

pub(super) struct DiskFs {
    disk: Disk,
    /// The requests that the kernel may send without waiting for an answer.
    in_flight: u16,
    mounted_at: SystemTime,
}

impl DiskFs {
    pub(super) fn new(disk: Disk, in_flight: u16) -> Self {
        Self { disk, in_flight, mounted_at: SystemTime::now() }
    }

    fn size(&self) -> u64 {
        self.disk.cache().size()
    }

    fn attributes(&self, ino: INodeNo) -> FileAttr {
        let (kind, perm, nlink, size) = match ino {
            FOLDER => (FileType::Directory, 0o755, 2, 0),
            _ if self.disk.cache().is_read_only() => (FileType::RegularFile, 0o400, 1, self.size()),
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
        self.disk.read(offset, length, reply);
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
        self.disk.write(offset, data, flags.0 & libc::O_DSYNC != 0, reply);
    }

    /// This is `close`, which promises nothing.
    fn flush(&self, _: &Request, _: INodeNo, _: FileHandle, _: LockOwner, reply: ReplyEmpty) {
        reply.ok();
    }

    fn fsync(&self, _: &Request, _: INodeNo, _: FileHandle, _datasync: bool, reply: ReplyEmpty) {
        self.disk.flush(reply);
    }

    /// A punched hole must read as zeros, as a discard need not: the loop driver zeroes this way.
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
            0 => match self.disk.seek(offset, true) {
                Ok(hole) if hole >= offset.saturating_add(length).min(self.size()) => reply.ok(),
                Ok(_) => reply.error(Errno::EOPNOTSUPP),
                Err(errno) => reply.error(errno),
            },
            libc::FALLOC_FL_PUNCH_HOLE => self.disk.zero(offset, length, Zeroing::default(), reply),
            libc::FALLOC_FL_ZERO_RANGE => {
                self.disk.zero(offset, length, Zeroing::default().keep_allocated(true), reply);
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
        match offset.ok_or(Errno::ENXIO).and_then(|offset| self.disk.seek(offset, wants_hole)) {
            Ok(found) if wants_hole || found < self.size() => reply.offset(found as i64),
            Ok(_) => reply.error(Errno::ENXIO),
            Err(errno) => reply.error(errno),
        }
    }
}
