//! A cache divided into a few queues, where each slot knows the queue that it is in.

use std::ops::{Index, IndexMut};

use super::{Links, List};
use crate::policy::Slot;

/// `N` queues of slots, named by their numbers, and a value for each slot. A slot that was taken
/// out remembers its queue and its value.
#[derive(Debug)]
pub(crate) struct Segments<const N: usize, T = ()> {
    links: Links<(u8, T)>,
    queues: [List; N],
}

impl<const N: usize, T: Clone + Default> Segments<N, T> {
    pub fn new(capacity: u32) -> Self {
        Self { links: Links::new(capacity), queues: [List::default(); N] }
    }

    pub fn reserve(&mut self, capacity: u32) {
        self.links.reserve(capacity);
    }

    #[inline]
    pub fn prefetch(&self, slot: Slot) {
        self.links.prefetch(slot);
    }

    #[inline]
    pub fn len(&self, queue: usize) -> u32 {
        self.queues[queue].len()
    }

    #[inline]
    pub fn total(&self) -> u32 {
        self.queues.iter().map(List::len).sum()
    }

    #[inline]
    pub fn front(&self, queue: usize) -> Option<Slot> {
        self.queues[queue].front()
    }

    #[inline]
    pub fn queue_of(&self, slot: Slot) -> usize {
        self.links[slot].0.into()
    }

    /// Adds `slot`, which is in no queue, at the back of `queue`.
    #[inline]
    pub fn insert(&mut self, queue: usize, slot: Slot, value: T) {
        self.links.insert(&mut self.queues[queue], slot, (queue as u8, value));
    }

    /// Moves `slot` from its queue to the back of `queue`, which may be the same.
    #[inline]
    pub fn move_to(&mut self, queue: usize, slot: Slot) {
        self.remove(slot);
        self.links[slot].0 = queue as u8;
        self.links.push_back(&mut self.queues[queue], slot);
    }

    #[inline]
    pub fn remove(&mut self, slot: Slot) {
        self.links.unlink(&mut self.queues[usize::from(self.links[slot].0)], slot);
    }

    #[inline]
    pub fn pop(&mut self, queue: usize) -> Option<Slot> {
        self.links.pop_front(&mut self.queues[queue])
    }

    /// Puts a slot that was taken out back at the front of its queue.
    pub fn restore(&mut self, slot: Slot) {
        self.links.push_front(&mut self.queues[usize::from(self.links[slot].0)], slot);
    }

    pub fn check(&self) -> Result<(), String> {
        (0..N).try_for_each(|at| {
            self.links.check(&self.queues[at], |(queue, _)| at == (*queue).into())
        })
    }
}

impl<const N: usize, T> Index<Slot> for Segments<N, T> {
    type Output = T;

    #[inline]
    fn index(&self, slot: Slot) -> &T {
        &self.links[slot].1
    }
}

impl<const N: usize, T> IndexMut<Slot> for Segments<N, T> {
    #[inline]
    fn index_mut(&mut self, slot: Slot) -> &mut T {
        &mut self.links[slot].1
    }
}
