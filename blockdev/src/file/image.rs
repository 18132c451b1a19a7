//! Opening a path, and refusing what cannot serve as a disk.

use std::fs::{self, File, FileType};
use std::io::{self, Seek, SeekFrom};
use std::os::unix::fs::{FileExt, FileTypeExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rustix::fs::{AtFlags, StatxFlags, statx};

use super::{format, lock, packed, sys};
use crate::{OpenError, OpenErrorKind, OpenOptions};

/// How long to wait for another user to let go. The kernel closes the files of a process that has
/// just died in the background, and udev briefly locks a disk that has changed.
const PATIENCE: Duration = Duration::from_secs(1);

/// A locked file or block device, opened for I/O through the page cache.
pub(super) struct Image {
    pub(super) path: PathBuf,
    pub(super) file: File,
    /// The logical sector size, if this is a block device.
    pub(super) sector: Option<u64>,
    pub(super) read_only: bool,
    /// The size that it ought to have now.
    length: AtomicU64,
    /// The least size that it has been seen to shrink to, or `u64::MAX`.
    least_size: AtomicU64,
    /// Held while the file's size and `length` may disagree.
    resizing: Mutex<()>,
}

/// Durably makes a file of `size` zeros, unless `path` exists.
pub(crate) fn create(path: &Path, size: u64) -> Result<(), OpenError> {
    let failed =
        |error| OpenError::new(OpenErrorKind::Io, path, format!("cannot be made: {error}"));
    let file = match File::create_new(path) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => return Ok(()),
        file => file.map_err(failed)?,
    };
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    let made = file
        .set_len(size)
        .and_then(|()| file.sync_all())
        .and_then(|()| File::open(folder.unwrap_or(Path::new(".")))?.sync_all());
    made.inspect_err(|_| drop(fs::remove_file(path))).map_err(failed)
}

impl Image {
    pub(super) fn open(path: &Path, options: &OpenOptions) -> Result<Self, OpenError> {
        let deadline = Instant::now() + PATIENCE;
        let image = loop {
            match Self::open_locked(path, options.read_only) {
                Err(error) if error.kind() == OpenErrorKind::InUse && Instant::now() < deadline => {
                    thread::sleep(Duration::from_millis(20));
                }
                result => break result?,
            }
        };
        image.check_contents(options)?;
        Ok(image)
    }

    fn open_locked(path: &Path, read_only: bool) -> Result<Self, OpenError> {
        let refused = |error| explain(path, read_only, error);
        // Opening a FIFO would block, and opening some character devices has effects.
        let file_type = fs::metadata(path).map_err(refused)?.file_type();
        check_type(path, file_type)?;
        let is_disk = file_type.is_block_device();

        let open =
            |flags| File::options().read(true).write(!read_only).custom_flags(flags).open(path);
        let mut file = open(if is_disk { libc::O_EXCL } else { 0 }).map_err(refused)?;
        if is_disk && read_only {
            // Nobody has it mounted. Keeping the claim would shut other readers out.
            file = open(0).map_err(refused)?;
        }
        if is_disk && !read_only && sys::is_write_protected(&file).map_err(refused)? {
            let why = "is a write-protected device; use --read-only";
            return Err(OpenError::new(OpenErrorKind::ReadOnly, path, why));
        }
        lock::acquire(&file, path, read_only)?;

        let size = file.seek(SeekFrom::End(0)).map_err(refused)?;
        let sector = is_disk.then(|| rustix::fs::ioctl_blksszget(&file)).transpose();
        let sector = sector.map_err(|error| OpenError::io(path, error))?.map(u64::from);
        let (length, least_size, resizing) = (size.into(), u64::MAX.into(), Mutex::default());
        Ok(Self { path: path.to_owned(), file, sector, read_only, length, least_size, resizing })
    }

    fn check_contents(&self, options: &OpenOptions) -> Result<(), OpenError> {
        let refuse = |kind, why: &str| Err(OpenError::new(kind, &self.path, why));
        let size = self.length();
        match (size, self.sector) {
            (0, Some(_)) => return refuse(OpenErrorKind::Empty, "is empty; attach a medium to it"),
            (0, None) if options.create.is_some() => return Ok(()),
            (0, None) => {
                let why = "is empty; give it a size first, for example with `truncate -s 1G`";
                return refuse(OpenErrorKind::Empty, why);
            }
            _ if options.force_raw => return Ok(()),
            _ => {}
        }
        if self.sector.is_none()
            && let Some(advice) = packed::detect(&self.file, &self.path, size)
                .map_err(|error| OpenError::io(&self.path, error))?
        {
            let why = format!("{advice} (to take its bytes as they are, use --force-raw)");
            return refuse(OpenErrorKind::NotRaw, &why);
        }
        let mut start = vec![0; size.min(4096) as usize];
        self.file.read_exact_at(&mut start, 0).map_err(|e| OpenError::io(&self.path, e))?;
        format::check_raw(&self.path, &start)
    }

