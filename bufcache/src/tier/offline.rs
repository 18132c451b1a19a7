//! Looking at, draining and emptying a tier that is not in use.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::thread;
use std::time::Duration;

use bufcache_blockdev::{BlockDevice, OpenOptions};

use super::error::{TierError, TierErrorKind};
use super::file;
use super::format::{Phase, Superblock};
use super::lifecycle::{self, Setup};
use super::mark::{Mark, forget_tier};
use super::mode::TierMode;
use super::port::Port;
use super::recovery;
use super::stats::TierStats;
use super::volume::BadBlocks;
use crate::policy::PolicySpec;
use crate::signal::block_on;

/// How often a drain reports.
const REPORTING: Duration = Duration::from_millis(100);

/// What a tier holds.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TierStatus {
    /// The version of its format.
    pub version: u32,
    /// The path or address of its origin. `None` if it has been emptied.
    pub origin: Option<String>,
    /// The size of its origin, in bytes.
    pub origin_bytes: u64,
    /// The mode that it was last used in.
    pub mode: TierMode,
    /// The bytes that its log has room for.
    pub capacity_bytes: u64,
    /// The size of a block, in bytes.
    pub block_size: u64,
    /// The bytes of the origin that can be read from it.
    pub cached_bytes: u64,
    /// The bytes of its log that are yet to be drained.
    pub dirty_bytes: u64,
    /// Whether it was closed with nothing left to drain.
    pub is_drained: bool,
    /// What part of its records cannot be read, if any. Blocks are checked only as they are used.
    pub damage: Option<String>,
}

/// A tier that no cache is using. It is locked for as long as this lives.
pub struct StoredTier {
    ssd: Arc<dyn BlockDevice>,
    name: String,
    /// An error if both copies are damaged.
    superblock: Result<Superblock, TierError>,
}

impl StoredTier {
    /// Opens the tier at `path`. Fails if it is in use, or is no tier.
    pub fn open(path: impl AsRef<Path>, read_only: bool) -> Result<Self, TierError> {
        let path = std::path::absolute(&path).unwrap_or_else(|_| path.as_ref().to_owned());
        let name = path.display().to_string();
        if file::is_new(&path) {
            let why = if path.exists() { "is empty, and no SSD tier" } else { "does not exist" };
            return Err(TierError::new(TierErrorKind::NotATier, format!("{name} {why}")));
        }
        Self::on(file::open(&path, OpenOptions::new().read_only(read_only))?, name)
    }

    /// The same for a tier on any device. `name` stands for it in messages.
    pub fn on(ssd: Arc<dyn BlockDevice>, name: String) -> Result<Self, TierError> {
        let ssd = file::prompt(ssd)?;
        let port = Port::new(Arc::clone(&ssd));
        let superblock = match block_on(recovery::superblock(&port, &name), || port.reap()) {
            Ok(Some(superblock)) => Ok(superblock),
            Ok(None) => {
                let message = format!("{name} is blank, and no SSD tier yet");
                return Err(TierError::new(TierErrorKind::NotATier, message));
            }
            Err(error) if error.kind() == TierErrorKind::Damaged => Err(error),
            Err(error) => return Err(error),
        };
        Ok(Self { ssd, name, superblock })
    }

    /// Reads what the tier holds, and changes nothing.
    pub fn status(&self) -> Result<TierStatus, TierError> {
        let superblock = self.superblock()?;
        let empty = TierStatus { version: Superblock::VERSION, ..TierStatus::default() };
        if superblock.phase == Phase::Void {
            return Ok(TierStatus { is_drained: true, ..empty });
        }
        let (port, layout, policy) = (self.port(), superblock.layout, PolicySpec::default());
        let recovered = block_on(recovery::recover(&port, superblock, &policy), || port.reap())?;
        let counts = recovered.directory.map(|it| (it.live_blocks(), it.pending_entries()));
        let (live, pending) = counts.unwrap_or_default();
        Ok(TierStatus {
            origin: Some(superblock.origin_name.clone()),
            origin_bytes: superblock.origin_size,
            mode: superblock.mode,
            capacity_bytes: layout.bytes_of(layout.slots()),
            block_size: layout.block_size.into(),
            cached_bytes: layout.bytes_of(live),
            dirty_bytes: if superblock.may_be_dirty() { layout.bytes_of(pending) } else { 0 },
            is_drained: superblock.phase == Phase::Drained,
            damage: recovered.damage.map(str::to_owned),
            ..empty
        })
    }

