//! The four lists of ARC and CAR, and the target that they adapt.
//!
//! T1 holds blocks that were referred to once and T2 those referred to again; B1 and B2 remember
//! what each has evicted. A miss in B1 raises the target `p` for T1, and a miss in B2 lowers it.
//! The papers make room in the history before an admission. We trim it afterwards, which drops the
//! same entries and also copes with removals and resizes.

use super::{BlockSlab, List, Segments, ensure};
use crate::policy::{BlockId, Slot};

/// T1 and B1.
pub(crate) const ONCE: usize = 0;
/// T2 and B2.
pub(crate) const AGAIN: usize = 1;

/// The lists, with a value for each resident block.
pub(crate) struct Directory<T = ()> {
    pub t: Segments<2, T>,
    pub p: f64,
    /// Each ghost's list.
    ghosts: BlockSlab<u8>,
    b: [List; 2],
    capacity: u32,
}

impl<T: Clone + Default> Directory<T> {
    pub fn new(capacity: u32) -> Self {
        let (t, ghosts) = (Segments::new(capacity), BlockSlab::new(capacity.saturating_add(1)));
        Self { t, p: 0.0, ghosts, b: Default::default(), capacity }
    }

    /// If `block` is a ghost, moves the target, forgets the ghost and returns its list.
    #[inline]
    pub fn adapt(&mut self, block: BlockId) -> Option<usize> {
        let ghost = self.ghosts.find(block)?;
        let side = usize::from(self.ghosts.value(ghost));
        let delta = (f64::from(self.b[1 - side].len()) / f64::from(self.b[side].len())).max(1.0);
        let p = if side == ONCE { self.p + delta } else { self.p - delta };
        self.p = p.clamp(0.0, self.capacity.into());
        self.ghosts.remove(&mut self.b[side], ghost);
        Some(side)
    }

    /// The victim in `slot`, which was `block`, becomes a ghost.
    #[inline]
    pub fn remember(&mut self, slot: Slot, block: BlockId) {
        let side = self.t.queue_of(slot);
        self.ghosts.push(&mut self.b[side], block, side as u8);
    }

    #[inline]
    pub fn admit(&mut self, slot: Slot, was_ghost: bool) {
        self.t.insert(if was_ghost { AGAIN } else { ONCE }, slot, T::default());
        self.trim_history();
    }

    pub fn resize(&mut self, capacity: u32) {
        self.p = (self.p * f64::from(capacity) / f64::from(self.capacity)).min(capacity.into());
        self.capacity = capacity;
        self.t.reserve(capacity);
        self.ghosts.set_limit(capacity.saturating_add(1));
        self.trim_history();
    }

    pub fn check(&self) -> Result<(), String> {
        self.t.check()?;
        ensure((0.0..=self.capacity.into()).contains(&self.p), "the target is out of range")?;
        self.ghosts.check(&[&self.b[ONCE], &self.b[AGAIN]])
    }

    #[inline]
    pub fn prefetch(&self, block: BlockId, slot: Option<Slot>) {
        match slot {
            Some(slot) => self.t.prefetch(slot),
            None => self.ghosts.prefetch(block),
        }
    }

    #[inline]
    fn size(&self, side: usize) -> u64 {
        u64::from(self.t.len(side)) + u64::from(self.b[side].len())
    }

    /// Keeps T1 and B1 within the capacity, and all four lists within twice that.
    #[inline(always)]
    fn trim_history(&mut self) {
        let capacity = u64::from(self.capacity);
        while self.size(ONCE) > capacity && self.ghosts.pop(&mut self.b[ONCE]).is_some() {}
        while self.size(ONCE) + self.size(AGAIN) > 2 * capacity
            && self.ghosts.pop(&mut self.b[AGAIN]).is_some()
        {}
    }
}
