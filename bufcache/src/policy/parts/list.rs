//! Doubly linked lists of slots, with `u32` links in one slab.
//!
//! Any number of [`List`]s share one [`Links`], and a slot is in at most one of them. By convention
//! the front is the oldest end, where victims come from.

use std::ops::{Index, IndexMut};

use super::{SlotTable, ensure};
use crate::policy::Slot;

/// Beyond every table, so that one bounds check also finds the end of a list.
const NIL: Slot = Slot(u32::MAX);

#[inline]
fn some(slot: Slot) -> Option<Slot> {
    (slot != NIL).then_some(slot)
}

/// The two ends and the length of one list.
#[derive(Clone, Copy, Debug)]
pub(crate) struct List {
    front: Slot,
    back: Slot,
    len: u32,
}

impl Default for List {
    fn default() -> Self {
        Self { front: NIL, back: NIL, len: 0 }
    }
}

impl List {
    #[inline]
    pub fn len(&self) -> u32 {
        self.len
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline]
    pub fn front(&self) -> Option<Slot> {
        some(self.front)
    }

    #[inline]
    pub fn back(&self) -> Option<Slot> {
        some(self.back)
    }
}

#[derive(Clone, Debug)]
struct Node<T> {
    previous: Slot,
    next: Slot,
    value: T,
}

impl<T: Default> Default for Node<T> {
    fn default() -> Self {
        Self { previous: NIL, next: NIL, value: T::default() }
    }
}

/// The links of every slot, and beside them a value that `links[slot]` reaches. The value outlives
/// the slot's place in a list.
#[derive(Clone, Debug)]
pub(crate) struct Links<T = ()> {
    nodes: SlotTable<Node<T>>,
}

impl<T: Clone + Default> Links<T> {
    pub fn new(capacity: u32) -> Self {
        Self { nodes: SlotTable::new(capacity) }
    }

    pub fn reserve(&mut self, capacity: u32) {
        self.nodes.reserve(capacity);
    }

    /// Gives `slot`, which is in no list and may be new, its value.
    #[inline]
    pub fn set(&mut self, slot: Slot, value: T) {
        self.nodes.set(slot, Node { previous: NIL, next: NIL, value });
    }

    /// Gives `slot`, which is in no list and may be new, its value and the back of `list`.
    #[inline]
    pub fn insert(&mut self, list: &mut List, slot: Slot, value: T) {
        self.nodes.set(slot, Node { previous: list.back, next: NIL, value });
        self.attach(list, slot, list.back, NIL);
    }
}

impl<T> Links<T> {
    /// One more than the highest slot that has a value.
    #[inline]
    pub fn end(&self) -> u32 {
        self.nodes.end()
    }

    #[inline]
    pub fn get(&self, slot: Slot) -> Option<&T> {
        self.nodes.get(slot).map(|node| &node.value)
    }

    /// Starts to load the node of `slot`.
    #[inline]
    pub fn prefetch(&self, slot: Slot) {
        self.nodes.prefetch(slot);
    }

    /// The neighbour towards the back.
    #[inline]
    pub fn next(&self, slot: Slot) -> Option<Slot> {
        some(self.nodes[slot].next)
    }

    #[inline]
    pub fn push_back(&mut self, list: &mut List, slot: Slot) {
        self.link(list, slot, list.back, NIL);
    }

    #[inline]
    pub fn push_front(&mut self, list: &mut List, slot: Slot) {
        self.link(list, slot, NIL, list.front);
    }

    /// Puts `slot` just behind `anchor`, or at the front if there is none.
    #[inline]
    pub fn push_after(&mut self, list: &mut List, anchor: Option<Slot>, slot: Slot) {
        match anchor {
            Some(anchor) => self.link(list, slot, anchor, self.nodes[anchor].next),
            None => self.push_front(list, slot),
        }
    }

    /// Puts `slot` just ahead of `anchor`, or at the back if there is none.
    #[inline]
    pub fn push_before(&mut self, list: &mut List, anchor: Option<Slot>, slot: Slot) {
        match anchor {
            Some(anchor) => self.link(list, slot, self.nodes[anchor].previous, anchor),
            None => self.push_back(list, slot),
        }
    }

    /// Takes `slot` out of `list`, which it must be in.
    #[inline]
    pub fn unlink(&mut self, list: &mut List, slot: Slot) {
        let Node { previous, next, .. } = self.nodes[slot];
        match self.nodes.get_mut(previous) {
            Some(node) => node.next = next,
            None => list.front = next,
        }
        match self.nodes.get_mut(next) {
            Some(node) => node.previous = previous,
            None => list.back = previous,
        }
        list.len -= 1;
    }

    #[inline]
    pub fn move_to_back(&mut self, list: &mut List, slot: Slot) {
        self.unlink(list, slot);
        self.push_back(list, slot);
    }

    #[inline]
    pub fn pop_front(&mut self, list: &mut List) -> Option<Slot> {
        let slot = list.front()?;
        self.unlink(list, slot);
        Some(slot)
    }

    #[inline]
    pub fn pop_back(&mut self, list: &mut List) -> Option<Slot> {
        let slot = list.back()?;
        self.unlink(list, slot);
        Some(slot)
    }

    /// The slots of `list`, from the front.
    pub fn iter(&self, list: &List) -> impl Iterator<Item = Slot> + use<'_, T> {
        std::iter::successors(list.front(), |&slot| self.next(slot))
    }

    /// Checks that `list` is well linked and that each of its values `belongs` there.
    pub fn check(&self, list: &List, belongs: impl Fn(&T) -> bool) -> Result<(), String> {
        let (mut previous, mut len) = (NIL, 0);
        for slot in self.iter(list) {
            ensure(self.nodes[slot].previous == previous, "a list's links disagree")?;
            ensure(belongs(&self[slot]), "a block is in the wrong list")?;
            (previous, len) = (slot, len + 1);
        }
        ensure(previous == list.back && len == list.len, "a list's end or length is wrong")
    }

    #[inline]
    fn link(&mut self, list: &mut List, slot: Slot, previous: Slot, next: Slot) {
        let node = &mut self.nodes[slot];
        (node.previous, node.next) = (previous, next);
        self.attach(list, slot, previous, next);
    }

    #[inline]
    fn attach(&mut self, list: &mut List, slot: Slot, previous: Slot, next: Slot) {
        match self.nodes.get_mut(previous) {
            Some(node) => node.next = slot,
            None => list.front = slot,
        }
        match some(next) {
            Some(next) => self.nodes[next].previous = slot,
            None => list.back = slot,
        }
        list.len += 1;
    }
}

impl<T> Index<Slot> for Links<T> {
    type Output = T;

    #[inline]
    fn index(&self, slot: Slot) -> &T {
        &self.nodes[slot].value
    }
}

impl<T> IndexMut<Slot> for Links<T> {
    #[inline]
    fn index_mut(&mut self, slot: Slot) -> &mut T {
        &mut self.nodes[slot].value
    }
}