    /// Writes the dirty data to `origin`, and calls `report` now and then meanwhile.
    ///
    /// With `force` it does so even if the origin seems to be another or to have changed, and leaves
    /// out what is damaged or cannot be written. The tier is then emptied, and the byte ranges that
    /// are known to be lost are returned. Once a forced drain has begun, the tier is refused for any
    /// other use until one has finished.
    pub fn drain(
        self,
        origin: impl BlockDevice,
        force: bool,
        mut report: impl FnMut(&TierStats),
    ) -> Result<Vec<Range<u64>>, TierError> {
        let superblock = self.superblock()?;
        if !superblock.may_be_dirty() {
            // A crash may have come between the end of a drain and the removal of the mark.
            if Mark::on(&origin)?.is_some_and(|it| it.bars_others() && it.is_known_to(superblock)) {
                forget_tier(&origin)?;
            }
            return Ok(Vec::new());
        }
        let setup = Setup {
            ssd: Arc::clone(&self.ssd),
            origin: file::prompt(Arc::new(origin))?,
            name: self.name.clone(),
            origin_name: superblock.origin_name.clone(),
            mode: superblock.mode,
            layout: superblock.layout,
            policy: PolicySpec::default(),
            force,
        };
        let volume = setup.block_on(lifecycle::open(&setup))?;
        let mut skipped = Vec::new();
        let bad_blocks = if force { BadBlocks::Skip(&mut skipped) } else { BadBlocks::Stop };
        let (alive, ended) = channel::<()>();
        thread::scope(|scope| {
            let drainer = scope.spawn(|| {
                let _alive = alive;
                volume.block_on(lifecycle::drain_and_close(&volume, bad_blocks))
            });
            report(&volume.stats());
            while ended.recv_timeout(REPORTING) == Err(RecvTimeoutError::Timeout) {
                report(&volume.stats());
            }
            drainer.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })?;
        if force {
            Self::on(self.ssd, self.name)?.discard(None)?;
        }

        skipped.sort_unstable();
        skipped.dedup();
        let bytes = |run: &[u64]| {
            let end = volume.layout.bytes_of(run[run.len() - 1] + 1);
            volume.layout.bytes_of(run[0])..end.min(volume.origin.size)
        };
        Ok(skipped.chunk_by(|a, b| a + 1 == *b).map(bytes).collect())
    }

    /// Empties the tier, dirty data and all, and removes its mark from `origin`.
    pub fn discard(self, origin: Option<&dyn BlockDevice>) -> Result<(), TierError> {
        let port = self.port();
        let stored = self.superblock.as_ref().ok().cloned();
        block_on(lifecycle::empty(&port, stored), || port.reap())
            .map_err(TierError::io(format!("write {}", self.name)))?;
        origin.map_or(Ok(()), |origin| self.unmark(origin))
    }

    /// Leaves the mark of any other tier alone.
    fn unmark(&self, origin: &dyn BlockDevice) -> Result<(), TierError> {
        let is_ours = |mark: Mark| match &self.superblock {
            Ok(superblock) => mark.is_of_tier(superblock),
            Err(_) => true,
        };
        match Mark::on(origin)?.is_some_and(is_ours) {
            true => forget_tier(origin),
            false => Ok(()),
        }
    }

    fn superblock(&self) -> Result<&Superblock, TierError> {
        self.superblock.as_ref().map_err(|error| TierError::new(error.kind(), error.to_string()))
    }

    fn port(&self) -> Port {
        Port::new(Arc::clone(&self.ssd))
    }
}

impl std::fmt::Debug for StoredTier {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("StoredTier").field("name", &self.name).finish_non_exhaustive()
    }
}
