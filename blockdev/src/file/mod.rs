//! Regular files and block devices.
//!
//! [`FileDevice`] does everything with blocking system calls. The io_uring and mmap engines wrap
//! it, take over the common transfers, and leave it whatever is unusual or has gone wrong.

mod bounce;
mod device;
mod direct;
mod format;
mod identity;
mod image;
mod lock;
mod mapped;
pub(crate) mod packed;
mod ring;
mod space;
mod sys;
mod transfer;
mod uring;

use std::path::Path;
use std::sync::Arc;

use self::device::FileDevice;
use self::direct::DirectFile;
pub(crate) use self::format::check_raw;
use self::image::Image;
pub(crate) use self::image::create;
pub use self::lock::claim_for_output;
use self::mapped::MappedDevice;
use self::uring::{Rings, UringDevice};
use crate::{BlockDevice, IoEngine, OpenError, OpenErrorKind, OpenOptions};

pub(crate) fn open(path: &Path, options: &OpenOptions) -> Result<Arc<dyn BlockDevice>, OpenError> {
    let image = Image::open(path, options)?;
    let direct = DirectFile::open(&image, options)?;
    let file = |engine| FileDevice::new(image, direct, engine);
    let unsupported = |why| OpenError::new(OpenErrorKind::Unsupported, path, why);

    let device: Arc<dyn BlockDevice> = match options.io {
        IoEngine::Sync => Arc::new(file("pread")),
        IoEngine::Mmap => Arc::new(MappedDevice::new(file("mmap")).map_err(|error| {
            unsupported(format!("cannot be mapped into memory: {error}; use --io auto"))
        })?),
        IoEngine::Auto | IoEngine::Uring => match Rings::of(&options.chosen_threads()) {
            Ok((rings, workers)) => Arc::new(UringDevice::new(file("io_uring"), rings, workers)),
            Err(error) if options.io == IoEngine::Auto => {
                tracing::info!(%error, "io_uring is not available; using pread and pwrite");
                Arc::new(file("pread"))
            }
            Err(error) => {
                return Err(unsupported(format!(
                    "cannot use io_uring, which this kernel or container refuses: {error}; \
                     use --io auto or --io sync"
                )));
            }
        },
    };
    tracing::debug!(size = device.size(), "opened {}", device.describe());
    Ok(device)
}
