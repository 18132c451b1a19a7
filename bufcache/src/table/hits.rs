//! Hits on their way to the policy.
//!
//! A hit takes no lock: its thread appends it to a log of its own for that shard. The logs are
//! applied, with none lost, before the shard next decides anything, or when one fills up.

use std::cell::{Cell, OnceCell};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use super::Table;
use super::frame::FrameId;
use super::guard::{ExclusiveGuard, SharedGuard};
use super::hit_log::{Hit, LOG_LENGTH, Log, PerThread};
use super::locked::LockedShard;
use super::shard::Shard;
use crate::policy::{Access, BlockId, Origin, Policy, Slot};

impl Table {
    /// The whole of a hit on a hot block, for a caller that is about to read this `part` of it. It is
    /// kept short, and leaves every other case to [`try_pin_hit`](Self::try_pin_hit).
    #[inline(always)]
    pub(crate) fn try_hot_hit(
        &self,
        block: BlockId,
        part: &Range<usize>,
        origin: Origin,
    ) -> Option<SharedGuard<'_>> {
        let place = self.striping.place_of(block);
        let frame = self.index.guess(place, block)?;
        // The bytes so arrive together with the header.
        self.arena.prefetch(frame, part);
        let own = self.threads.latest()?;
        let log = own.logs.get(place.shard)?.get()?;
        let (bytes, slot) = self.try_protect(frame, block, own.hazard_slot)?;
        self.append(log, slot, block, origin);
        Some(bytes)
    }

    /// Pins a resident block that is ready, and leaves the hit for [`log_read`](Self::log_read). It may
    /// miss a block that is being moved. A block that is read `alone` may be made hot.
    #[inline(always)]
    pub(crate) fn try_pin_hit(&self, block: BlockId, alone: bool) -> Option<SharedGuard<'_>> {
        let frame = self.find_quickly(block)?;
        let own = if alone { self.own() } else { None };
        if let Some((bytes, _)) =
            own.and_then(|own| self.try_protect(frame, block, own.hazard_slot))
        {
            return Some(bytes);
        }
        let bytes = self.try_pin(frame, own.is_some_and(PerThread::is_time_to_bias))?;
        // The frame may have gone to another block between the lookup and the pin.
        (bytes.block() == block).then_some(bytes)
    }

    #[inline(always)]
    pub(crate) fn log_read(&self, guard: &SharedGuard<'_>, origin: Origin) {
        self.log(guard.frame(), origin);
    }

    #[inline]
    pub(crate) fn log_write(&self, guard: &ExclusiveGuard<'_>, origin: Origin) {
        self.log(guard.frame(), origin);
    }

    /// The caller holds `frame`.
    #[inline(always)]
    fn log(&self, frame: FrameId, origin: Origin) {
        let header = self.header(frame);
        let block = header.block();
        let (Some(own), Some(slot)) = (self.own(), header.state().slot()) else {
            return self.apply_hit(Access::new(block, origin.into()));
        };
        let log = own.logs[self.striping.shard_of(block)].get_or_init(|| self.open_log(block));
        self.append(log, slot, block, origin);
    }

    #[inline(always)]
    fn append(&self, log: &Log, slot: Slot, block: BlockId, origin: Origin) {
        let waiting = log.push(slot, block, origin);
        if waiting >= LOG_LENGTH / 2 {
            self.apply_own_log(log, block, waiting);
        }
    }

    /// Absent if hits take the lock.
    #[inline(always)]
    fn own(&self) -> Option<&PerThread> {
        if self.orders_hits {
            None
        } else {
            self.threads.get_or(|| self.new_own()).map(|own| &**own)
        }
    }

    #[cold]
    fn new_own(&self) -> CachePadded<PerThread> {
        let logs = self.shards.iter().map(|_| OnceCell::new()).collect();
        PerThread { logs, hazard_slot: self.hazards.open_slot(), pins: Cell::new(0) }.into()
    }

    /// Tells the policy of a hit at once, as is needed for a hint that a log has no room for.
    #[inline(never)]
    pub(crate) fn apply_hit(&self, access: Access) {
        let mut locked = self.lock(access.block);
        locked.apply_logs();
        if let Some(slot) = locked.state_of(access.block).slot() {
            locked.shard.policy.on_hit(slot, &access);
        }
        locked.counts(access.block).hits += 1;
    }

    /// A log for the shard of `block`.
    #[cold]
    fn open_log(&self, block: BlockId) -> Arc<Log> {
        let log = Arc::new(Log::new());
        self.lock(block).shard.logs.push(Arc::clone(&log));
        log
    }

    #[cold]
    fn apply_own_log(&self, log: &Log, block: BlockId, waiting: usize) {
        let shard = self.striping.shard_of(block);
        let locked = match waiting {
            LOG_LENGTH.. => Some(self.lock_shard(shard)),
            _ if waiting.is_multiple_of(8) => self.try_lock_shard(shard),
            _ => None,
        };
        if let Some(mut locked) = locked {
            let count = log.drain(&mut locked.shard.hits);
            locked.apply_hits(count, log.version.load(Relaxed));
            log.version.store(locked.shard.slots.version, Relaxed);
        }
    }
}

impl LockedShard<'_> {
    /// Brings the policy up to date with every thread's hits.
    pub(super) fn apply_logs(&mut self) {
        for number in 0..self.shard.logs.len() {
            let Shard { logs, hits, .. } = &mut *self.shard;
            if !logs[number].is_empty() {
                let (count, version) =
                    (logs[number].drain(hits), logs[number].version.load(Relaxed));
                self.apply_hits(count, version);
            }
        }
    }

    /// Applies the `count` hits that have been taken from a log of this `version`. A block may have left its
    /// slot between its hit and the writing of that.
    fn apply_hits(&mut self, count: usize, version: u64) {
        let (table, Shard { hits, policy, slots, counts, .. }) = (self.table, &mut *self.shard);
        let hits = &hits[..count];
        let disk_of = |(_, access): &Hit| table.disks.id_of(access.block);
        for run in hits.chunk_by(|hit, next| disk_of(hit) == disk_of(next)) {
            counts[disk_of(&run[0]).index()].hits += run.len() as u64;
        }
        if version == slots.version {
            return policy.on_hits(hits);
        }
        let has_left = |(slot, access): &Hit| {
            slots.get(*slot).is_none_or(|frame| table.header(frame).block() != access.block)
        };
        hits.split(has_left).for_each(|run| policy.on_hits(run));
    }
}
