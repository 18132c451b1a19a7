//! What one shard's lock guards: its policy, the frames in the policy's slots, and its dirty blocks.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use super::dirty_totals::Epoch;
use super::frame::FrameId;
use super::hit_log::{Hit, LOG_LENGTH, Log};
use super::lsn::Lsns;
use super::pieces::Pieces;
use crate::policy::{Access, BlockId, Hint, Shares, Slot};

pub(super) struct Shard {
    pub(super) policy: Shares,
    pub(super) slots: Slots,
    pub(super) logs: Vec<Arc<Log>>,
    /// Where a log is read into. The hints have nothing but an origin.
    pub(super) hits: Box<[Hit; LOG_LENGTH]>,
    /// The latest block that has joined the policy.
    pub(super) last_admitted: BlockId,
    pub(super) dirty: DirtySet,
    /// What has been written to each frame that is dirty but not valid.
    pub(super) pieces: HashMap<BlockId, Pieces>,
    /// For each disk that there has been.
    pub(super) counts: Vec<Counts>,
    /// The hits and misses of the disks whose counts have made way for others.
    pub(super) earlier_references: u64,
}

#[derive(Clone, Default)]
pub(super) struct Counts {
    pub(super) hits: u64,
    pub(super) misses: u64,
    pub(super) evictions: u64,
    pub(super) resident: u64,
    pub(super) ahead: u64,
    pub(super) ahead_used: u64,
    pub(super) ahead_wasted: u64,
}

#[derive(Default)]
pub(super) struct DirtySet {
    /// Every block that is dirty or being written, with the epoch of its oldest unwritten change.
    pub(super) since: BTreeMap<u64, Epoch>,
    /// Those of them that the policy has evicted, and that so take up the reserve.
    pub(super) evicted: BTreeSet<u64>,
    /// Those of them that were given log sequence numbers.
    pub(super) lsns: BTreeMap<u64, Lsns>,
}

impl Shard {
    pub(super) fn new(policy: Shares, capacity: usize) -> Self {
        Self {
            policy,
            slots: Slots::new(capacity),
            logs: Vec::new(),
            hits: Box::new([(Slot(0), Access::new(BlockId(0), Hint::default())); LOG_LENGTH]),
            last_admitted: BlockId(0),
            dirty: DirtySet::default(),
            pieces: HashMap::new(),
            counts: Vec::new(),
            earlier_references: 0,
        }
    }
}

/// The frame in each of the policy's slots.
pub(super) struct Slots {
    frames: Vec<FrameId>,
    empty: Vec<Slot>,
    pub(super) capacity: usize,
    /// Rises whenever a slot is filled or emptied.
    pub(super) version: u64,
}

impl Slots {
    const NO_FRAME: FrameId = FrameId(u32::MAX);

    pub(super) fn new(capacity: usize) -> Self {
        Self { frames: Vec::with_capacity(capacity), empty: Vec::new(), capacity, version: 0 }
    }

    /// Numbers the slots afresh. All of them are empty.
    pub(super) fn clear(&mut self) {
        self.frames.clear();
        self.empty.clear();
    }

    pub(super) fn is_full(&self) -> bool {
        self.occupied() >= self.capacity
    }

    pub(super) fn excess(&self) -> usize {
        self.occupied().saturating_sub(self.capacity)
    }

    /// Some occupied slot.
    pub(super) fn any(&self) -> Option<Slot> {
        (0..self.frames.len() as u32).map(Slot).find(|&slot| self.get(slot).is_some())
    }

    pub(super) fn occupied(&self) -> usize {
        self.frames.len() - self.empty.len()
    }

    pub(super) fn get(&self, slot: Slot) -> Option<FrameId> {
        self.frames.get(slot.index()).copied().filter(|&frame| frame != Self::NO_FRAME)
    }

    pub(super) fn set(&mut self, slot: Slot, frame: FrameId) {
        self.frames[slot.index()] = frame;
        self.version += 1;
    }

    pub(super) fn take_empty(&mut self) -> Slot {
        self.empty.pop().unwrap_or_else(|| {
            self.frames.push(Self::NO_FRAME);
            Slot(self.frames.len() as u32 - 1)
        })
    }

    pub(super) fn vacate(&mut self, slot: Slot) {
        self.set(slot, Self::NO_FRAME);
        self.empty.push(slot);
    }
}
