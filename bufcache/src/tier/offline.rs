//! Looking at, draining and emptying a tier that is not in use.

use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::thread;
use std::time::Duration;

use bufcache_blockdev::{BlockDevice, OpenOptions};

use super::attachment::{Choice, Joining};
use super::detachment::drain_and_close;
use super::error::{TierError, TierErrorKind};
use super::file;
use super::format::{DiskPhase, Label, Phase, Superblock};
use super::lifecycle::{self, Setup};
use super::mark::{Mark, forget_tier};
use super::mode::TierMode;
use super::naming::Clues;
use super::origin::digest;
use super::port::{Port, Via};
use super::recovery;
use super::stats::TierStats;
use super::store::{Table, write_superblock};
use super::volume::{BadBlocks, Volume};
use crate::policy::{DiskId, PolicySpec};
use crate::signal::block_on;

/// How often a drain reports.
const REPORTING: Duration = Duration::from_millis(100);

/// What a tier holds.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TierStatus {
    /// The version of its format.
    pub version: u32,
    /// The mode that it was last used in.
    pub mode: TierMode,
    /// The bytes that its log has room for.
    pub capacity_bytes: u64,
    /// The size of a block, in bytes.
    pub block_size: u64,
    /// The bytes of its origins that can be read from it.
    pub cached_bytes: u64,
    /// The bytes of its log that are yet to be drained.
    pub dirty_bytes: u64,
    /// Whether no disk can have dirty data, even if the tier is damaged.
    pub is_drained: bool,
    /// What part of its records cannot be read, if any. Blocks are checked only as they are used.
    pub damage: Option<String>,
    /// The disks that it knows.
    pub disks: Vec<DiskStatus>,
}

/// What a tier holds of one disk.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct DiskStatus {
    /// Its name in a pool. It may be empty.
    pub name: String,
    /// The path or address of its origin.
    pub origin: String,
    /// The size of its origin, in bytes.
    pub origin_bytes: u64,
    /// The mode that it was last used in.
    pub mode: TierMode,
    /// The bytes of the origin that can be read from the tier.
    pub cached_bytes: u64,
    /// The bytes that are yet to be drained.
    pub dirty_bytes: u64,
    /// Whether it was closed with nothing left to drain.
    pub is_drained: bool,
    number: DiskId,
}

