//! A kinetic tournament tree (Basch, Guibas and Hershberger, "Data structures for mobile data",
//! SODA 1997).
//!
//! Slots are the leaves. Each node holds the winner below it, and the earliest time at which any
//! match below it may turn. A change only marks its path as expired, and asking for the winner
//! replays what has expired. For weights that are straight lines in time, that is exact and takes
//! O(log² n), amortised.

use super::Rule;
use crate::policy::Slot;
use crate::policy::parts::{SlotTable, ensure};

/// Later rounds are small enough to stay in the processor's cache.
const PREFETCHED_ROUNDS: usize = 4;

#[derive(Clone, Copy)]
struct Node {
    winner: Option<Slot>,
    until: u64,
}

impl Node {
    const EMPTY: Self = Self { winner: None, until: u64::MAX };
    const EXPIRED: u64 = 0;
}

pub(super) struct Tournament<R: Rule> {
    rule: R,
    entries: SlotTable<R::Entry>,
    /// Apart from the entries, so that it mostly stays in the processor's cache.
    playing: Vec<bool>,
    /// Node `i` of round `r` covers slots `i << (r + 1)` onwards, and the last round has one node.
    /// A table for each round lets the tree grow without moving a node.
    rounds: Vec<Vec<Node>>,
}

impl<R: Rule> Tournament<R> {
    pub fn new(rule: R, capacity: u32) -> Self {
        let rounds = vec![vec![Node::EMPTY]];
        Self { rule, entries: SlotTable::new(capacity), playing: vec![false; 2], rounds }
    }

    pub fn reserve(&mut self, capacity: u32) {
        self.entries.reserve(capacity);
    }

    pub fn rule(&self) -> &R {
        &self.rule
    }

    /// The latest entry of `slot`, which outlives its withdrawal.
    #[inline]
    pub fn entry(&self, slot: Slot) -> &R::Entry {
        &self.entries[slot]
    }

    /// Puts `slot` into play with `entry`, in place of any that it had.
    #[inline]
    pub fn enter(&mut self, slot: Slot, entry: R::Entry) {
        if slot.index() >= self.playing.len() {
            self.grow_to(slot);
        }
        self.entries.set(slot, entry);
        self.playing[slot.index()] = true;
        self.expire(slot);
    }

    #[inline]
    pub fn withdraw(&mut self, slot: Slot) {
        self.playing[slot.index()] = false;
        self.expire(slot);
    }

    /// The best victim at `now`, which must never decrease.
    pub fn winner(&mut self, now: u64) -> Option<Slot> {
        self.settled(self.rounds.len() - 1, 0, now).winner
    }

    /// Starts to load what a change to `slot` will touch first.
    #[inline]
    pub fn prefetch(&self, slot: Slot) {
        self.entries.prefetch(slot);
        for (round, nodes) in self.rounds.iter().take(PREFETCHED_ROUNDS).enumerate() {
            if let Some(node) = nodes.get(slot.index() >> (round + 1)) {
                crate::cpu::prefetch(node);
            }
        }
    }

    /// Checks that each node that has not expired follows from its two sides.
    pub fn check(&self) -> Result<(), String> {
        for (round, nodes) in self.rounds.iter().enumerate() {
            for (index, node) in nodes.iter().enumerate() {
                let [left, right] = [2 * index, 2 * index + 1].map(|side| match round {
                    0 => self.leaf(side),
                    _ => self.node(round - 1, side),
                });
                ensure(node.until <= left.until.min(right.until), "a match outlives one below it")?;
                let follows = match node.winner {
                    None => left.winner.or(right.winner).is_none(),
                    winner => winner == left.winner || winner == right.winner,
                };
                ensure(follows || node.until == Node::EXPIRED, "a winner did not play")?;
            }
        }
        Ok(())
    }

    /// Marks the path of `slot`, and starts to load its opponents, so that their cache misses overlap.
    #[inline]
    fn expire(&mut self, slot: Slot) {
        let mut index = slot.index();
        for nodes in &mut self.rounds {
            index /= 2;
            if std::mem::replace(&mut nodes[index].until, Node::EXPIRED) == Node::EXPIRED {
                break;
            }
            if let Some(opponent) = nodes.get(index ^ 1).and_then(|node| node.winner) {
                self.entries.prefetch(opponent);
            }
        }
    }

