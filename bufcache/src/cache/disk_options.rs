//! The settings of one disk.

use std::fmt;
use std::sync::Arc;

use bufcache_blockdev::OpenOptions;

use crate::settings::Quota;
use crate::{Hooks, WriteMode};

/// What may differ between the disks of a [`Pool`](crate::Pool). They are checked when the disk is
/// opened.
#[derive(Clone, Default)]
#[must_use]
pub struct DiskOptions {
    pub(super) name: Option<String>,
    pub(super) write_mode: WriteMode,
    pub(super) is_read_only: bool,
    pub(super) open: OpenOptions,
    pub(super) create: Option<u64>,
    pub(super) memory: Quota,
    pub(super) ssd: Quota,
    pub(super) hooks: Option<Arc<dyn Hooks>>,
}

impl DiskOptions {
    /// For reading and writing, in write-back mode, with no reserved share and no ceiling.
    pub fn new() -> Self {
        Self::default()
    }

    /// What the SSD tier knows the disk by, from one start to the next, besides its path. A device
    /// that is attached with no path needs one, unless it is a file.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// When writes reach the device; [`WriteMode::Back`] by default.
    pub fn write_mode(mut self, mode: WriteMode) -> Self {
        self.write_mode = mode;
        self
    }

    /// Refuses every change, and opens an image for reading only.
    pub fn read_only(mut self, is_read_only: bool) -> Self {
        self.is_read_only = is_read_only;
        self
    }

    /// How a path is opened. The cache still decides the alignment, the threads, and whether it is
    /// read-only.
    pub fn open_options(mut self, options: OpenOptions) -> Self {
        self.open = options;
        self
    }

    /// Makes a file of `size` zeros if there is none. One that exists is opened as it is.
    pub fn create(mut self, size: u64) -> Self {
        self.create = Some(size);
        self
    }

    /// Memory that other disks cannot take from this one, once it has filled it. Until then they may
    /// use it. The disks of a pool can reserve up to 90% of it.
    pub fn reserved(mut self, bytes: u64) -> Self {
        self.memory.reserved = bytes;
        self
    }

    /// The most memory that the policy keeps for this disk.
    pub fn ceiling(mut self, bytes: u64) -> Self {
        self.memory.ceiling = Some(bytes);
        self
    }

    /// As [`reserved`](Self::reserved), on the SSD tier. Up to half of that can be reserved.
    pub fn ssd_reserved(mut self, bytes: u64) -> Self {
        self.ssd.reserved = bytes;
        self
    }

    /// As [`ceiling`](Self::ceiling), on the SSD tier; at least 1 MiB.
    pub fn ssd_ceiling(mut self, bytes: u64) -> Self {
        self.ssd.ceiling = Some(bytes);
        self
    }

    /// A storage engine's log and checksums.
    pub fn hooks(mut self, hooks: impl Hooks) -> Self {
        self.hooks = Some(Arc::new(hooks));
        self
    }
}

impl fmt::Debug for DiskOptions {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("DiskOptions")
            .field("write_mode", &self.write_mode)
            .field("read_only", &self.is_read_only)
            .field("open", &self.open)
            .finish_non_exhaustive()
    }
}
