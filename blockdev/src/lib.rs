//! Block devices behind one trait, [`BlockDevice`]. Nothing here knows of caching.
//!
//! [`OpenOptions`] opens an image file, a disk, an NBD export or a Ceph image.
//! [`MemoryDevice`] keeps its bytes in memory, and
//! [`Threaded`] lets any blocking device keep many requests in flight.
//!
//! ```
//! use bufcache_blockdev::{AlignedBuffer, BlockDevice, OpenOptions};
//! use std::io::IoSliceMut;
//!
//! # let image = tempfile::NamedTempFile::new()?;
//! # std::fs::write(&image, [7; 8192])?;
//! let device = OpenOptions::new().read_only(true).open(&image)?;
//! let mut block = AlignedBuffer::zeroed(4096);
//! device.read_at(&mut [IoSliceMut::new(&mut block)], 4096)?;
//! assert_eq!(block[0], 7);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The remote back ends are cargo features, all on by default: `nbd`, `nbd-tls` and `rbd`.

// Which of the shared helpers are used depends on the features.
#![cfg_attr(
    not(all(feature = "nbd", feature = "rbd")),
    allow(dead_code, unused_macros, unused_imports)
)]

mod aligned;
mod blocking;
mod device;
mod error;
mod file;
mod forward;
mod identity;
mod limits;
mod memory;
#[cfg(feature = "nbd")]
#[doc(hidden)]
pub mod nbd;
mod open;
mod options;
#[cfg(feature = "rbd")]
mod rbd;
mod request;
mod scheme;
mod span;
mod threaded;
mod workers;

pub use aligned::AlignedBuffer;
pub use device::{BlockDevice, Extent, Submission};
pub use error::{OpenError, OpenErrorKind};
pub use identity::Identity;
pub use limits::Limits;
pub use memory::MemoryDevice;
pub use options::{Direct, IoEngine, OpenOptions, UnknownChoice};
pub use request::{
    Class, Completion, ReadTarget, Request, Slices, SlicesMut, WriteSource, Zeroing,
};
pub use threaded::Threaded;
