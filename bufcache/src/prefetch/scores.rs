//! How often each class of guess has come true, which decides whether the next one is fetched.

/// A guess of the usual size is fetched if the odds on it are at least this.
const LEAST_ODDS: f32 = 1.25;

/// After this many guesses of a class, the older ones count for less.
const MEMORY: f32 = 512.0;

/// A run of right guesses is of one of these levels: 0, 1, 2 to 3, 4 to 7, or more.
pub(super) const LEVELS: usize = 5;

/// What a guess rests on.
#[derive(Clone, Copy)]
pub(super) enum Basis {
    /// The read came in this order once.
    Once,
    /// It did so at least twice.
    Repeated,
    Stride,
}

const CLASSES: usize = 3 * LEVELS * LEVELS;

/// The level of a count.
pub(super) fn level(count: usize) -> usize {
    ((2 * count + 1).ilog2() as usize).min(LEVELS - 1)
}

/// Guesses that are about as likely as each other.
#[derive(Clone, Copy)]
pub(super) struct Class(usize);

impl Class {
    /// A guess that follows a `streak` of right ones, with `distance` other reads due before it.
    pub(super) fn new(basis: Basis, streak: u8, distance: usize) -> Self {
        Self((basis as usize * LEVELS + level(streak.into())) * LEVELS + level(distance))
    }
}

/// A set of classes.
#[derive(Clone, Copy, Default)]
pub(super) struct Classes(u128);

impl Classes {
    /// Tells whether `class` is new to the set.
    pub(super) fn insert(&mut self, class: Class) -> bool {
        let before = self.0;
        self.0 |= 1 << class.0;
        self.0 != before
    }
}

#[derive(Clone, Copy, Default)]
struct Score {
    made: f32,
    right: f32,
}

pub(super) struct Scores([Score; CLASSES]);

impl Scores {
    pub(super) fn new() -> Self {
        Self([Score::default(); CLASSES])
    }

    /// Counts a guess, as wrong until it is [confirmed](Self::confirm), and tells whether it is
    /// worth fetching. A right guess saves one wait whatever its size, and a wrong one costs by its
    /// size. So one that is `cost` times the usual size needs that many times the odds.
    pub(super) fn weigh(&mut self, class: Class, cost: f32) -> bool {
        let Score { made, right } = &mut self.0[class.0];
        let odds = (*right + 1.0) / ((*made - *right).max(0.0) + 2.0);
        *made += 1.0;
        if *made > MEMORY {
            (*made, *right) = (0.75 * *made, 0.75 * *right);
        }
        odds >= LEAST_ODDS * cost
    }

    /// A guess that was counted in these classes has come true.
    pub(super) fn confirm(&mut self, Classes(mut classes): Classes) {
        while classes != 0 {
            self.0[classes.trailing_zeros() as usize].right += 1.0;
            classes &= classes - 1;
        }
    }
}
