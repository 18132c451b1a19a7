//! A small map that forgets its least recently used entry, for what a device keeps in memory.

use std::collections::{BTreeMap, HashMap};

pub(crate) struct Lru<V> {
    capacity: usize,
    entries: HashMap<u64, (V, u64)>,
    /// The keys, by the time of their last use.
    order: BTreeMap<u64, u64>,
    now: u64,
}

impl<V> Lru<V> {
    pub(crate) fn new(capacity: usize) -> Self {
        Self { capacity: capacity.max(1), entries: HashMap::new(), order: BTreeMap::new(), now: 0 }
    }

    /// The value of `key`, which does not count as a use.
    pub(crate) fn peek(&self, key: u64) -> Option<&V> {
        self.entries.get(&key).map(|(value, _)| value)
    }

    pub(crate) fn get(&mut self, key: u64) -> Option<&mut V> {
        let (value, used) = self.entries.get_mut(&key)?;
        if *used != self.now {
            self.now += 1;
            self.order.remove(used);
            self.order.insert(self.now, key);
            *used = self.now;
        }
        Some(value)
    }

    pub(crate) fn insert(&mut self, key: u64, value: V) {
        self.remove(key);
        if self.entries.len() == self.capacity
            && let Some((_, oldest)) = self.order.pop_first()
        {
            self.entries.remove(&oldest);
        }
        self.now += 1;
        self.entries.insert(key, (value, self.now));
        self.order.insert(self.now, key);
    }

    pub(crate) fn remove(&mut self, key: u64) {
        if let Some((_, used)) = self.entries.remove(&key) {
            self.order.remove(&used);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_entry_that_was_used_longest_ago_goes_first() {
        let mut lru = Lru::new(2);
        lru.insert(1, 'a');
        lru.insert(2, 'b');
        lru.get(1);
        lru.peek(2);
        lru.insert(3, 'c');
        lru.insert(3, 'd');
        assert_eq!([1, 2, 3].map(|key| lru.peek(key).copied()), [Some('a'), None, Some('d')]);
    }
}
