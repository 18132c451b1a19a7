//! Every invariant of the table, for tests.

use std::collections::HashMap;
use std::sync::atomic::Ordering::SeqCst;

use super::Table;
use super::frame::{AHEAD, DIRTY, MAPPED, RESIDENT, USED, VALID, WRITING};
use crate::Stats;
use crate::policy::Policy;

#[derive(Clone, Copy, Default)]
struct Census {
    used: usize,
    resident: usize,
    dirty: usize,
    evicted: usize,
    ahead: usize,
}

impl Table {
    /// Panics unless the table is consistent. No request or I/O may be under way.
    pub(crate) fn check(&self) {
        let mut disks = HashMap::<_, Census>::new();
        for frame in self.free_list.ever_used() {
            if self.header(frame).state().has(RESIDENT) {
                self.revoke_bias(frame);
            }
            let (state, block) = (self.header(frame).state(), self.header(frame).block());
            if !state.has(USED) {
                continue;
            }
            let locked = self.lock(block);
            let is_dirty = state.has_any(DIRTY | WRITING);
            let is_evicted = is_dirty && !state.has(RESIDENT);
            assert!(state.without(DIRTY).is_idle(), "{block:?} has a leaked guard: {state:x?}");
            assert!(state.has(MAPPED) && !state.is_abandoned(), "{block:?} leaked: {state:x?}");
            assert!(self.disk(block).has(block), "{block:?} is not on its disk");
            assert_eq!(locked.find(block), Some(frame));
            assert_eq!(locked.shard.dirty.since.contains_key(&block.0), is_dirty);
            assert_eq!(locked.shard.dirty.evicted.contains(&block.0), is_evicted);
            assert!(is_dirty || !locked.shard.dirty.lsns.contains_key(&block.0));
            assert_eq!(locked.shard.pieces.contains_key(&block), !state.has(VALID));
            assert!(state.slot().is_none_or(|slot| locked.shard.slots.get(slot) == Some(frame)));

            let census = disks.entry(self.disk(block).id).or_default();
            census.used += 1;
            census.resident += usize::from(state.has(RESIDENT));
            census.dirty += usize::from(is_dirty);
            census.evicted += usize::from(is_evicted);
            census.ahead += usize::from(state.has(AHEAD));
        }

        for disk in self.disks.iter() {
            let (census, mut stats) = (disks.get(&disk.id).copied(), Stats::default());
            let Census { used, resident, dirty, evicted, ahead } = census.unwrap_or_default();
            self.add_disk_stats(disk, &mut stats);
            assert_eq!(disk.reserve.load(SeqCst), used - resident);
            assert_eq!(
                [stats.resident_blocks, stats.dirty_blocks],
                [resident as u64, dirty as u64]
            );
            assert_eq!(disk.ahead.load(SeqCst), ahead);
            assert_eq!(disk.dirty.has_victims(), evicted > 0);
        }
        let all = |part: fn(&Census) -> usize| disks.values().map(part).sum::<usize>();
        let (used, resident) = (all(|it| it.used), all(|it| it.resident));
        assert_eq!(self.free_list.census(), (used - resident, used));
        let beyond =
            self.disks.iter().map(|it| it.dirty.blocks().saturating_sub(it.dirty.reserved()));
        assert_eq!(self.budget.dirty.load(SeqCst), beyond.sum::<usize>());
        assert_eq!(self.budget.evicted.load(SeqCst), all(|it| it.evicted));
        assert_eq!(self.budget.loading.load(SeqCst), 0);
        assert_eq!(self.ahead.waiting(), all(|it| it.ahead) as u64);
        assert_eq!(self.each_shard().map(|s| s.shard.slots.occupied()).sum::<usize>(), resident);
        self.each_shard().for_each(|locked| locked.shard.policy.check().unwrap());
    }
}
