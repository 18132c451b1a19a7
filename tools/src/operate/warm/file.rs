//! A warm file on disk. It is replaced whole or not at all, and no other kind of file ever is.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use anyhow::{Context, Result, anyhow, bail, ensure};
use bufcache::blockdev::OpenOptions;

use super::format::{self, BlockList, CHECKSUM, Flaw, Image, MAGIC};
use crate::support::files::digest;
use crate::support::message::UsageError;
use crate::support::mounts;

/// Enough for hundreds of millions of scattered blocks.
const LONGEST_FILE: u64 = 1 << 30;

pub(super) struct WarmFile {
    /// Absolute, and with links followed, so that a link stays one.
    pub(super) path: PathBuf,
}

impl WarmFile {
    /// Checks that `path` is a place for a warm file. Nothing is written yet.
    pub(super) fn new(path: &Path) -> Result<Self> {
        let shown = path.display();
        let is_folder = path.as_os_str().as_bytes().ends_with(b"/");
        if is_folder || fs::metadata(path).is_ok_and(|existing| !existing.is_file()) {
            bail!(UsageError(format!("{shown} is not a plain file; name one for --warm-file")));
        }

        let failure = || format!("cannot keep a warm file at {shown}");
        // A path that kept its `..` could lead through our own mount.
        let file = Self { path: mounts::resolve(path).with_context(failure)? };
        tempfile::tempfile_in(file.folder()).with_context(failure)?;
        Ok(file)
    }

    pub(super) fn check_is_not(&self, image: &Path) -> Result<(), UsageError> {
        let inode = |path: &Path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
        if inode(image).is_some_and(|image| Some(image) == inode(&self.path)) {
            let shown = self.path.display();
            return Err(UsageError(format!(
                "{shown} is the image; name another file for --warm-file"
            )));
        }
        Ok(())
    }

    fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new("/"))
    }

    /// No lists if nothing has been saved yet.
    pub(super) fn load(&self) -> Result<Vec<BlockList>> {
        let shown = self.path.display();
        let Some((file, mut bytes)) = self.open()? else { return Ok(Vec::new()) };
        let length = file.metadata()?.len();
        ensure!(length <= LONGEST_FILE, "the warm file {shown} is too long: it is damaged");
        let unreadable = || format!("cannot read {shown}");
        ensure!(
            is_intact(&file, length).with_context(unreadable)?,
            "the warm file {shown} {}",
            Flaw::Damaged
        );
        file.take(length).read_to_end(&mut bytes).with_context(unreadable)?;
        format::decode(&bytes).map_err(|flaw| anyhow!("the warm file {shown} {flaw}"))
    }

    /// The file and its first bytes, if there is one. It fails unless that was once a warm file.
    fn open(&self) -> Result<Option<(File, Vec<u8>)>> {
        let shown = self.path.display();
        let read_start = || {
            let (file, mut start) = (File::open(&self.path)?, Vec::new());
            (&file).take(MAGIC.len() as u64).read_to_end(&mut start)?;
            io::Result::Ok((file, start))
        };
        match read_start() {
            Ok((file, start)) if resembles_magic(&start) => Ok(Some((file, start))),
            Ok(_) => bail!(
                "{shown} is not a warm file, or is damaged beyond recognition, so it is left as it \
                 is; remove it or name another"
            ),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error).with_context(|| format!("cannot read the warm file {shown}")),
        }
    }

    pub(super) fn save(&self, bytes: &[u8]) -> Result<()> {
        self.open().context("the cached blocks are not remembered")?;
        let replace = || {
            let mut new = tempfile::Builder::new().prefix(".warm-").tempfile_in(self.folder())?;
            new.write_all(bytes)?;
            new.as_file().sync_data()?;
            new.persist(&self.path).map(drop).map_err(|failed| failed.error)
        };
        replace().with_context(|| format!("cannot save the warm file {}", self.path.display()))
    }
}

/// Checks the checksum a piece at a time, so that a long file of nonsense takes no memory.
fn is_intact(file: &File, length: u64) -> io::Result<bool> {
    let Some(end) = length.checked_sub(CHECKSUM as u64) else { return Ok(false) };
    let (mut hasher, mut buffer) = (crc32fast::Hasher::new(), vec![0; 64 << 10]);
    for offset in (0..end).step_by(buffer.len()) {
        buffer.truncate((end - offset) as usize);
        file.read_exact_at(&mut buffer, offset)?;
        hasher.update(&buffer);
    }
    let mut checksum = [0; CHECKSUM];
    file.read_exact_at(&mut checksum, end)?;
    Ok(hasher.finalize() == u32::from_le_bytes(checksum))
}

/// A file that was cut short, or has a few wrong bytes, is still known for what it is.
fn resembles_magic(start: &[u8]) -> bool {
    let wrong = start.iter().zip(MAGIC).filter(|(found, expected)| found != expected).count();
    wrong <= start.len() / 4
}

/// Device numbers are left out, since they can change at a reboot.
pub(super) fn identify(image: &Path, size: u64) -> Image {
    // A URL may be signed afresh each time. Warm files hold the digests of other addresses in full.
    let scheme = image.to_str().and_then(|it| it.split_once("://")).unwrap_or_default().0;
    let is_url = ["http", "https", "s3"].iter().any(|it| scheme.eq_ignore_ascii_case(it));
    let image = &if is_url { OpenOptions::public_name(image) } else { image.to_owned() };
    let of_path = |path: &Path| digest(path.as_os_str().as_bytes());
    let name = of_path(image.canonicalize().as_deref().unwrap_or(image));
    let file = match fs::metadata(image) {
        Ok(file) if file.is_file() => {
            let birth = file.created().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
            let birth = birth.unwrap_or_default().as_nanos() as u64;
            digest([file.ino(), birth].map(u64::to_le_bytes).as_flattened())
        }
        // A link such as /dev/disk/by-id/... outlasts the name of the disk that it leads to.
        _ => of_path(image),
    };
    Image { size, name, file }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_is_known_without_its_secrets_and_another_address_in_full() {
        for (address, known_as) in [
            ("https://me:pw@host/disk?sig=1", "https://host/disk"),
            ("s3://bucket/disk?profile=mine", "s3://bucket/disk"),
            ("nbd+unix:///?socket=a", "nbd+unix:///?socket=a"),
            ("rbd:pool/disk:id=me", "rbd:pool/disk:id=me"),
        ] {
            let (image, expected) = (identify(Path::new(address), 1), digest(known_as.as_bytes()));
            assert_eq!((image.name, image.file), (expected, expected), "{address}");
        }
    }
}
