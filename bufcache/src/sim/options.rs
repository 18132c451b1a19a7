//! The parts of a cache around its policy.

use crate::settings::Settings;
use crate::tier::TierModel;
use crate::{Prefetch, WriteMode};

/// What makes a [`Simulator`](super::Simulator) one of the whole cache. The fields mean what the
/// [`Builder`](crate::Builder)'s methods do, and the same code decides.
///
/// The disk answers at once, and no change grows old. The [report](super::Report)'s `disk_reads`
/// and `write_backs` are then those of the disk, below any SSD tier. End with a flush to count all.
///
/// ```
/// use bufcache::sim::{Event, Options, Simulator};
///
/// let mut options = Options::default();
/// options.prefetch = bufcache::Prefetch::Sequential;
/// let mut cache = Simulator::new(&"lru".parse()?, 50)?.options(&options)?;
/// cache.feed(&(0..1000).map(Event::read).collect::<Vec<_>>());
/// assert_eq!((cache.report().hits, cache.report().waiting_reads), (0, 4));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// In bytes; 4 KiB by default.
    pub block_size: usize,
    /// Off by default.
    pub prefetch: Prefetch,
    /// In bytes, if not the live cache's default.
    pub readahead: Option<u64>,
    /// Back by default.
    pub write_mode: WriteMode,
    /// The bytes of an SSD tier in `through` mode, if there is one.
    pub ssd_size: Option<u64>,
    /// The first block past the disk, where prefetching stops; by default there is none.
    pub disk_end: u64,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            block_size: 4096,
            prefetch: Prefetch::Off,
            readahead: None,
            write_mode: WriteMode::Back,
            ssd_size: None,
            disk_end: u64::MAX,
        }
    }
}

impl Options {
    /// Says why a live cache would refuse these.
    pub fn check(&self) -> crate::Result<()> {
        self.settings(1).check_requests()?;
        Ok(self.ssd_size.map_or(Ok(()), |size| TierModel::check(size, self.block_size))?)
    }

    /// A cache that is larger than any machine gets the history of one that is merely huge.
    pub(super) fn settings(&self, capacity: u32) -> Settings {
        Settings {
            capacity: u64::from(capacity).saturating_mul(self.block_size as u64).min(64 << 30),
            block_size: self.block_size,
            prefetch: Some(self.prefetch),
            readahead: self.readahead,
            ..Settings::default()
        }
    }
}
