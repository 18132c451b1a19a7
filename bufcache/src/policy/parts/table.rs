//! A value for each slot.

use std::ops::{Index, IndexMut};

use crate::policy::Slot;

/// Beyond this many bytes a table grows on demand. That is millions of frames in one shard.
const MOST_RESERVED: usize = 64 << 20;

/// How many of `count` values of `T` to reserve room for.
pub(super) fn reservable<T>(count: u32) -> usize {
    (count as usize).min(MOST_RESERVED / size_of::<T>().max(1))
}

/// A value for each slot that has been [`set`](Self::set). Indexing any later slot panics.
#[derive(Clone, Debug)]
pub(crate) struct SlotTable<T> {
    values: Vec<T>,
}

impl<T: Clone + Default> SlotTable<T> {
    pub fn new(capacity: u32) -> Self {
        let mut table = Self { values: Vec::new() };
        table.reserve(capacity);
        table
    }

    /// Makes room for `capacity` slots without touching it.
    pub fn reserve(&mut self, capacity: u32) {
        let slots = reservable::<T>(capacity);
        // If the system refuses, the table still works: it grows as it fills.
        let _ = self.values.try_reserve_exact(slots.saturating_sub(self.values.len()));
    }

    /// Stores `value`. Lower slots that were never set get the default.
    #[inline]
    pub fn set(&mut self, slot: Slot, value: T) {
        if slot.index() >= self.values.len() {
            self.extend_to(slot);
        }
        self.values[slot.index()] = value;
    }

    #[cold]
    fn extend_to(&mut self, slot: Slot) {
        self.values.resize(slot.index() + 1, T::default());
    }
}

impl<T> SlotTable<T> {
    /// One more than the highest slot ever set.
    #[inline]
    pub fn end(&self) -> u32 {
        self.values.len() as u32
    }

    #[inline]
    pub fn get(&self, slot: Slot) -> Option<&T> {
        self.values.get(slot.index())
    }

    #[inline]
    pub fn get_mut(&mut self, slot: Slot) -> Option<&mut T> {
        self.values.get_mut(slot.index())
    }

    /// Starts to load the value of `slot`, if it has one.
    #[inline]
    pub fn prefetch(&self, slot: Slot) {
        if let Some(value) = self.get(slot) {
            crate::cpu::prefetch(value);
        }
    }
}

impl<T> Index<Slot> for SlotTable<T> {
    type Output = T;

    #[inline]
    fn index(&self, slot: Slot) -> &T {
        &self.values[slot.index()]
    }
}

impl<T> IndexMut<Slot> for SlotTable<T> {
    #[inline]
    fn index_mut(&mut self, slot: Slot) -> &mut T {
        &mut self.values[slot.index()]
    }
}
