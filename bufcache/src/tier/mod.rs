//! A persistent cache on a local SSD, between the cache in memory and a slow disk, the *origin*.
//!
//! ```
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! # let (image, ssd) = (folder.path().join("disk.img"), folder.path().join("disk.tier"));
//! # std::fs::File::create(&image)?.set_len(1 << 20)?;
//! use bufcache::tier::{TierMode, TierOptions};
//!
//! let tier = TierOptions::new(&ssd).size(64 << 20).mode(TierMode::Ordered);
//! let cache = bufcache::Cache::builder().ssd(tier).open(&image)?;
//! cache.write_at(b"hello", 0)?;
//! cache.flush()?; // durable on the SSD
//! cache.close()?; // and now on the origin
//! # Ok(())
//! # }
//! ```
//!
//! A [`Tier`] is a block device over two others. All that enters it is appended to one log on the
//! SSD, so writes there are sequential, and a flush is one append and one sync. Every block and
//! every record has a checksum. What it holds survives a crash, and wrong bytes are never served.

// From the bottom up:
//
// - `format` is what is stored, and `directory` decides. Neither does I/O.
// - `store` carries that out on the SSD, for all disks. `volume` is one disk, with its origin. It
//   states the rules that keep the data safe.
// - `recovery`, `naming`, `origin` and `mark` find out what can be trusted. `lifecycle` acts on that
//   for the whole tier, and `attachment`, `detachment` and `resize` for one disk.
// - `background` has the threads and the timing, and `requests` turns bytes into blocks.
// - `model` carries the directory's decisions out with no devices, for the simulator.
// - `device`, `options`, `shared` and `offline` are the faces.

#![forbid(unsafe_code)]

mod attachment;
mod background;
mod detachment;
mod device;
mod directory;
mod error;
mod executor;
mod file;
mod format;
mod lifecycle;
mod mark;
mod mode;
mod model;
mod naming;
mod offline;
mod options;
mod origin;
mod port;
mod recovery;
mod requests;
mod resize;
mod running;
mod shared;
mod stats;
mod store;
mod task;
#[cfg(all(test, not(feature = "shuttle")))]
mod tests;
mod volume;

pub use device::Tier;
pub use error::{TierError, TierErrorKind};
pub use mark::{forget_tier, use_without_tier};
pub use mode::TierMode;
pub(crate) use model::TierModel;
pub use offline::{DiskStatus, StoredTier, TierStatus};
pub use options::TierOptions;
pub(crate) use shared::{Membership, SharedTier};
pub use stats::TierStats;