    pub(super) fn length(&self) -> u64 {
        self.length.load(Acquire)
    }

    /// Lengthens or shortens a regular file.
    pub(super) fn set_length(&self, size: u64) -> io::Result<()> {
        let _resizing = self.resizing.lock();
        self.file.set_len(size).map(|()| self.length.store(size, Release))
    }

    /// Takes in what somebody else has added to the end.
    pub(super) fn refresh_length(&self) -> io::Result<u64> {
        let _resizing = self.resizing.lock();
        let size = self.true_size()?;
        self.check_whole(size)?;
        self.length.store(size, Release);
        Ok(size)
    }

    /// Fails if the image has lost its end. A write there would grow it again, and the bytes that
    /// were cut off would then read as zeros with no error.
    pub(super) fn check_size(&self) -> io::Result<()> {
        if self.present_size()? >= self.length() {
            return Ok(());
        }
        let _resizing = self.resizing.lock();
        self.check_whole(self.present_size()?)
    }

    /// Fails if the image has ever been seen without its end, which growing again does not restore.
    pub(super) fn check_never_shrank(&self) -> io::Result<()> {
        let _resizing = self.resizing.lock();
        self.check_whole(self.true_size()?.min(self.least_size.load(Relaxed)))
    }

    fn true_size(&self) -> io::Result<u64> {
        (&self.file).seek(SeekFrom::End(0))
    }

    /// As far as the kernel knows. Asking the server behind NFS or FUSE would hold up a thread that
    /// must not wait.
    fn present_size(&self) -> io::Result<u64> {
        let flags = AtFlags::EMPTY_PATH | AtFlags::STATX_DONT_SYNC;
        match self.sector.is_none().then(|| statx(&self.file, c"", flags, StatxFlags::SIZE)) {
            Some(Ok(status)) => Ok(status.stx_size),
            _ => self.true_size(),
        }
    }

    /// The caller holds `resizing`.
    fn check_whole(&self, size: u64) -> io::Result<()> {
        let length = self.length();
        if size >= length {
            return Ok(());
        }
        self.least_size.fetch_min(size, Relaxed);
        let message = format!("the image has shrunk from {length} to {size} bytes while in use");
        Err(io::Error::new(io::ErrorKind::UnexpectedEof, message))
    }
}

fn check_type(path: &Path, file_type: FileType) -> Result<(), OpenError> {
    let what = match file_type {
        _ if file_type.is_file() || file_type.is_block_device() => return Ok(()),
        _ if file_type.is_socket() => {
            let why = format!(
                "is a socket; if an NBD server listens there, pass nbd+unix:///?socket={}",
                path.display()
            );
            return Err(OpenError::new(OpenErrorKind::NotADisk, path, why));
        }
        _ if file_type.is_dir() => "a directory",
        _ if file_type.is_fifo() => "a pipe",
        _ => "a character device",
    };
    let why = format!("is {what}; pass a disk image file or a block device");
    Err(OpenError::new(OpenErrorKind::NotADisk, path, why))
}

fn explain(path: &Path, read_only: bool, error: io::Error) -> OpenError {
    let (kind, why) = match error.raw_os_error() {
        Some(libc::ENOENT | libc::ENOTDIR) => (
            OpenErrorKind::NotFound,
            "does not exist; check the path, or create an image with `truncate -s 1G`",
        ),
        Some(libc::EACCES | libc::EPERM) if !read_only && File::open(path).is_ok() => (
            OpenErrorKind::PermissionDenied,
            "cannot be written: permission denied; change its permissions, or use --read-only",
        ),
        Some(libc::EACCES | libc::EPERM) => (
            OpenErrorKind::PermissionDenied,
            "cannot be read: permission denied; change its permissions, or run as its owner",
        ),
        Some(libc::EROFS) => (
            OpenErrorKind::ReadOnly,
            "is on a read-only file system; use --read-only, or copy it elsewhere",
        ),
        Some(libc::EBUSY | libc::ETXTBSY) => (
            OpenErrorKind::InUse,
            "is in use: it is mounted, or another program holds it; unmount it or stop that program",
        ),
        _ => return OpenError::io(path, error),
    };
    OpenError::new(kind, path, why)
}
