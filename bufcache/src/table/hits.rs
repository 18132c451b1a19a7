//! Hits on their way to the policy.
//!
//! A hit takes no lock: its thread appends it to a log of its own for that shard. The logs are
//! applied, with none lost, before the shard next decides anything, or when one fills up.

use std::cell::RefCell;

use rtrb::{Consumer, Producer, RingBuffer};

use super::Table;
use super::frame::FrameId;
use super::guard::{Exclusive, Shared};
use super::shard::LockedShard;
use crate::policy::{Access, Slot};
use crate::primitives::ThreadLocal;

/// From half full, a thread applies its log if the shard is free. Only a full log makes it wait.
const LOG_LENGTH: usize = 128;

#[derive(Clone, Copy)]
struct Hit {
    frame: FrameId,
    access: Access,
}

struct Writer {
    log: Producer<Hit>,
    /// The place of the other end among the shard's readers.
    reader: usize,
    unapplied: usize,
}

/// The writing ends: for each thread, one for each shard in which it has had a hit.
#[derive(Default)]
pub(super) struct HitWriters(ThreadLocal<RefCell<Vec<Option<Writer>>>>);

/// The reading ends of one shard.
#[derive(Default)]
pub(super) struct HitReaders {
    logs: Vec<Consumer<Hit>>,
    batch: Vec<(Slot, Access)>,
}

impl Table {
    #[inline]
    pub(crate) fn log_read(&self, guard: &Shared<'_>, access: Access) {
        self.log(Hit { frame: guard.frame(), access });
    }

    #[inline]
    pub(crate) fn log_write(&self, guard: &Exclusive<'_>, access: Access) {
        self.log(Hit { frame: guard.frame(), access });
    }

    #[inline]
    fn log(&self, hit: Hit) {
        let Some(writers) = &self.hit_writers else {
            return self.lock(hit.access.block).apply(hit);
        };
        let shard = self.geometry.shard_of(hit.access.block);
        let no_writers = || RefCell::new(self.shards.iter().map(|_| None).collect());
        let mut writers = writers.0.get_or(no_writers).borrow_mut();
        let writer = writers[shard].get_or_insert_with(|| self.open_log(shard));

        let pushed = writer.log.push(hit);
        debug_assert!(pushed.is_ok(), "a log is applied before it can overflow");
        writer.unapplied += 1;
        if writer.unapplied >= LOG_LENGTH / 2 {
            self.apply_own_log(shard, writer);
        }
    }

    #[cold]
    fn open_log(&self, shard: usize) -> Writer {
        let (log, reader) = RingBuffer::new(LOG_LENGTH);
        let logs = &mut self.lock_shard(shard).shard.hits.logs;
        logs.push(reader);
        Writer { log, reader: logs.len() - 1, unapplied: 0 }
    }

    #[inline(never)]
    fn apply_own_log(&self, shard: usize, writer: &mut Writer) {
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

    /// The hit as the policy knows it, unless the block has left its frame or slot since.
    #[inline]
    fn still_resident(&self, hit: Hit) -> Option<(Slot, Access)> {
        let header = self.header(hit.frame);
        let slot = header.state().slot()?;
        (header.block() == hit.access.block).then_some((slot, hit.access))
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
        batch.clear();
        batch.extend(hits.into_iter().filter_map(|hit| self.table.still_resident(hit)));
        shard.policy.on_hits(batch);
        shard.counts.hits += count as u64;
    }

    fn apply(&mut self, hit: Hit) {
        if let Some((slot, access)) = self.table.still_resident(hit) {
            self.shard.policy.on_hit(slot, &access);
        }
        self.shard.counts.hits += 1;
    }
}
