//! Chance for the policies that need it. The numbers are the same in every run.

use super::{SlotTable, ensure};
use crate::policy::Slot;

/// The SplitMix64 generator.
#[derive(Debug, Default)]
pub(crate) struct Dice(u64);

impl Dice {
    /// A number from 0 up to, but not including, `limit`.
    #[inline]
    pub fn below(&mut self, limit: u32) -> u32 {
        (((self.roll() >> 32) * u64::from(limit)) >> 32) as u32
    }

    /// True with this `probability`.
    #[inline]
    pub fn chance(&mut self, probability: f64) -> bool {
        (self.roll() as f64) < probability * u64::MAX as f64
    }

    #[inline]
    fn roll(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ mixed >> 31
    }
}

/// A set of slots, from which one can be drawn at random.
#[derive(Debug)]
pub(crate) struct Urn {
    slots: Vec<Slot>,
    positions: SlotTable<u32>,
}

impl Urn {
    pub fn new(capacity: u32) -> Self {
        Self { slots: Vec::new(), positions: SlotTable::new(capacity) }
    }

    pub fn reserve(&mut self, capacity: u32) {
        self.positions.reserve(capacity);
    }

    #[inline]
    pub fn contains(&self, slot: Slot) -> bool {
        self.positions.get(slot).and_then(|&at| self.slots.get(at as usize)) == Some(&slot)
    }

    /// Adds `slot`, which must be absent.
    #[inline]
    pub fn insert(&mut self, slot: Slot) {
        self.positions.set(slot, self.slots.len() as u32);
        self.slots.push(slot);
    }

    /// Removes `slot`, which must be there.
    #[inline]
    pub fn remove(&mut self, slot: Slot) {
        let position = self.positions[slot];
        self.slots.swap_remove(position as usize);
        if let Some(&moved) = self.slots.get(position as usize) {
            self.positions[moved] = position;
        }
    }

    /// Any slot, which stays in the set.
    #[inline]
    pub fn draw(&self, dice: &mut Dice) -> Option<Slot> {
        self.slots.get(dice.below(self.slots.len() as u32) as usize).copied()
    }

    pub fn check(&self) -> Result<(), String> {
        let is_placed = |(at, &slot): (usize, &Slot)| self.positions[slot] as usize == at;
        ensure(self.slots.iter().enumerate().all(is_placed), "a slot is not where it is said to be")
    }
}
