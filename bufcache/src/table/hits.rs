//! Hits on their way to the policy.
//!
//! A hit takes no lock: its thread appends it to a log of its own for that shard. The logs are
//! applied, with none lost, before the shard next decides anything, or when one fills up.

use std::cell::{Cell, RefCell};
use std::ops::Range;

use crossbeam_utils::CachePadded;
use rtrb::RingBuffer;

use super::Table;
use super::frame::FrameId;
use super::guard::{ExclusiveGuard, SharedGuard};
use super::hit_log::{Hit, HitReaders, LOG_LENGTH, LogWriter, PerThread};
use super::locked::LockedShard;
use crate::policy::{Access, BlockId, Hint, Policy, Slot};

/// The calling thread's way to hits.
pub(crate) struct Hits<'t> {
    table: &'t Table,
    /// Absent if hits take the lock.
    own: Option<&'t PerThread>,
}

impl<'t> Hits<'t> {
    /// Pins a resident block that is ready, for a caller that is about to read this `part` of it, and
    /// logs the hit that `observe` describes. It may miss a block that is being moved.
    #[inline(always)]
    pub(crate) fn try_read(
        &self,
        block: BlockId,
        part: &Range<usize>,
        observe: impl FnOnce() -> Access,
    ) -> Option<SharedGuard<'t>> {
        let shard = self.table.striping.shard_of(block);
        let bytes = self.try_pin_in(shard, block, part)?;
        self.table.log(self.own, shard, Hit { frame: bytes.frame(), access: observe() });
        Some(bytes)
    }

    /// The same, but the hit is left for [`log_read`](Self::log_read).
    #[inline(always)]
    pub(crate) fn try_pin(&self, block: BlockId) -> Option<SharedGuard<'t>> {
        self.try_pin_in(self.table.striping.shard_of(block), block, &(0..0))
    }

    #[inline(always)]
    fn try_pin_in(
        &self,
        shard: usize,
        block: BlockId,
        part: &Range<usize>,
    ) -> Option<SharedGuard<'t>> {
        let table = self.table;
        let chain = table.index.chain(table.index.bucket(shard, block));
        let chain = chain.inspect(|&frame| table.arena.prefetch(frame, part));
        let frame = table.find_among(chain, block)?;
        let bytes = match self.own.and_then(|own| table.try_protect(frame, own.hazard_slot)) {
            Some(bytes) => bytes,
            None => table.try_pin(frame, self.own.is_some_and(PerThread::is_time_to_bias))?,
        };
        // The frame may have gone to another block between the lookup and the pin.
        (bytes.block() == block).then_some(bytes)
    }

    #[inline(always)]
    pub(crate) fn log_read(&self, guard: &SharedGuard<'_>, access: Access) {
        let shard = self.table.striping.shard_of(access.block);
        self.table.log(self.own, shard, Hit { frame: guard.frame(), access });
    }

    #[inline]
    pub(crate) fn log_write(&self, guard: &ExclusiveGuard<'_>, access: Access) {
        let shard = self.table.striping.shard_of(access.block);
        self.table.log(self.own, shard, Hit { frame: guard.frame(), access });
    }
}

impl Table {
    #[inline(always)]
    pub(crate) fn hits(&self) -> Hits<'_> {
        let writers = self.hit_writers.as_ref();
        let own = writers.and_then(|writers| writers.0.get_or(|| self.new_own()));
        Hits { table: self, own: own.map(|own| &**own) }
    }

    #[cold]
    fn new_own(&self) -> CachePadded<PerThread> {
        let writers = RefCell::new(self.shards.iter().map(|_| None).collect());
        PerThread { writers, hazard_slot: self.hazards.open_slot(), pins: Cell::new(0) }.into()
    }

    #[inline(always)]
    fn log(&self, own: Option<&PerThread>, shard: usize, hit: Hit) {
        let Some(own) = own else {
            return self.apply_at_once(shard, hit.frame, hit.access);
        };
        let mut writers = own.writers.borrow_mut();
        let writer = writers[shard].get_or_insert_with(|| self.open_log(shard));

        let pushed = writer.log.push(hit);
        debug_assert!(pushed.is_ok(), "a log is applied before it can overflow");
        writer.unapplied += 1;
        if writer.unapplied >= LOG_LENGTH / 2 {
            self.apply_own_log(shard, writer);
        }
    }

    #[inline(never)]
    fn apply_at_once(&self, shard: usize, frame: FrameId, access: Access) {
        self.lock_shard(shard).apply(Hit { frame, access });
    }

    #[cold]
    fn open_log(&self, shard: usize) -> LogWriter {
        let (log, reader) = RingBuffer::new(LOG_LENGTH);
        let logs = &mut self.lock_shard(shard).shard.hits.logs;
        logs.push(reader);
        LogWriter { log, reader: logs.len() - 1, unapplied: 0 }
    }

    #[inline(never)]
    fn apply_own_log(&self, shard: usize, writer: &mut LogWriter) {
        let locked = match writer.unapplied {
            LOG_LENGTH => Some(self.lock_shard(shard)),
            count if count % 8 == 0 => self.try_lock_shard(shard),
            _ => None,
        };
        if let Some(mut locked) = locked {
            locked.apply_log(writer.reader);
            writer.unapplied = 0;
        }
    }

    /// The slot of the block that was hit, unless it has left its frame or slot since.
    #[inline]
    fn slot_of(&self, hit: &Hit) -> Option<Slot> {
        let header = self.header(hit.frame);
        header.state().slot().filter(|_| header.block() == hit.access.block)
    }
}

impl LockedShard<'_> {
    /// Brings the policy up to date with every thread's hits.
    pub(super) fn apply_logs(&mut self) {
        for reader in 0..self.shard.hits.logs.len() {
            if !self.shard.hits.logs[reader].is_empty() {
                self.apply_log(reader);
            }
        }
    }

    fn apply_log(&mut self, reader: usize) {
        let shard = &mut *self.shard;
        let HitReaders { logs, batch } = &mut shard.hits;
        let count = logs[reader].slots();
        let Ok(hits) = logs[reader].read_chunk(count) else { return };
        // Filled in place, since `push` would pass each hit through the stack in pieces.
        batch.resize(LOG_LENGTH, (Slot(0), Access::new(BlockId(0), Hint::default())));
        let mut kept = 0;
        for part in <[_; 2]>::from(hits.as_slices()) {
            for hit in part {
                shard.counts[self.table.disks.id_of(hit.access.block).index()].hits += 1;
                if let Some(slot) = self.table.slot_of(hit) {
                    batch[kept] = (slot, hit.access);
                    kept += 1;
                }
            }
        }
        hits.commit_all();
        shard.policy.on_hits(&batch[..kept]);
    }

    fn apply(&mut self, hit: Hit) {
        if let Some(slot) = self.table.slot_of(&hit) {
            self.shard.policy.on_hit(slot, &hit.access);
        }
        self.counts(hit.access.block).hits += 1;
    }
}
