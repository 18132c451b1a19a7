//! Where the commands put files of their own.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use bufcache::blockdev::OpenOptions;

use crate::support::message::UsageError;

/// Where scratch images go: `/var/tmp` is on a disk, which `/tmp` often is not.
pub(crate) fn scratch_folder() -> PathBuf {
    let on_disk = Path::new("/var/tmp");
    if std::env::var_os("TMPDIR").is_none() && tempfile::tempfile_in(on_disk).is_ok() {
        return on_disk.to_owned();
    }
    std::env::temp_dir()
}

/// Whether both paths lead to one file.
pub(crate) fn is_same(one: &Path, other: &Path) -> bool {
    let identity = |path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
    identity(one).is_some_and(|file| Some(file) == identity(other))
}

/// Opens a log for appending. A slip of the hand must not make that the image, or any disk.
pub(crate) fn append(path: &Path, image: &Path) -> Result<File> {
    use std::os::unix::fs::FileTypeExt;

    let is_device = fs::metadata(path).is_ok_and(|file| file.file_type().is_block_device());
    if is_device || is_same(path, image) {
        let path = path.display();
        bail!(UsageError(format!("{path} is a disk, not a place for a log; name another file")));
    }
    let file = File::options().append(true).create(true).open(path);
    file.with_context(|| format!("cannot write {}", path.display()))
}

/// An image's name for messages, without the parts of an address that may be secret.
pub(crate) fn name_of(image: &Path) -> String {
    OpenOptions::public_name(image).display().to_string()
}

/// FNV-1a, which is the same in every release, as the standard library's hashes are not.
pub(crate) fn digest(name: &[u8]) -> u64 {
    let step = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    name.iter().fold(0xcbf2_9ce4_8422_2325, step)
}
