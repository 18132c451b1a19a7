//! The record by which an overlay notices that its base has changed.
//!
//! It is a stored format. Version 1 is the text `1 `, and then 16 hexadecimal digits: the 64-bit
//! FNV-1a hash of the state of each image in the base's chain, from the bottom up. The state of an
//! image at a URL includes the digest of the query that picks it, which its stored name lacks.

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::{fs, io};

use crate::qcow2::read_bytes;
use crate::scheme::Scheme;
use crate::{BlockDevice, OpenError, OpenErrorKind};

const VERSION: &str = "1 ";

/// A disk that cannot tell its state is judged by this much of its start, where a file system notes
/// when it was last mounted.
const SAMPLE: u64 = 1 << 20;

/// A hash of the state of an image and of those below it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Fingerprint(u64);

impl Fingerprint {
    pub(super) const NOTHING: Self = Self(0xcbf2_9ce4_8422_2325);

    /// Adds the container that was opened from `path`.
    pub(super) fn with(self, path: &Path, container: &dyn BlockDevice) -> io::Result<Self> {
        let state = match Scheme::of(path).is_none().then(|| fs::metadata(path)).transpose()? {
            // Unlike its identity, this survives `cp -p`, `mv` and `chmod`.
            Some(file) if file.is_file() => {
                format!("{}.{:09}", file.mtime(), file.mtime_nsec()).into_bytes()
            }
            _ => match container.identity()?.stamp {
                Some(stamp) => stamp.into_bytes(),
                None => read_bytes(container, 0, SAMPLE)?,
            },
        };
        let id =
            if Scheme::of(path) == Some(Scheme::Http) { container.identity()?.id } else { None };
        let query = id.as_deref().and_then(|id| id.split_once(' ')).map_or("", |(_, query)| query);
        let bytes = container.size().to_be_bytes().into_iter().chain(state).chain(query.bytes());
        Ok(Self(
            bytes.fold(self.0, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)),
        ))
    }

    pub(super) fn record(self) -> Vec<u8> {
        format!("{VERSION}{:016x}", self.0).into_bytes()
    }

    /// Refuses `overlay` if its record is that of another base.
    pub(super) fn check(self, overlay: &Path, record: &[u8]) -> Result<(), OpenError> {
        if !record.starts_with(VERSION.as_bytes()) {
            let why = "was made by a newer bufcache; use that, or skip its check with --trust-base";
            return Err(OpenError::new(OpenErrorKind::Unsupported, overlay, why));
        }
        if record != self.record() {
            let why = "is an overlay whose base has changed since it was made, so the two no longer \
                       make one disk; restore the base, or start a new overlay (if the base still \
                       holds the same bytes, use --trust-base)";
            return Err(OpenError::new(OpenErrorKind::BaseChanged, overlay, why));
        }
        Ok(())
    }
}
