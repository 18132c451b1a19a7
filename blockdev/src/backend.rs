//! Opens the bytes that a path or an address stands for, whatever format they are in.

use std::io::IoSliceMut;
use std::path::Path;
use std::sync::Arc;

use crate::scheme::Scheme;
use crate::{BlockDevice, OpenError, OpenErrorKind, OpenOptions, file};

pub(crate) fn open(path: &Path, options: &OpenOptions) -> Result<Arc<dyn BlockDevice>, OpenError> {
    match Scheme::of(path) {
        None => file::open(path, options),
        #[cfg(feature = "nbd")]
        Some(Scheme::Nbd) => crate::nbd::open(path, options),
        #[cfg(feature = "nbd-tls")]
        Some(Scheme::NbdTls) => crate::nbd::open(path, options),
        #[cfg(feature = "rbd")]
        Some(Scheme::Rbd) => crate::rbd::open(path, options),
        #[cfg(feature = "http")]
        Some(Scheme::Http) => crate::http::open(path, options),
        #[cfg(feature = "s3")]
        Some(Scheme::S3) => crate::s3::open(path, options),
        #[allow(unreachable_patterns, reason = "every feature may be on")]
        Some(scheme) => Err(scheme.left_out()),
    }
}

/// Refuses a published object that is not a disk's plain bytes. A file is checked as it is opened.
pub(crate) fn check_raw(object: &dyn BlockDevice, name: &Path) -> Result<(), OpenError> {
    let mut start = vec![0; object.size().min(4096) as usize];
    object
        .read_at(&mut [IoSliceMut::new(&mut start)], 0)
        .map_err(|error| OpenError::io(name, error))?;
    // A raw disk may begin with an archive, but it has whole sectors.
    if !object.size().is_multiple_of(512)
        && let Some(advice) = file::packed::describe_packed(&start)
    {
        let why = format!("{advice}, after downloading it (or use --force-raw)");
        return Err(OpenError::new(OpenErrorKind::NotRaw, name, why));
    }
    file::check_raw(name, &start)
}
