//! OPT (Belady, "A Study of Replacement Algorithms for a Virtual-Storage Computer", 1966): the block
//! whose next use is furthest away leaves. No policy that admits every missed block has more hits.

use std::sync::Arc;

use super::parts::SlotTable;
use super::prelude::*;

pub(super) const INFO: PolicyInfo =
    PolicyInfo::clairvoyant("opt", "The upper bound, which knows the future; simulator only");

/// The distance to the next use of a block that has none.
pub(crate) const NEVER: u32 = u32::MAX;

/// The children of a heap node, which together fill one cache line.
const ARITY: usize = 4;

#[derive(Clone, Copy)]
struct Entry {
    next_use: u64,
    slot: Slot,
}

pub(super) struct Opt {
    /// For each reference of the trace, how many references later its block is next used.
    distances: Arc<Vec<u32>>,
    now: usize,
    /// A heap with the furthest next use on top.
    heap: Vec<Entry>,
    /// The blocks that are never used again. They are many, and among them order does not matter.
    dead: Vec<Slot>,
    places: SlotTable<Place>,
}

#[derive(Clone, Copy, Default)]
struct Place {
    is_dead: bool,
    at: u32,
}

impl Opt {
    pub fn new(capacity: u32, distances: Arc<Vec<u32>>) -> Self {
        let places = SlotTable::new(capacity);
        Self { distances, now: 0, heap: Vec::new(), dead: Vec::new(), places }
    }

    /// Moves on by one reference, and returns when its block is next used.
    fn advance(&mut self) -> Option<u64> {
        let distance = self.distances.get(self.now).filter(|&&distance| distance != NEVER);
        self.now += 1;
        distance.map(|&distance| self.now as u64 + u64::from(distance))
    }

    fn add(&mut self, slot: Slot, next_use: Option<u64>) {
        match next_use {
            Some(next_use) => {
                self.heap.push(Entry { next_use, slot });
                self.sift_up(self.heap.len() - 1, Entry { next_use, slot });
            }
            None => {
                self.places.set(slot, Place { is_dead: true, at: self.dead.len() as u32 });
                self.dead.push(slot);
            }
        }
    }

    fn put(&mut self, at: usize, entry: Entry) {
        self.heap[at] = entry;
        self.places.set(entry.slot, Place { is_dead: false, at: at as u32 });
    }

    /// Puts `entry` into the hole `at`, or as far above it as it belongs.
    fn sift_up(&mut self, mut at: usize, entry: Entry) {
        while at > 0 && self.heap[(at - 1) / ARITY].next_use < entry.next_use {
            self.put(at, self.heap[(at - 1) / ARITY]);
            at = (at - 1) / ARITY;
        }
        self.put(at, entry);
    }

    /// Moves the hole `at` down to a leaf, and returns that.
    fn sink_hole(&mut self, mut at: usize) -> usize {
        loop {
            let children = at * ARITY + 1..self.heap.len().min((at + 1) * ARITY + 1);
            let Some(child) = children.max_by_key(|&child| self.heap[child].next_use) else {
                return at;
            };
            self.put(at, self.heap[child]);
            at = child;
        }
    }
}

impl Ranking for Opt {
    fn on_hit(&mut self, slot: Slot, _: &Access) {
        match (self.places[slot], self.advance()) {
            // Its next use was now, the nearest of all, so it can only rise.
            (Place { is_dead: false, at }, Some(next_use)) => {
                self.sift_up(at as usize, Entry { next_use, slot });
            }
            (_, next_use) => {
                self.on_remove(slot);
                self.add(slot, next_use);
            }
        }
    }

    fn take_victim(&mut self, _: Option<&Access>) -> Option<Slot> {
        self.dead.pop().or_else(|| {
            let furthest = self.heap.first()?.slot;
            self.on_remove(furthest);
            Some(furthest)
        })
    }

    fn restore(&mut self, slot: Slot) {
        self.add(slot, None);
    }

    fn on_insert(&mut self, slot: Slot, _: &Access) {
        let next_use = self.advance();
        self.add(slot, next_use);
    }

    fn on_remove(&mut self, slot: Slot) {
        let place = self.places[slot];
        let at = place.at as usize;
        if place.is_dead {
            self.dead.swap_remove(at);
            if let Some(&moved) = self.dead.get(at) {
                self.places[moved] = place;
            }
        } else if let Some(last) = self.heap.pop().filter(|last| last.slot != slot) {
            let leaf = self.sink_hole(at);
            self.sift_up(leaf, last);
        }
    }

    fn resize(&mut self, capacity: u32) {
        self.places.reserve(capacity);
    }

    fn check(&self) -> Result<(), String> {
        let in_order = |at: usize| self.heap[at].next_use <= self.heap[(at - 1) / ARITY].next_use;
        ensure((1..self.heap.len()).all(in_order), "the heap is out of order")
    }

    fn prefetch(&self, _: BlockId, slot: Option<Slot>) {
        if let Some(slot) = slot {
            self.places.prefetch(slot);
        }
    }
}
