//! How to open a device.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use crate::workers::IoThreads;

/// Opens an image file, a block device, or the address of a remote disk.
#[derive(Clone, Debug)]
#[must_use]
pub struct OpenOptions {
    pub(crate) io: IoEngine,
    pub(crate) direct: Direct,
    pub(crate) read_only: bool,
    pub(crate) create: Option<u64>,
    pub(crate) max_alignment: usize,
    pub(crate) force_raw: bool,
    pub(crate) format: Option<ImageFormat>,
    pub(crate) allowed_backing: Vec<PathBuf>,
    pub(crate) overlay: Option<PathBuf>,
    pub(crate) snapshot: bool,
    pub(crate) trust_base: bool,
    pub(crate) retry_for: Duration,
    threads: Option<IoThreads>,
}

impl OpenOptions {
    /// For reading and writing, with io_uring and direct I/O where they can be had.
    pub fn new() -> Self {
        Self {
            io: IoEngine::Auto,
            direct: Direct::Auto,
            read_only: false,
            create: None,
            max_alignment: usize::MAX,
            force_raw: false,
            format: None,
            allowed_backing: Vec::new(),
            overlay: None,
            snapshot: false,
            trust_base: false,
            retry_for: Duration::from_secs(60),
            threads: None,
        }
    }

    /// Chooses how a file or a block device is read and written.
    pub fn io(mut self, engine: IoEngine) -> Self {
        self.io = engine;
        self
    }

    /// Chooses whether a file or a block device bypasses the kernel's page cache.
    pub fn direct(mut self, direct: Direct) -> Self {
        self.direct = direct;
        self
    }

    /// Refuses every change, and shares the device with other readers.
    pub fn read_only(mut self, read_only: bool) -> Self {
        self.read_only = read_only;
        self
    }

    /// Makes a file of `size` zeros if there is none. One that exists is opened as it is, even if it
    /// is empty.
    pub fn create(mut self, size: u64) -> Self {
        self.create = Some(size);
        self
    }

    /// The largest [alignment](BlockDevice::alignment) that the caller can keep to, such as a
    /// cache's block size. Where direct I/O needs more, [`Direct::Auto`] does without it.
    pub fn max_alignment(mut self, bytes: usize) -> Self {
        self.max_alignment = bytes;
        self
    }

    /// Takes a file as a disk's plain bytes even if it starts like a qcow2 or similar image. A
    /// guest can write such a header to its own raw disk.
    pub fn force_raw(mut self, force: bool) -> Self {
        self.force_raw = force;
        self
    }

    /// Says what format the image is in. Without this, it is taken as qcow2 if it has that header
    /// and either is named `.qcow2` or is only read. [`force_raw`](Self::force_raw) overrides it.
    pub fn format(mut self, format: ImageFormat) -> Self {
        self.format = Some(format);
        self
    }

    /// Lets images name `place`, or anything under it, as a backing file. It is a file, a folder or
    /// an address. Otherwise only plain files beside an image are followed.
    pub fn allow_backing(mut self, place: impl Into<PathBuf>) -> Self {
        self.allowed_backing.push(place.into());
        self
    }

    /// Sends all writes to the qcow2 file at `path`, which is made if it is missing. The disk that
    /// is opened, its *base*, is only read.
    pub fn overlay(mut self, path: impl Into<PathBuf>) -> Self {
        self.overlay = Some(path.into());
        self
    }

    /// Sends all writes to an overlay in `$TMPDIR` or `/var/tmp`, which is thrown away.
    pub fn snapshot(mut self, snapshot: bool) -> Self {
        self.snapshot = snapshot;
        self
    }

    /// Uses an overlay although its base seems to have moved or changed. Unless the base still holds
    /// the same bytes, the disk is then corrupt. An overlay that is opened for writing records the
    /// base as it is now, so this is needed only once.
    pub fn trust_base(mut self, trust: bool) -> Self {
        self.trust_base = trust;
        self
    }

    /// How long a read over HTTP or from S3 is tried again before it fails; by default a minute.
    pub fn retry_for(mut self, time: Duration) -> Self {
        self.retry_for = time;
        self
    }

