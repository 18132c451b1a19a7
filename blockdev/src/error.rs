//! Why a device could not be opened.

use std::io;
use std::path::Path;

/// A device could not be opened, and nothing was changed. The message names the device, the cause
/// and the way out.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct OpenError {
    kind: OpenErrorKind,
    message: String,
}

/// The cause of an [`OpenError`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum OpenErrorKind {
    /// There is no such file, export or image.
    NotFound,
    /// This user may not open it.
    PermissionDenied,
    /// It is neither a regular file nor a block device.
    NotADisk,
    /// Its size is zero.
    Empty,
    /// Another program uses it.
    InUse,
    /// It is an image in a format such as qcow2, not the disk's plain bytes.
    NotRaw,
    /// It can only be opened read-only.
    ReadOnly,
    /// What the options ask for cannot be had here.
    Unsupported,
    /// The address of a remote device is malformed.
    InvalidAddress,
    /// The system or the server reported some other failure.
    Io,
    /// The image's header or tables make no sense.
    Damaged,
    /// An overlay was made on another base, or on an earlier state of this one.
    BaseChanged,
}

impl OpenError {
    /// An error whose message is `name` followed by `predicate`, such as "is empty".
    pub(crate) fn new(kind: OpenErrorKind, name: &Path, predicate: impl AsRef<str>) -> Self {
        Self { kind, message: printable(&format!("{} {}", name.display(), predicate.as_ref())) }
    }

    pub(crate) fn io(name: &Path, error: impl Into<io::Error>) -> Self {
        Self::new(OpenErrorKind::Io, name, format!("cannot be opened: {}", error.into()))
    }

    /// As [`io`](Self::io), for an error of this crate's own, whose kind tells the cause.
    pub(crate) fn caused_by(name: &Path, error: &io::Error) -> Self {
        let kind = match error.kind() {
            io::ErrorKind::NotFound => OpenErrorKind::NotFound,
            io::ErrorKind::PermissionDenied => OpenErrorKind::PermissionDenied,
            io::ErrorKind::ReadOnlyFilesystem => OpenErrorKind::ReadOnly,
            io::ErrorKind::Unsupported => OpenErrorKind::Unsupported,
            io::ErrorKind::InvalidData => OpenErrorKind::Damaged,
            _ => OpenErrorKind::Io,
        };
        Self::new(kind, name, format!("cannot be opened: {error}"))
    }

    /// `what` needs code that was not compiled.
    pub(crate) fn left_out(what: &str, feature: &str) -> Self {
        let why =
            format!("needs the cargo feature `{feature}`, which this program was built without");
        Self::new(OpenErrorKind::Unsupported, Path::new(what), why)
    }

    /// The cause, for programs.
    pub fn kind(&self) -> OpenErrorKind {
        self.kind
    }
}

impl From<OpenError> for io::Error {
    fn from(error: OpenError) -> Self {
        let kind = match error.kind {
            OpenErrorKind::NotFound => io::ErrorKind::NotFound,
            OpenErrorKind::PermissionDenied => io::ErrorKind::PermissionDenied,
            OpenErrorKind::NotADisk | OpenErrorKind::InvalidAddress => io::ErrorKind::InvalidInput,
            OpenErrorKind::Empty
            | OpenErrorKind::NotRaw
            | OpenErrorKind::Damaged
            | OpenErrorKind::BaseChanged => io::ErrorKind::InvalidData,
            OpenErrorKind::InUse => io::ErrorKind::ResourceBusy,
            OpenErrorKind::ReadOnly => io::ErrorKind::ReadOnlyFilesystem,
            OpenErrorKind::Unsupported => io::ErrorKind::Unsupported,
            OpenErrorKind::Io => io::ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}

/// Escapes control characters, since file names and servers' messages end up on terminals.
pub(crate) fn printable(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() {
            safe.extend(character.escape_default());
        } else {
            safe.push(character);
        }
    }
    safe
}