/// A tier that no cache is using. It is locked for as long as this lives.
pub struct StoredTier {
    ssd: Arc<dyn BlockDevice>,
    name: String,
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
        let stored = Self { ssd: file::prompt(ssd)?, name };
        match stored.read() {
            Err(error) if error.kind() != TierErrorKind::Damaged => Err(error),
            _ => Ok(stored),
        }
    }

    /// Reads what the tier holds, and changes nothing.
    pub fn status(&self) -> Result<TierStatus, TierError> {
        let (superblock, table) = self.read()?;
        let (version, is_drained) = (Superblock::VERSION, !superblock.may_be_dirty);
        let empty = TierStatus { version, is_drained, ..TierStatus::default() };
        if superblock.phase == Phase::Void {
            return Ok(empty);
        }
        let (port, layout, policy) = (self.port(), superblock.layout, PolicySpec::default());
        let recovered = self.block_on(recovery::recover(&port, &superblock, &table, &policy))?;
        let disk = |(&number, label): (&DiskId, &Label)| {
            let directory = recovered.directory.as_ref();
            let counts = directory.map(|it| (it.live_blocks(number), it.pending_entries(number)));
            let (live, pending) = counts.unwrap_or_default();
            DiskStatus {
                name: label.name.clone(),
                origin: label.origin_name.clone(),
                origin_bytes: label.origin_size,
                mode: label.mode,
                cached_bytes: layout.bytes_of(live),
                dirty_bytes: if label.may_be_dirty() { layout.bytes_of(pending) } else { 0 },
                is_drained: label.phase == DiskPhase::Drained,
                number,
            }
        };
        let disks: Vec<_> = table.labels.iter().map(disk).collect();
        let is_forced = table.labels.values().any(|label| label.phase == DiskPhase::Forced);
        Ok(TierStatus {
            mode: superblock.mode,
            capacity_bytes: layout.bytes_of(layout.slots()),
            block_size: layout.block_size.into(),
            cached_bytes: disks.iter().map(|disk| disk.cached_bytes).sum(),
            dirty_bytes: disks.iter().map(|disk| disk.dirty_bytes).sum(),
            damage: recovered
                .damage
                .or(is_forced.then_some(recovery::UNFINISHED))
                .map(str::to_owned),
            disks,
            ..empty
        })
    }

    /// Which disk of `status` has `origin`, going by its id and its mark. If there is only one, and
    /// the mark is no other's, it is that one.
    pub fn disk_of<'s>(
        &self,
        status: &'s TierStatus,
        origin: &dyn BlockDevice,
    ) -> Result<Option<&'s DiskStatus>, TierError> {
        let identity = origin.identity().map_err(TierError::io("identify the origin"))?;
        let (id, mark) = (digest(identity.id.as_deref()), Mark::on(origin)?);
        let clues = Clues { id, address: None, mark: mark.as_ref(), name: "" };
        let table = self.read()?.1;
        let only = table.labels.keys().next().filter(|_| table.labels.len() == 1 && mark.is_none());
        let best = clues.candidates(&table).first().or(only).copied();
        Ok(status.disks.iter().find(|disk| Some(disk.number) == best))
    }

    /// Writes the dirty data of `disk` to `origin`, and calls `report` now and then meanwhile.
    ///
    /// With `force` it does so even if the origin seems to be another or to have changed, and leaves
    /// out what is damaged or cannot be written. The disk is then discarded, and the byte ranges that
    /// are known to be lost are returned. Once a forced drain has begun, the disk is refused for any
    /// other use until one has finished. So is all of a damaged tier, until no disk is left to drain.
    pub fn drain(
        &self,
        disk: &DiskStatus,
        origin: impl BlockDevice,
        force: bool,
        report: impl FnMut(&TierStats),
    ) -> Result<Vec<Range<u64>>, TierError> {
        let (superblock, table) = self.read()?;
        let label = table.labels.get(&disk.number);
        if !label.is_some_and(Label::may_be_dirty) {
            // A crash may have come between the end of a drain and the removal of the mark.
            let is_left = |mark: Mark| {
                mark.bars_others()
                    && label.is_some_and(|label| mark.is_of(label))
                    && mark.is_known_to(superblock.tier_id, &table, superblock.run)
            };
            if Mark::on(&origin)?.is_some_and(is_left) {
                forget_tier(&origin)?;
            }
            return Ok(Vec::new());
        }
        let (ssd, name, policy) = (Arc::clone(&self.ssd), self.name.clone(), PolicySpec::default());
        let Superblock { mode, layout, .. } = superblock;
        let store =
            self.block_on(lifecycle::open(&Setup { ssd, name, mode, layout, policy, force }))?;
        let joining = Joining::new(file::prompt(Arc::new(origin))?, Choice::This(disk.number));
        let volume = Joining { force, ..joining }.attach_to(&store)?;
        let mut skipped = Vec::new();
        let bad_blocks = if force { BadBlocks::Skip(&mut skipped) } else { BadBlocks::Stop };
        let drained = drain_reporting(&volume, bad_blocks, report);
        drained.and(self.block_on(lifecycle::close(&store)))?;
        if force {
            self.discard(Some(disk))?;
        }

        skipped.sort_unstable();
        skipped.dedup();
        let bytes = |run: &[u64]| {
            let end = volume.offset_of(run[run.len() - 1] + 1);
            volume.offset_of(run[0])..end.min(volume.origin.size())
        };
        Ok(skipped.chunk_by(|a, b| a + 1 == *b).map(bytes).collect())
    }

    /// Drops all that the tier holds of one disk, or of all, dirty data too. Their origins keep the
    /// tier's mark until you call [`unmark`](Self::unmark).
    pub fn discard(&self, only: Option<&DiskStatus>) -> Result<(), TierError> {
        let (superblock, mut table) = match self.read() {
            Ok((superblock, table)) => (Some(superblock), table),
            Err(error) if only.is_some() || error.kind() != TierErrorKind::Damaged => {
                return Err(error);
            }
            Err(_) => (None, Table::default()),
        };
        table.labels.retain(|&number, _| only.is_some_and(|disk| disk.number != number));
        let outcome = match (only, superblock) {
            (Some(disk), Some(superblock)) if is_needed(&superblock, &table) => {
                self.block_on(self.store_without(disk.number, superblock, &mut table))
            }
            (_, superblock) => self.block_on(lifecycle::empty(&self.port(), superblock)).map(drop),
        };
        outcome.map_err(TierError::io(format!("write {}", self.name)))
    }

    /// Removes the tier's mark from `origin`, unless that may have dirty data here, and tells whether
    /// it did. That of a tier at another path is left alone.
    pub fn unmark(&self, origin: &dyn BlockDevice) -> Result<bool, TierError> {
        let (superblock, table) = self.read()?;
        let is_void = Mark::on(origin)?.is_some_and(|mark| {
            (mark.is_of_tier(superblock.tier_id) || mark.names(&self.name))
                && !table.labels.values().any(|label| mark.is_of(label) && label.may_be_dirty())
        });
        if is_void { forget_tier(origin).map(|()| true) } else { Ok(false) }
    }

    /// The label of `disk` has been taken out of `table`, which makes its entries void.
    async fn store_without(
        &self,
        disk: DiskId,
        mut superblock: Superblock,
        table: &mut Table,
    ) -> io::Result<()> {
        let port = self.port();
        // Writing the page may hide that it was damaged.
        if table.is_damaged {
            superblock.phase = Phase::Forced;
        }
        // The label may be all that knows the latest run.
        write_superblock(&port, &mut superblock).await?;
        let mut write = table.begin_write(disk).ok_or(io::ErrorKind::NotFound)?;
        write.send(&port, superblock.codec()).await?;
        port.flush(Via::Call).await
    }

    fn read(&self) -> Result<(Superblock, Table), TierError> {
        let port = self.port();
        let Some(mut superblock) = self.block_on(recovery::superblock(&port, &self.name))? else {
            let message = format!("{} is blank, and no SSD tier yet", self.name);
            return Err(TierError::new(TierErrorKind::NotATier, message));
        };
        let table = self.block_on(recovery::table(&port, &mut superblock));
        Ok((superblock, table))
    }

    fn block_on<F: Future>(&self, future: F) -> F::Output {
        block_on(future, || self.ssd.reap())
    }

    fn port(&self) -> Port {
        Port::new(Arc::clone(&self.ssd))
    }
}

/// Whether anything in a tier with these labels is of use.
fn is_needed(superblock: &Superblock, table: &Table) -> bool {
    match superblock.phase == Phase::Forced || table.is_damaged {
        true => table.may_be_dirty(),
        false => !table.labels.is_empty(),
    }
}

fn drain_reporting(
    volume: &Volume,
    bad_blocks: BadBlocks<'_>,
    mut report: impl FnMut(&TierStats),
) -> Result<(), TierError> {
    let (alive, ended) = channel::<()>();
    thread::scope(|scope| {
        let drainer = scope.spawn(|| {
            let _alive = alive;
            volume.block_on(drain_and_close(volume, bad_blocks))
        });
        report(&volume.stats());
        while ended.recv_timeout(REPORTING) == Err(RecvTimeoutError::Timeout) {
            report(&volume.stats());
        }
        drainer.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

impl std::fmt::Debug for StoredTier {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("StoredTier").field("name", &self.name).finish_non_exhaustive()
    }
}
