//! Tells the address of a remote device from the path of a file, whichever features are on.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use crate::{OpenError, OpenErrorKind};

/// The back end that an address is meant for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scheme {
    Nbd,
    NbdTls,
    Rbd,
}

impl Scheme {
    /// The scheme of `path`, if it is meant as an address, even as one that is malformed.
    pub(crate) fn of(path: &Path) -> Option<Self> {
        let text = String::from_utf8_lossy(path.as_os_str().as_bytes());
        let (scheme, _) = text.split_once(':').filter(|(scheme, _)| !scheme.contains('/'))?;
        match scheme.to_ascii_lowercase().split('+').next() {
            Some("nbd") => Some(Self::Nbd),
            Some("nbds") => Some(Self::NbdTls),
            _ => (scheme == "rbd").then_some(Self::Rbd),
        }
    }

    /// The error for an address whose back end was not compiled. It leaves the address out, since
    /// that may hold a secret.
    pub(crate) fn left_out(self) -> OpenError {
        let (name, feature) = match self {
            Self::Nbd => ("an nbd:// address", "nbd"),
            Self::NbdTls => ("an nbds:// address", "nbd-tls"),
            Self::Rbd => ("an rbd: address", "rbd"),
        };
        let why =
            format!("needs the cargo feature `{feature}`, which this program was built without");
        OpenError::new(OpenErrorKind::Unsupported, Path::new(name), why)
    }
}