    /// Does the I/O of a file or a qcow2 image on `threads`, instead of on threads of its own.
    pub fn threads(mut self, threads: IoThreads) -> Self {
        self.threads = Some(threads);
        self
    }

    pub(crate) fn chosen_threads(&self) -> IoThreads {
        self.threads.clone().unwrap_or_default()
    }

    pub(crate) fn chosen_format(&self) -> Option<ImageFormat> {
        if self.force_raw { Some(ImageFormat::Raw) } else { self.format }
    }
}

impl Default for OpenOptions {
    fn default() -> Self {
        Self::new()
    }
}

/// How a file or a block device is read and written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum IoEngine {
    /// io_uring where the kernel allows it, and otherwise [`Sync`](Self::Sync).
    #[default]
    Auto,
    /// io_uring, or an error.
    Uring,
    /// `preadv` and `pwritev`.
    Sync,
    /// A shared mapping, which always goes through the page cache.
    Mmap,
}

impl IoEngine {
    const NAMES: [(&str, Self); 4] =
        [("auto", Self::Auto), ("uring", Self::Uring), ("sync", Self::Sync), ("mmap", Self::Mmap)];
}

/// Whether to bypass the kernel's page cache with `O_DIRECT`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Direct {
    /// Where the file allows it.
    #[default]
    Auto,
    /// Always, or an error.
    On,
    /// Never.
    Off,
}

impl Direct {
    const NAMES: [(&str, Self); 3] = [("auto", Self::Auto), ("on", Self::On), ("off", Self::Off)];
}

/// How a disk's bytes are laid out in its image.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ImageFormat {
    /// As they are.
    Raw,
    /// In qemu's format.
    Qcow2,
}

impl ImageFormat {
    const NAMES: [(&str, Self); 2] = [("raw", Self::Raw), ("qcow2", Self::Qcow2)];
}

/// A word that names no [`IoEngine`], [`Direct`] or [`ImageFormat`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{given:?} is not one of {choices}")]
pub struct UnknownChoice {
    given: String,
    choices: String,
}

fn parse<T: Copy>(text: &str, names: &[(&str, T)]) -> Result<T, UnknownChoice> {
    let found = names.iter().find(|(name, _)| name.eq_ignore_ascii_case(text.trim()));
    found.map(|&(_, choice)| choice).ok_or_else(|| UnknownChoice {
        given: text.to_owned(),
        choices: names.iter().map(|&(name, _)| name).collect::<Vec<_>>().join(", "),
    })
}

fn show<T: PartialEq>(choice: T, names: &[(&str, T)], f: &mut fmt::Formatter<'_>) -> fmt::Result {
    f.pad(names.iter().find(|(_, named)| *named == choice).ok_or(fmt::Error)?.0)
}

impl FromStr for IoEngine {
    type Err = UnknownChoice;

    fn from_str(text: &str) -> Result<Self, UnknownChoice> {
        parse(text, &Self::NAMES)
    }
}

impl fmt::Display for IoEngine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        show(*self, &Self::NAMES, f)
    }
}

impl FromStr for Direct {
    type Err = UnknownChoice;

    fn from_str(text: &str) -> Result<Self, UnknownChoice> {
        parse(text, &Self::NAMES)
    }
}

impl fmt::Display for Direct {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        show(*self, &Self::NAMES, f)
    }
}

impl FromStr for ImageFormat {
    type Err = UnknownChoice;

    fn from_str(text: &str) -> Result<Self, UnknownChoice> {
        parse(text, &Self::NAMES)
    }
}

impl fmt::Display for ImageFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        show(*self, &Self::NAMES, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn choices_parse_in_any_case_and_a_wrong_one_lists_the_others() {
        assert_eq!("URING".parse(), Ok(IoEngine::Uring));
        assert_eq!(Direct::Off.to_string().parse(), Ok(Direct::Off));
        let error = "aio".parse::<IoEngine>().unwrap_err();
        assert_eq!(error.to_string(), r#""aio" is not one of auto, uring, sync, mmap"#);
    }
}
