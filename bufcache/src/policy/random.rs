//! Random replacement: every resident block is as likely to leave as any other.

use super::parts::{Dice, Urn};
use super::prelude::*;

pub(super) const INFO: PolicyInfo = PolicyInfo::new::<Offers<Random>>(
    "random",
    "A baseline that knows nothing; unlike LRU it keeps a part of a long loop",
    &[],
);

struct Random {
    residents: Urn,
    dice: Dice,
}

impl Configure for Random {
    fn configure(setup: &Setup, _: &Settings) -> Self {
        Self { residents: Urn::new(setup.capacity), dice: Dice::default() }
    }
}

impl Ranking for Random {
    #[inline]
    fn on_hit(&mut self, _: Slot, _: &Access) {}

    #[inline]
    fn take_victim(&mut self, _: Option<&Access>) -> Option<Slot> {
        self.residents.draw(&mut self.dice).inspect(|&slot| self.residents.remove(slot))
    }

    fn restore(&mut self, slot: Slot) {
        self.residents.insert(slot);
    }

    #[inline]
    fn on_insert(&mut self, slot: Slot, _: &Access) {
        self.residents.insert(slot);
    }

    fn on_remove(&mut self, slot: Slot) {
        self.residents.remove(slot);
    }

    fn resize(&mut self, capacity: u32) {
        self.residents.reserve(capacity);
    }

    fn check(&self) -> Result<(), String> {
        self.residents.check()
    }
}