    #[inline]
    fn leaf(&self, index: usize) -> Node {
        Node { winner: self.playing[index].then_some(Slot(index as u32)), ..Node::EMPTY }
    }

    #[inline]
    fn node(&self, round: usize, index: usize) -> Node {
        self.rounds[round].get(index).copied().unwrap_or(Node::EMPTY)
    }

    #[inline]
    fn settled(&mut self, round: usize, index: usize, now: u64) -> Node {
        let node = self.node(round, index);
        if node.until > now { node } else { self.replay(round, index, now) }
    }

    #[inline(never)]
    fn replay(&mut self, round: usize, index: usize, now: u64) -> Node {
        let (left, right) = match round.checked_sub(1) {
            None => (self.leaf(2 * index), self.leaf(2 * index + 1)),
            Some(below) => {
                (self.settled(below, 2 * index, now), self.settled(below, 2 * index + 1, now))
            }
        };
        let mut node = Node { winner: left.winner.or(right.winner), until: left.until };
        node.until = node.until.min(right.until);
        if let (Some(first), Some(second)) = (left.winner, right.winner) {
            let result = self.rule.play(&self.entries[first], &self.entries[second], now);
            node.winner = Some(if result.first_wins { first } else { second });
            node.until = node.until.min(result.until);
        }
        self.rounds[round][index] = node;
        node
    }

    fn grow_to(&mut self, slot: Slot) {
        self.playing.resize((slot.index() | 1) + 1, false);
        while slot.index() >> self.rounds.len() > 0 {
            self.rounds.push(vec![Node { winner: None, until: Node::EXPIRED }]);
        }
        for (round, nodes) in self.rounds.iter_mut().enumerate() {
            nodes.resize((slot.index() >> (round + 1)) + 1, Node::EMPTY);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::policy::dwrp::Dwrp;
    use crate::policy::kinetic::{Linear, Match};
    use crate::policy::mf_lru::MfLru;
    use crate::policy::wrp::Wrp;

    struct Counting<R>(R, Cell<u64>);

    impl<R: Rule> Rule for Counting<R> {
        type Entry = R::Entry;

        fn admit(&self, now: u64) -> R::Entry {
            self.0.admit(now)
        }

        fn hit(&self, entry: &R::Entry, now: u64) -> R::Entry {
            self.0.hit(entry, now)
        }

        fn play(&self, first: &R::Entry, second: &R::Entry, now: u64) -> Match {
            self.1.set(self.1.get() + 1);
            self.0.play(first, second, now)
        }
    }

    /// Fills the tree, hits every slot about twice, and then counts over alternate hits and misses.
    /// The clock starts beyond what a floating-point number can count.
    fn matches_a_reference(rule: impl Rule, capacity: u32) -> f64 {
        const COUNTED: u32 = 40_000;
        let mut tree = Tournament::new(Counting(rule, Cell::new(0)), capacity);
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        for (step, now) in (0..3 * capacity + COUNTED).zip(1 << 60..) {
            if step == 3 * capacity {
                tree.winner(now);
                tree.rule.1.set(0);
            }
            if step < capacity {
                tree.enter(Slot(step), tree.rule.admit(now));
            } else if step < 3 * capacity || step % 2 == 0 {
                let slot = Slot(random.random_range(0..capacity));
                tree.enter(slot, tree.rule.hit(tree.entry(slot), now));
            } else {
                let victim = tree.winner(now).unwrap();
                tree.enter(victim, tree.rule.admit(now));
            }
        }
        tree.check().unwrap();
        tree.rule.1.get() as f64 / f64::from(COUNTED)
    }

    fn assert_logarithmic<R: Rule>(rule: impl Fn() -> R) {
        for rounds in [10, 20] {
            let matches = matches_a_reference(rule(), 1 << rounds);
            assert!(matches < 3.0 * f64::from(rounds), "{matches} matches at 2^{rounds} slots");
        }
    }

    #[test]
    fn a_reference_plays_few_matches_even_at_a_million_frames() {
        assert_logarithmic(Linear::<Dwrp>::new);
        assert_logarithmic(Linear::<Wrp>::new);
        assert_logarithmic(|| MfLru::new(2.0, 0.5, 5.0));
    }
}
