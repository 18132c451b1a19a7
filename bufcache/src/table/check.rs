//! Every invariant of the table, for tests.

use super::Table;
use super::frame::{AHEAD, DIRTY, MAPPED, RESIDENT, USED, VALID, WRITING};

impl Table {
    /// Panics unless the table is consistent. No request or I/O may be under way.
    pub(crate) fn check(&self) {
        let (mut used, mut resident, mut dirty, mut evicted, mut ahead) = (0, 0, 0, 0, 0);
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
            assert_eq!(locked.find(block), Some(frame));
            assert_eq!(locked.shard.dirty.since.contains_key(&block.0), is_dirty);
            assert_eq!(locked.shard.dirty.evicted.contains(&block.0), is_evicted);
            assert_eq!(locked.shard.pieces.contains_key(&block), !state.has(VALID));
            assert!(state.slot().is_none_or(|slot| locked.shard.slots.get(slot) == Some(frame)));

            used += 1;
            resident += usize::from(state.has(RESIDENT));
            dirty += usize::from(is_dirty);
            evicted += usize::from(is_evicted);
            ahead += u64::from(state.has(AHEAD));
        }

        assert_eq!(self.free_list.census(), (used - resident, used));
        assert_eq!(self.dirty.blocks(), dirty);
        assert_eq!(self.dirty.has_victims(), evicted > 0);
        assert_eq!(self.ahead.waiting(), ahead);
        assert_eq!(self.each_shard().map(|s| s.shard.slots.occupied()).sum::<usize>(), resident);
        self.each_shard().for_each(|locked| locked.shard.policy.check().unwrap());
    }
}
