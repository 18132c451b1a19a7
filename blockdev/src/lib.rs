//! Block devices behind one trait, [`BlockDevice`]. Nothing here knows of caching.
//!
//! [`OpenOptions`] opens an image file, a disk, an NBD export, a Ceph image, or an object on the web
//! or in S3, and the disk inside any of them that is a qcow2 image.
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
//! qcow2 and the remote back ends are cargo features, all on by default: `qcow2`, `http`, `s3`,
//! `nbd`, `nbd-tls` and `rbd`.

// Which of the shared helpers are used depends on the features.
#![cfg_attr(
    not(all(feature = "nbd-tls", feature = "qcow2", feature = "rbd", feature = "s3")),
    allow(dead_code, unused_macros, unused_imports)
)]

mod aligned;
mod backend;
mod blocking;
#[cfg(feature = "qcow2")]
mod chain;
mod device;
mod error;
mod file;
mod forward;
#[cfg(feature = "http")]
mod http;
mod identity;
mod limits;
mod lru;
mod memory;
#[cfg(feature = "nbd")]
#[doc(hidden)]
pub mod nbd;
mod open;
mod options;
#[cfg(feature = "qcow2")]
mod qcow2;
#[cfg(feature = "rbd")]
mod rbd;
mod request;
#[cfg(feature = "s3")]
mod s3;
mod scheme;
mod span;
mod threaded;
mod workers;

pub use aligned::AlignedBuffer;
pub use device::{BlockDevice, Extent, Submission};
pub use error::{OpenError, OpenErrorKind};
pub use file::claim_for_output;
#[doc(hidden)]
pub use file::packed::describe_packed;
pub use identity::Identity;
pub use limits::Limits;
pub use memory::MemoryDevice;
pub use options::{Direct, ImageFormat, IoEngine, OpenOptions, UnknownChoice};
pub use request::{
    Class, Completion, ReadTarget, Request, Slices, SlicesMut, WriteSource, Zeroing,
};
pub use threaded::Threaded;
pub use workers::IoThreads;

/// What the targets in `tests/fuzz` reach. It is no part of any interface.
#[cfg(all(feature = "fuzzing", feature = "s3"))]
#[doc(hidden)]
pub mod fuzzing {
    pub use crate::http::{Url, content_range};
    pub use crate::s3::{Address as S3Address, section as profile_section};
}
