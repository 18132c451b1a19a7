//! Which blocks the device does not have yet, and since when. Replacement knows nothing of this.
//!
//! Time is counted in epochs. A flush ends one, and is done with a block once the block is clean or
//! its oldest unwritten change is from a later epoch. So steady writing cannot hold a flush up.

use std::ops::Range;

use super::Table;
use super::claim::Blocked;
use super::dirty_totals::Epoch;
use super::disk::Disk;
use super::frame::{DIRTY, FrameId, LOCKED, RESIDENT, WRITING};
use super::guard::{ExclusiveGuard, SharedGuard};
use super::locked::LockedShard;
use super::lsn::Lsns;
use super::shard::DirtySet;
use crate::policy::{BlockId, STRIPE};

/// About how many dirty blocks one step of a scan looks at, which bounds the time under each lock.
pub(crate) const SCAN_STEP: usize = 2048;

/// A range this short is looked up stripe by stripe, and not in every shard.
const SHORT_RANGE: u64 = 4 * STRIPE;

/// The blocks around a wholly dirty stripe that are written with it.
const SURROUNDINGS: u64 = 16 * STRIPE;

/// The surroundings of the whole stripes among `victims`, which are in order. Those come from long writes,
/// which a policy that resists scans evicts in bits and pieces. Written so, they would take many times
/// the requests.
pub(crate) fn surroundings(victims: &[u64]) -> Vec<Range<u64>> {
    let stripes = victims.chunk_by(|block, next| block / STRIPE == next / STRIPE);
    let whole = stripes.filter(|stripe| stripe.len() == STRIPE as usize);
    let mut starts: Vec<_> = whole.map(|stripe| stripe[0] - stripe[0] % SURROUNDINGS).collect();
    starts.dedup();
    starts.into_iter().map(|start| start..start.saturating_add(SURROUNDINGS)).collect()
}

/// What write-back can do about a block.
pub(crate) enum Cleaning<'t> {
    /// Nothing is owed.
    Done,
    /// Write these bytes, and then call [`LockedShard::end_cleaning`].
    Write(SharedGuard<'t>),
    /// Fill the gaps between its pieces first.
    Complete(ExclusiveGuard<'t>),
    /// It is being written, changed or discarded.
    Busy,
}

impl<'t> LockedShard<'t> {
    pub(super) fn set_dirty(&mut self, frame: FrameId) {
        let header = self.table.header(frame);
        let totals = &self.table.disk(header.block()).dirty;
        let before = header.change(|state| state.with(DIRTY));
        if !before.has_any(DIRTY | WRITING) {
            self.shard.dirty.since.insert(header.block().0, totals.epoch());
            totals.add_dirty();
        }
        if !before.has(RESIDENT) {
            self.set_evicted(header.block(), true);
        }
    }

    pub(super) fn set_clean(&mut self, block: BlockId) {
        self.shard.dirty.since.remove(&block.0);
        self.shard.dirty.lsns.remove(&block.0);
        self.table.disk(block).dirty.remove_dirty();
        self.set_evicted(block, false);
        self.made_room(block);
    }

    /// Takes back the claim of a writer that found the block clean, and has changed nothing.
    pub(crate) fn leave_clean(&mut self, frame: &ExclusiveGuard<'_>) {
        self.table.header(frame.frame()).change(|state| state.without(DIRTY));
        self.set_clean(frame.block());
    }

    /// Notes the log sequence number of a change to a block that the caller has locked.
    pub(crate) fn add_lsn(&mut self, block: BlockId, lsn: u64) {
        self.shard.dirty.lsns.entry(block.0).or_insert(Lsns::new(lsn)).add(lsn);
    }

    pub(super) fn set_evicted(&mut self, block: BlockId, is_evicted: bool) {
        let evicted = &mut self.shard.dirty.evicted;
        if is_evicted && evicted.insert(block.0) {
            self.table.disk(block).dirty.add_evicted();
        } else if !is_evicted && evicted.remove(&block.0) {
            self.table.disk(block).dirty.remove_evicted();
            self.made_room(block);
        }
    }

    /// The device has taken a write of `block`, or has erased it. That is not durable yet.
    pub(super) fn move_lsns_to_device(&mut self, block: BlockId) {
        if let Some(lsns) = self.shard.dirty.lsns.remove(&block.0) {
            let disk = self.table.disk(block);
            let left = lsns.end_write(&disk.log, disk.dirty.epoch());
            self.shard.dirty.lsns.extend(left.map(|left| (block.0, left)));
        }
    }

    fn owes(&self, block: BlockId, due: Epoch) -> bool {
        self.shard.dirty.since.get(&block.0).is_some_and(|&since| since <= due)
    }

    /// Starts on `block` if it has unwritten changes from epoch `due` or before.
    pub(crate) fn begin_cleaning(&mut self, block: BlockId, due: Epoch) -> Cleaning<'t> {
        let Some(frame) = self.find(block).filter(|_| self.owes(block, due)) else {
            return Cleaning::Done;
        };
        if self.check_range_lock(block) == Err(Blocked::RangeLocked) {
            Cleaning::Busy
        } else if let Some(bytes) = self.table.pin_for_writing(frame) {
            if let Some(lsns) = self.shard.dirty.lsns.get_mut(&block.0) {
                lsns.begin_write(&self.table.disk(block).log);
            }
            Cleaning::Write(bytes)
        } else {
            self.lock_incomplete(frame).map_or(Cleaning::Busy, Cleaning::Complete)
        }
    }

    /// Ends a write that began in epoch `began`. The block may have moved to another frame since.
    pub(crate) fn end_cleaning(&mut self, block: BlockId, began: Epoch, is_written: bool) {
        let frame = self.find(block).expect("a block keeps a frame while it is written");
        let still_dirty = if is_written { 0 } else { DIRTY };
        let before = self.table.header(frame).change(|s| s.without(WRITING).with(still_dirty));
        if !is_written {
            return;
        }
        self.move_lsns_to_device(block);
        if before.has(DIRTY) {
            self.shard.dirty.since.insert(block.0, began);
        } else {
            self.set_clean(block);
            self.release_if_abandoned(frame);
        }
    }

    /// Adds the due blocks among the first `most` dirty ones of `range`, and returns how far it saw.
    fn scan(&self, range: Range<u64>, due: Epoch, most: usize, found: &mut Vec<u64>) -> u64 {
        let end = range.end;
        let mut dirty = self.shard.dirty.since.range(range);
        let seen = dirty.by_ref().take(most);
        found.extend(seen.filter(|&(_, &since)| since <= due).map(|(&block, _)| block));
        dirty.next().map_or(end, |(&block, _)| block)
    }
}

