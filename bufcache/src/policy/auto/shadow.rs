//! A miniature cache that always follows one rule, and holds no data. It uses the stamps and the
//! model of the cache itself.

use super::model::Model;
use super::order::Order;
use super::rule::Rule;
use super::stamp::Stamp;
use crate::policy::BlockId;
use crate::policy::parts::{Residents, ensure};

/// One reference to a sampled block.
pub(super) struct Reference {
    pub block: BlockId,
    /// Neighbours in the sample have consecutive places.
    pub place: u64,
    pub before: Stamp,
    pub after: Stamp,
}

pub(super) struct Shadow {
    residents: Residents,
    order: Order,
}

impl Shadow {
    pub fn new(capacity: u32, rule: Rule) -> Self {
        Self { residents: Residents::new(capacity), order: Order::new(capacity, rule) }
    }

    /// Returns whether the reference is a hit.
    #[inline]
    pub fn refer(&mut self, reference: &Reference, model: &Model, now: u64) -> bool {
        let found = self.residents.find(reference.block);
        match found {
            Some(slot) => self.order.hit(slot, reference.after),
            None => self.admit(reference, model, now),
        }
        found.is_some()
    }

    fn admit(&mut self, reference: &Reference, model: &Model, now: u64) {
        self.order.miss(reference.place, reference.before, now);
        let slot = if self.residents.is_full() {
            let slot = self.order.take_victim(model, now).expect("a full cache has a victim");
            self.residents.replace(slot, reference.block);
            slot
        } else {
            self.residents.insert(reference.block)
        };
        self.order.insert(slot, reference.after);
    }

    pub fn remove(&mut self, block: BlockId) {
        if let Some(slot) = self.residents.find(block) {
            self.order.remove(slot);
            self.residents.remove(slot);
        }
    }

    pub fn check(&self, now: u64) -> Result<(), String> {
        ensure(self.order.len() == self.residents.len(), "a shadow has lost a block")?;
        self.order.check(now)
    }
}
