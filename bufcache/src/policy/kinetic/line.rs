//! What WRP and DWRP share: a count, a distance, and a weight that grows in step with age.
//!
//! The largest weight is the victim. Ties go to the lower count, then to the older block.

use std::cmp::Reverse;
use std::marker::PhantomData;

use super::{Match, Rule};
use crate::policy::prelude::*;

/// Far more than the relative rounding error of a weight.
const ROUNDING: f64 = 1e-12;

/// The two formulas in which the policies differ.
pub(in crate::policy) trait Weighing: Send {
    /// The distance after a hit at `age`.
    fn distance(previous: f64, age: f64) -> f64;

    /// The weight, which must be proportional to `age`.
    fn weight(age: f64, count: f64, distance: f64) -> f64;
}

#[derive(Clone, Copy, Debug, Default)]
pub(in crate::policy) struct Line {
    last: u64,
    count: u64,
    distance: f64,
    /// The weight at age 1, kept to spare most matches a division.
    slope: f64,
}

impl Line {
    #[inline]
    fn age(&self, now: u64) -> f64 {
        // A signed conversion is one instruction, and no age reaches 2^63.
        (now - self.last).cast_signed() as f64
    }
}

/// The [`Rule`] of a [`Weighing`].
pub(in crate::policy) struct Linear<W>(PhantomData<W>);

impl<W: Weighing> Linear<W> {
    pub fn new() -> Self {
        Self(PhantomData)
    }

    fn line(last: u64, count: u64, distance: f64) -> Line {
        Line { last, count, distance, slope: W::weight(1.0, count as f64, distance) }
    }

    /// Decides a close match by the paper's own arithmetic, so that a true tie is seen as one.
    #[cold]
    fn play_close(first: &Line, second: &Line, now: u64) -> Match {
        let rank = |line: &Line| {
            let weight = W::weight(line.age(now), line.count as f64, line.distance);
            (weight, Reverse(line.count), Reverse(line.last))
        };
        Match { first_wins: rank(first) > rank(second), until: now + 1 }
    }
}

impl<W: Weighing> Configure for Linear<W> {
    fn configure(_: &Setup, _: &Settings) -> Self {
        Self::new()
    }
}

impl<W: Weighing> Rule for Linear<W> {
    type Entry = Line;

    #[inline]
    fn admit(&self, now: u64) -> Line {
        Self::line(now, 1, 1.0)
    }

    #[inline]
    fn hit(&self, line: &Line, now: u64) -> Line {
        Self::line(now, line.count + 1, W::distance(line.distance, line.age(now)))
    }

    #[inline]
    fn play(&self, first: &Line, second: &Line, now: u64) -> Match {
        let weights = (first.age(now) * first.slope, second.age(now) * second.slope);
        let lead = (weights.0 - weights.1).abs() - (weights.0 + weights.1) * ROUNDING;
        if lead <= 0.0 {
            return Self::play_close(first, second, now);
        }

        let first_wins = weights.0 > weights.1;
        let (winner, loser) = if first_wins { (first, second) } else { (second, first) };
        let gaining = loser.slope - winner.slope;
        let stands = if gaining > 0.0 { (lead / gaining) as u64 } else { u64::MAX };
        Match { first_wins, until: now.saturating_add(stands.max(1)) }
    }
}