impl Table {
    /// Cuts a first part off `range`, and returns its blocks that are due, in order.
    pub(crate) fn next_dirty(&self, range: &mut Range<u64>, due: Epoch) -> Vec<u64> {
        let mut found = Vec::new();
        if range.end - range.start <= SHORT_RANGE {
            while range.start < range.end {
                let end = (range.start + 1).next_multiple_of(STRIPE).min(range.end);
                self.lock(BlockId(range.start)).scan(range.start..end, due, usize::MAX, &mut found);
                range.start = end;
            }
            return found;
        }

        let most = (SCAN_STEP / self.shards.len()).max(4 * STRIPE as usize);
        let mut end = range.end;
        for shard in self.each_shard() {
            end = shard.scan(range.start..end, due, most, &mut found);
        }
        found.retain(|&block| block < end);
        found.sort_unstable();
        range.start = end;
        found
    }

    /// The lowest log sequence number of a change to `disk` that is not durable.
    pub(crate) fn oldest_lsn(&self, disk: &Disk) -> Option<u64> {
        let of_shard = |locked: LockedShard<'_>| {
            locked.shard.dirty.lsns.range(disk.span.clone()).map(|(_, lsns)| lsns.oldest).min()
        };
        // In this order, which is the one in which numbers move.
        let unwritten = self.each_shard().filter_map(of_shard).min();
        unwritten.into_iter().chain(disk.log.oldest_unsynced()).min()
    }

    /// The disk's dirty victims that are not being written yet, in order, with the dirty neighbours in
    /// their stripes, and their [`surroundings`], which the same request can carry for next to nothing.
    pub(crate) fn dirty_victims(&self, disk: &Disk) -> Vec<u64> {
        let mut found = Vec::new();
        for locked in self.each_shard() {
            let DirtySet { since, evicted, .. } = &locked.shard.dirty;
            let is_dirty = |block: &u64| since.contains_key(block);
            let mut covered = 0;
            for &victim in evicted.range(disk.span.clone()) {
                if victim < covered || locked.state_of(BlockId(victim)).has(WRITING) {
                    continue;
                }
                let stripe = victim - victim % STRIPE;
                let start = (stripe..victim).rev().take_while(is_dirty).last().unwrap_or(victim);
                covered =
                    (victim..stripe + STRIPE).take_while(is_dirty).last().unwrap_or(victim) + 1;
                found.extend(start..covered);
            }
        }
        found.sort_unstable();
        for mut range in surroundings(&found) {
            while !range.is_empty() {
                found.extend(self.next_dirty(&mut range, Epoch::LAST));
            }
        }
        found.sort_unstable();
        found.dedup();
        found
    }

    /// Waits until a block that was [`Cleaning::Busy`] is worth another try.
    pub(crate) async fn cleanable(&self, block: BlockId, due: Epoch) {
        self.disk(block).range_unlocked(block).await;
        let is_busy = || {
            let locked = self.lock(block);
            locked.owes(block, due) && locked.state_of(block).has_any(WRITING | LOCKED)
        };
        self.disk(block).signal(block).until(|| !is_busy()).await;
    }
}

#[cfg(all(test, not(feature = "shuttle")))]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_stripe_of_victims_takes_its_surroundings_along() {
        let victims = (1..31).chain(272..320).chain(600..615).chain(u64::MAX - 15..=u64::MAX);
        let expected = [256..512, u64::MAX - 255..u64::MAX];
        assert_eq!(surroundings(&victims.collect::<Vec<_>>()), expected);
    }
}
