//! The file or drive that a tier lives in.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::sync::Arc;

use bufcache_blockdev::{BlockDevice, OpenOptions, Submission, Threaded};
use rustix::fs::{FallocateFlags, Mode, OFlags, fallocate};
use rustix::io::Errno;

use super::error::TierError;

/// A hold on a tier's regular file, to see whether it still has a name. Its path is not looked up
/// again, since a mount may have covered that.
pub(super) struct TierFile(File);

impl TierFile {
    pub(super) fn at(path: &Path) -> Option<Self> {
        let file =
            File::from(rustix::fs::open(path, OFlags::PATH | OFlags::CLOEXEC, Mode::empty()).ok()?);
        file.metadata().ok()?.is_file().then_some(Self(file))
    }

    pub(super) fn is_deleted(&self) -> bool {
        self.0.metadata().is_ok_and(|metadata| metadata.nlink() == 0)
    }
}

/// Whether there is no file at `path`, or an empty one.
pub(super) fn is_new(path: &Path) -> bool {
    match fs::metadata(path) {
        Ok(metadata) => metadata.is_file() && metadata.len() == 0,
        Err(error) => error.kind() == io::ErrorKind::NotFound,
    }
}

/// Opens and locks the file or drive at `path`, which is absolute.
pub(super) fn open(path: &Path, options: OpenOptions) -> Result<Arc<dyn BlockDevice>, TierError> {
    prompt(options.force_raw(true).open(path)?)
}

/// `device`, with threads in front of it if it blocks.
pub(super) fn prompt(device: Arc<dyn BlockDevice>) -> Result<Arc<dyn BlockDevice>, TierError> {
    match device.submission() {
        Submission::Prompt => Ok(device),
        _ => Ok(Arc::new(Threaded::new(device).map_err(TierError::io("start a thread"))?)),
    }
}

/// Makes a file of `size` bytes that only its owner may read, since it will hold the disk's data.
pub(super) fn create(path: &Path, size: u64) -> io::Result<()> {
    let existed = path.exists();
    let file = File::options().write(true).create(true).truncate(false).mode(0o600).open(path)?;
    file.try_lock()?;
    // Another process may have been quicker.
    if file.metadata()?.len() > 0 {
        return Ok(());
    }
    allocate(&file, size).inspect_err(|_| {
        let _ = if existed { file.set_len(0) } else { fs::remove_file(path) };
    })?;
    File::open(path.parent().unwrap_or(path))?.sync_all()
}

/// Gives another size to the file of a tier that holds nothing.
pub(super) fn resize(path: &Path, size: u64) -> io::Result<()> {
    let file = File::options().write(true).open(path)?;
    file.try_lock()?;
    let before = file.metadata()?.len();
    allocate(&file, size).inspect_err(|_| _ = file.set_len(before))
}

/// Takes the space now, so that the tier cannot run out of it later.
fn allocate(file: &File, size: u64) -> io::Result<()> {
    match fallocate(file, FallocateFlags::empty(), 0, size) {
        Ok(()) | Err(Errno::OPNOTSUPP | Errno::NOSYS) => {}
        Err(error) => return Err(error.into()),
    }
    file.set_len(size)?;
    file.sync_all()
}
