//! Policies whose order changes as time passes, with no reference to cause it.
//!
//! Their papers weigh every block on every miss. Here a policy gives a [`Rule`], which compares two
//! blocks and says how long the result will stand, and a kinetic tournament finds the victim.

mod line;
mod rule;
mod tournament;

pub(super) use line::{Linear, Weighing};
pub(super) use rule::{Match, Rule};
use tournament::Tournament;

use super::prelude::*;

/// The most changes that wait for one replay, so that a miss after many hits has bounded work.
const MOST_CHANGES: u32 = 1024;

/// The replacement order of a [`Rule`].
pub(super) struct Kinetic<R: Rule> {
    tournament: Tournament<R>,
    now: u64,
    changes: u32,
}

impl<R: Rule> Kinetic<R> {
    #[inline]
    fn enter(&mut self, slot: Slot, entry: R::Entry) {
        self.tournament.enter(slot, entry);
        self.changes += 1;
        if self.changes == MOST_CHANGES {
            self.winner();
        }
    }

    fn winner(&mut self) -> Option<Slot> {
        self.changes = 0;
        self.tournament.winner(self.now)
    }
}

impl<R: Rule + Configure> Configure for Kinetic<R> {
    fn configure(setup: &Setup, settings: &Settings) -> Self {
        let tournament = Tournament::new(R::configure(setup, settings), setup.capacity);
        Self { tournament, now: 0, changes: 0 }
    }
}

impl<R: Rule> Ranking for Kinetic<R> {
    #[inline]
    fn on_hit(&mut self, slot: Slot, _: &Access) {
        self.now += 1;
        self.enter(slot, self.tournament.rule().hit(self.tournament.entry(slot), self.now));
    }

    #[inline]
    fn on_miss(&mut self, _: &Access) {
        self.now += 1;
    }

    #[inline]
    fn take_victim(&mut self, _: Option<&Access>) -> Option<Slot> {
        let victim = self.winner()?;
        self.tournament.withdraw(victim);
        Some(victim)
    }

    fn restore(&mut self, slot: Slot) {
        self.enter(slot, *self.tournament.entry(slot));
    }

    #[inline]
    fn on_insert(&mut self, slot: Slot, _: &Access) {
        self.enter(slot, self.tournament.rule().admit(self.now));
    }

    fn on_remove(&mut self, slot: Slot) {
        self.tournament.withdraw(slot);
    }

    fn resize(&mut self, capacity: u32) {
        self.tournament.reserve(capacity);
    }

    fn check(&self) -> Result<(), String> {
        self.tournament.check()
    }

    fn prefetch(&self, _: BlockId, slot: Option<Slot>) {
        if let Some(slot) = slot {
            self.tournament.prefetch(slot);
        }
    }
}
