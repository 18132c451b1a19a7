//! A miniature cache that always follows one rule, and holds no data.

use super::order::Order;
use super::rule::Rule;
use crate::policy::parts::{Residents, ensure};
use crate::policy::{BlockId, Setup};

pub(super) struct Shadow {
    residents: Residents,
    order: Order,
    needs_history: bool,
}

impl Shadow {
    /// A cache for one in `group` of the blocks that `setup` describes.
    pub fn new(setup: &Setup, group: u32, rule: Rule) -> Self {
        let residents = Residents::new(setup.capacity / group);
        Self {
            residents,
            order: Order::new(setup, group, rule),
            needs_history: rule != Rule::Recency,
        }
    }

    /// Returns whether the reference is a hit.
    #[inline]
    pub fn refer(&mut self, block: BlockId, place: u64, now: u64) -> bool {
        let found = self.residents.find(block);
        match found {
            Some(slot) => self.order.hit(slot, now),
            None => self.admit(block, place, now),
        }
        found.is_some()
    }

    fn admit(&mut self, block: BlockId, place: u64, now: u64) {
        self.order.miss(block, place, now);
        let slot = if self.residents.is_full() {
            let slot = self.order.take_victim(now).expect("a full cache has a victim");
            let victim = self.residents.replace(slot, block);
            if self.needs_history {
                self.order.remember(slot, victim, now);
            }
            slot
        } else {
            self.residents.insert(block)
        };
        self.order.insert(slot, now);
    }

    pub fn remove(&mut self, block: BlockId) {
        if let Some(slot) = self.residents.find(block) {
            self.order.remove(slot);
            self.residents.remove(slot);
        }
    }

    pub fn check(&self) -> Result<(), String> {
        ensure(self.order.len() == self.residents.len(), "a shadow has lost a block")?;
        self.order.check()
    }
}
