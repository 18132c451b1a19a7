//! A userspace block cache with pluggable replacement policies, and their simulator.
//!
//! ```
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! # let image = folder.path().join("disk.img");
//! # std::fs::File::create(&image)?.set_len(1 << 20)?;
//! let cache = bufcache::Cache::builder()
//!     .capacity(256 << 20)
//!     .policy("lirs".parse()?)
//!     .open(&image)?;
//!
//! cache.write_at(b"hello", 7 * 4096)?;
//! let block = cache.read_block(7)?; // pinned, not copied
//! assert!(block.starts_with(b"hello"));
//!
//! cache.flush()?; // durable when it returns
//! assert_eq!(cache.stats().hits, 1);
//! cache.close()?;
//! # Ok(())
//! # }
//! ```
//!
//! [`AsyncCache`] is the same cache for async code, and a [`Pool`] serves many disks from one
//! memory. [`sim`] runs the same policies without I/O. A
//! policy of your own implements [`policy::Policy`], and a device [`blockdev::BlockDevice`].

mod cache;
mod clock;
mod cpu;
mod dispatch;
mod engine;
mod error;
mod latency;
mod memory;
pub mod policy;
mod prefetch;
mod primitives;
mod settings;
mod signal;
pub mod sim;
mod stats;
mod table;
pub mod tier;
mod write_mode;
mod writeback;

pub use bufcache_blockdev as blockdev;
#[cfg(feature = "tokio")]
pub use cache::AsyncCursor;
pub use cache::{
    AsyncCache, Block, BlockMut, Builder, Cache, Cursor, DiskOptions, IoOptions, OwnedBlock, Pool,
    PoolBuilder,
};
pub use engine::{Advice, CurvePoint};
pub use error::{Error, Result};
pub use latency::Latency;
pub use prefetch::Prefetch;
pub use stats::Stats;
pub use write_mode::WriteMode;
pub use writeback::Hooks;

/// The README's example is compiled as a test.
#[cfg(doctest)]
#[doc = include_str!(concat!("../", env!("CARGO_PKG_README")))]
struct Readme;

/// So are those of the manual's page on the library.
#[cfg(doctest)]
#[doc = include_str!("../../docs/library.md")]
struct Guide;
