//! How to open a device.

use std::fmt;
use std::str::FromStr;

/// Opens an image file, a block device, an NBD export or a Ceph image.
#[derive(Clone, Debug)]
#[must_use]
pub struct OpenOptions {
    pub(crate) io: IoEngine,
    pub(crate) direct: Direct,
    pub(crate) read_only: bool,
    pub(crate) max_alignment: usize,
    pub(crate) force_raw: bool,
}

impl OpenOptions {
    /// For reading and writing, with io_uring and direct I/O where they can be had.
    pub fn new() -> Self {
        Self {
            io: IoEngine::Auto,
            direct: Direct::Auto,
            read_only: false,
            max_alignment: usize::MAX,
            force_raw: false,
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

/// A word that names no [`IoEngine`] or [`Direct`].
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
