//! Where the commands put files of their own.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use crate::cli::UsageError;

/// Where scratch images go: `/var/tmp` is on a disk, which `/tmp` often is not.
pub(crate) fn scratch_folder() -> PathBuf {
    let on_disk = Path::new("/var/tmp");
    if std::env::var_os("TMPDIR").is_none() && tempfile::tempfile_in(on_disk).is_ok() {
        return on_disk.to_owned();
    }
    std::env::temp_dir()
}

/// Opens a log for appending. A slip of the hand must not make that the image, or any disk.
pub(crate) fn append(path: &Path, image: &Path) -> Result<File> {
    use std::os::unix::fs::FileTypeExt;

    if let Ok(existing) = fs::metadata(path) {
        let is_same =
            |image: fs::Metadata| (image.dev(), image.ino()) == (existing.dev(), existing.ino());
        if fs::metadata(image).is_ok_and(is_same) || existing.file_type().is_block_device() {
            bail!(UsageError(format!(
                "{} is a disk, not a place for a log; name another file",
                path.display()
            )));
        }
    }
    let file = File::options().append(true).create(true).open(path);
    file.with_context(|| format!("cannot write {}", path.display()))
}
