//! Where the commands put files of their own.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use bufcache::blockdev::{OpenOptions, claim_for_output};

use crate::support::message::UsageError;

/// How a qcow2 image and an SSD tier begin.
const DISK_SIGNATURES: [&[u8]; 2] = [b"QFI\xfb", b"bufcache ssd\r\n\x1a\0"];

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

/// Opens a log for appending. A slip of the hand must not make that the image, or any disk. Nor can
/// the log become an overlay or an SSD tier while it is open.
pub(crate) fn append(path: &Path, image: &Path) -> Result<File> {
    ensure!(!is_same(path, image), not_for_output(path));
    check_output(path)?;
    let file = File::options().append(true).create(true).open(path);
    let file = file.with_context(|| format!("cannot write {}", path.display()))?;
    ensure!(!file.metadata()?.is_file() || claim_for_output(&file), not_for_output(path));
    Ok(file)
}

/// Refuses to overwrite a block device, a qcow2 image, an SSD tier, or any image that is in use.
pub(crate) fn check_output(path: &Path) -> Result<()> {
    let holds_disk = |mut file: File| {
        let mut start = [0; 16];
        !claim_for_output(&file)
            || (file.read_exact(&mut start).is_ok()
                && DISK_SIGNATURES.iter().any(|signature| start.starts_with(signature)))
    };
    let is_disk = fs::metadata(path).is_ok_and(|file| {
        file.file_type().is_block_device()
            || (file.is_file() && File::open(path).is_ok_and(holds_disk))
    });
    ensure!(!is_disk, not_for_output(path));
    Ok(())
}

fn not_for_output(path: &Path) -> UsageError {
    let path = path.display();
    UsageError(format!("{path} is a disk, not a place for a log or results; name another file"))
}

/// The image that `image` names for someone in `folder`. An address stays as it is.
pub(crate) fn image_from(folder: &Path, image: &Path) -> PathBuf {
    if OpenOptions::is_remote(image) { image.to_owned() } else { folder.join(image) }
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
