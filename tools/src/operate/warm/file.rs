//! A warm file on disk. It is replaced whole or not at all, and no other kind of file ever is.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use anyhow::{Context, Result, anyhow, bail, ensure};
use bufcache::Cache;
use bufcache::blockdev::OpenOptions;

use super::format::{self, BlockList, Image, MAGIC};
use crate::support::files::digest;
use crate::support::message::UsageError;
use crate::support::{mounts, text};

/// Enough for hundreds of millions of scattered blocks.
const LONGEST_FILE: u64 = 1 << 30;

pub(crate) struct WarmFile {
    /// Absolute, and with links followed, so that a link stays one.
    path: PathBuf,
    image: Image,
}

impl WarmFile {
    /// Checks that `path` is a place for the list of `image`. Nothing is written yet.
    pub(crate) fn new(path: &Path, image: &Path, cache: &Cache) -> Result<Self> {
        let shown = path.display();
        let existing = fs::metadata(path).ok();
        let inode = |file: &fs::Metadata| (file.dev(), file.ino());
        if fs::metadata(image)
            .is_ok_and(|image| Some(inode(&image)) == existing.as_ref().map(inode))
        {
            bail!(UsageError(format!("{shown} is the image; name another file for --warm-file")));
        }
        let is_folder = path.as_os_str().as_bytes().ends_with(b"/");
        if is_folder || existing.is_some_and(|existing| !existing.is_file()) {
            bail!(UsageError(format!("{shown} is not a plain file; name one for --warm-file")));
        }

        let failure = || format!("cannot keep a warm file at {shown}");
        // A path that kept its `..` could lead through our own mount.
        let path = mounts::resolve(path).with_context(failure)?;
        let file = Self { path, image: identify(image, cache.size()) };
        tempfile::tempfile_in(file.folder()).with_context(failure)?;
        Ok(file)
    }

    fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new("/"))
    }

    /// `None` if nothing has been saved yet.
    pub(super) fn load(&self) -> Result<Option<BlockList>> {
        let shown = self.path.display();
        let Some((file, mut bytes)) = self.open()? else { return Ok(None) };
        let longest = format::longest_file(self.image.size).min(LONGEST_FILE);
        ensure!(
            file.metadata()?.len() <= longest,
            "the warm file {shown} is too long for this image: it is damaged, or of another image"
        );
        file.take(longest)
            .read_to_end(&mut bytes)
            .with_context(|| format!("cannot read {shown}"))?;
        let list =
            BlockList::decode(bytes).map_err(|flaw| anyhow!("the warm file {shown} {flaw}"))?;

        let (saved, ours) = (list.image, self.image);
        ensure!(
            saved.name == ours.name || saved.file == ours.file,
            "the warm file {shown} is of another image"
        );
        ensure!(
            saved.size == ours.size,
            "the warm file {shown} is of an image of another size, {} bytes",
            text::count(saved.size)
        );
        Ok(Some(list))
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

    pub(super) fn save(&self, block_size: u32, blocks: &[u64]) -> Result<()> {
        self.open().context("the cached blocks are not remembered")?;
        let replace = || {
            let mut new = tempfile::Builder::new().prefix(".warm-").tempfile_in(self.folder())?;
            new.write_all(&format::encode(self.image, block_size, blocks))?;
            new.as_file().sync_data()?;
            new.persist(&self.path).map(drop).map_err(|failed| failed.error)
        };
        replace().with_context(|| format!("cannot save the warm file {}", self.path.display()))
    }
}

/// A file that was cut short, or has a few wrong bytes, is still known for what it is.
fn resembles_magic(start: &[u8]) -> bool {
    let wrong = start.iter().zip(MAGIC).filter(|(found, expected)| found != expected).count();
    wrong <= start.len() / 4
}

/// Device numbers are left out, since they can change at a reboot.
fn identify(image: &Path, size: u64) -> Image {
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
