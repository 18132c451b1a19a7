//! Decides whether a file is a raw disk or a qcow2 image.
//!
//! Whoever can write to a raw disk can give it a qcow2 header. So the header decides only for a disk
//! that is just being read, and is then not believed about backing files.

use std::path::Path;
use std::sync::Arc;

use crate::qcow2::{MAGIC, read_bytes};
use crate::scheme::{Scheme, public_name};
use crate::{BlockDevice, ImageFormat, OpenError, OpenErrorKind, OpenOptions, backend};

const EXTENSIONS: [&str; 3] = ["qcow2", "qcow", "qc2"];

/// What a container holds, and how we know.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Raw,
    /// By the user's word or its name.
    Qcow2,
    /// Only by its header.
    GuessedQcow2,
}

pub(super) fn open_container(
    path: &Path,
    options: &OpenOptions,
) -> Result<(Arc<dyn BlockDevice>, Verdict), OpenError> {
    let unchecked = || backend::open(path, &options.clone().force_raw(true));
    match options.chosen_format() {
        Some(ImageFormat::Raw) => return Ok((unchecked()?, Verdict::Raw)),
        Some(ImageFormat::Qcow2) => return Ok((unchecked()?, Verdict::Qcow2)),
        None => {}
    }
    let name = public_name(path);
    let (container, refusal) = match Scheme::of(path) {
        None => match backend::open(path, options) {
            Err(error) if error.kind() == OpenErrorKind::NotRaw => (unchecked()?, error),
            other => return Ok((other?, Verdict::Raw)),
        },
        Some(Scheme::Http | Scheme::S3) => {
            let container = unchecked()?;
            match backend::check_raw(&*container, &name) {
                Err(error) => (container, error),
                Ok(()) => return Ok((container, Verdict::Raw)),
            }
        }
        // These servers export a disk, whatever they keep it in.
        Some(Scheme::Nbd | Scheme::NbdTls | Scheme::Rbd) => {
            return Ok((unchecked()?, Verdict::Raw));
        }
    };

    let start = read_bytes(&*container, 0, 8).map_err(|error| OpenError::io(&name, error))?;
    if start.strip_prefix(MAGIC).is_none_or(|version| version == [0, 0, 0, 1]) {
        return Err(refusal);
    }
    if name
        .extension()
        .is_some_and(|it| EXTENSIONS.iter().any(|known| it.eq_ignore_ascii_case(known)))
    {
        Ok((container, Verdict::Qcow2))
    } else if options.read_only {
        Ok((container, Verdict::GuessedQcow2))
    } else {
        let why = "looks like a qcow2 image, but is not named .qcow2, and a guest can write such a \
                   header to a raw disk; if it is an image, use --image-format qcow2 or qemu-nbd, \
                   and if it is a raw disk, --force-raw";
        Err(OpenError::new(OpenErrorKind::NotRaw, &name, why))
    }
}
