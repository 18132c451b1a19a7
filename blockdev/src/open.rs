//! Opening a device: from its name to the back end that serves it.

use std::path::Path;
use std::sync::Arc;

use crate::scheme::Scheme;
use crate::{BlockDevice, OpenError, OpenOptions, file};

impl OpenOptions {
    /// Whether [`open`](Self::open) takes `path` for the address of a remote device.
    pub fn is_remote(path: impl AsRef<Path>) -> bool {
        Scheme::of(path.as_ref()).is_some()
    }

    /// Opens and locks the device at `path`, which may also be an address: `nbd://HOST/EXPORT`,
    /// `nbds://`, `nbd+unix:///EXPORT?socket=PATH`, `nbds+unix://` or `rbd:POOL/IMAGE`.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Arc<dyn BlockDevice>, OpenError> {
        let path = path.as_ref();
        match Scheme::of(path) {
            None => file::open(path, self),
            #[cfg(feature = "nbd")]
            Some(Scheme::Nbd) => crate::nbd::open(path, self),
            #[cfg(feature = "nbd-tls")]
            Some(Scheme::NbdTls) => crate::nbd::open(path, self),
            #[cfg(feature = "rbd")]
            Some(Scheme::Rbd) => crate::rbd::open(path, self),
            #[allow(unreachable_patterns, reason = "every feature may be on")]
            Some(scheme) => Err(scheme.left_out()),
        }
    }
}
