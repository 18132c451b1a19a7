//! MF-LRU, "most frequently, least recently used": a block that was hot and has gone cold leaves.
//!
//! With `F(x) = p^(-lambda x)` and `G(x) = p^(-k lambda / x)`, the victim has the least
//! `RF * F(age) - G(age) * RFF`, and ties go to the older block. The paper gives no parameters; the
//! defaults reproduce its example.
//!
//! The order shifts as time passes, so the paper's heap is not exact. Nor is our tournament: a match
//! that could still turn is replayed each time the younger block's age has grown by a sixteenth.

use super::kinetic::{Kinetic, Match, Rule};
use super::prelude::*;

pub(super) const INFO: PolicyInfo = PolicyInfo::new::<Offers<Kinetic<MfLru>>>(
    "mf-lru",
    "Blocks that are used in one burst and then never again",
    &[
        Parameter::new("p", "2", Range::Number(1.0, 1000.0), "The base of both decay functions"),
        Parameter::new("lambda", "0.5", Range::Number(0.0, 1.0), "How fast recency fades"),
        Parameter::new("k", "5", Range::Number(0.0, 1e9), "How long a once hot block is spared"),
    ],
);

/// An open match is replayed when the younger block's age has grown by one part in this many.
const REPLAY_PARTS: u64 = 16;

/// `exp` of anything below this is zero, and slow to say so.
const UNDERFLOW: f64 = -746.0;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Factors {
    last: u64,
    /// The recency factor, RF.
    recency: f64,
    /// The recency frequency factor, RFF.
    combined: f64,
}

pub(super) struct MfLru {
    /// `F(x) = exp(-fade * x)`.
    fade: f64,
    /// `G(x) = exp(-delay / x)`.
    delay: f64,
}

impl MfLru {
    pub fn new(p: f64, lambda: f64, k: f64) -> Self {
        let fade = lambda * p.ln();
        Self { fade, delay: k * fade }
    }

    #[inline]
    fn f(&self, age: u64) -> f64 {
        let exponent = -self.fade * age as f64;
        if exponent < UNDERFLOW { 0.0 } else { exponent.exp() }
    }

    #[inline]
    fn g(&self, age: u64) -> f64 {
        (-self.delay / age as f64).exp()
    }

    #[inline]
    fn value(&self, block: &Factors, now: u64) -> f64 {
        match now - block.last {
            0 => block.combined,
            age => block.recency * self.f(age) - self.g(age) * block.combined,
        }
    }

    /// A time before which the value of `block`, never below `-G(age) * RFF`, stays above `level`.
    #[inline]
    fn stays_above(&self, block: &Factors, level: f64) -> u64 {
        if level >= 0.0 {
            0
        } else if block.combined < -level {
            u64::MAX
        } else {
            block.last.saturating_add((self.delay / (block.combined / -level).ln()) as u64)
        }
    }

    /// Whether both terms favour `older` as the victim, now and for ever.
    #[inline]
    fn dominates(&self, older: &Factors, younger: &Factors) -> bool {
        // 1 + x is a cheap lower bound of exp(x).
        let faded = 1.0 + self.fade * (younger.last - older.last) as f64;
        older.combined >= younger.combined.max(0.0) && older.recency <= younger.recency * faded
    }
}

impl Configure for MfLru {
    fn configure(_: &Setup, settings: &Settings) -> Self {
        Self::new(settings.number("p"), settings.number("lambda"), settings.number("k"))
    }
}

impl Rule for MfLru {
    type Entry = Factors;

    #[inline]
    fn admit(&self, now: u64) -> Factors {
        Factors { last: now, recency: 1.0, combined: 1.0 }
    }

    #[inline]
    fn hit(&self, block: &Factors, now: u64) -> Factors {
        let age = now - block.last;
        let recency = 1.0 + block.recency * self.f(age);
        Factors { last: now, recency, combined: recency - self.g(age) * block.combined }
    }

    #[inline]
    fn play(&self, first: &Factors, second: &Factors, now: u64) -> Match {
        let first_is_older = first.last < second.last;
        let (older, younger) = if first_is_older { (first, second) } else { (second, first) };
        if self.dominates(older, younger) {
            return Match { first_wins: first_is_older, until: u64::MAX };
        }

        let values = (self.value(older, now), self.value(younger, now));
        let older_wins = values.0 <= values.1;
        let (winner, loser) = if older_wins { (older, younger) } else { (younger, older) };

        // With RFF at or above zero, the winner's value can only fall.
        let safe_until = match winner.combined >= 0.0 {
            true => self.stays_above(loser, values.0.min(values.1)),
            false => 0,
        };
        let replay_at = now + 1 + (now - younger.last) / REPLAY_PARTS;
        Match { first_wins: older_wins == first_is_older, until: safe_until.max(replay_at) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_papers_example_has_the_papers_values() {
        let rule = MfLru::new(2.0, 0.5, 5.0);
        let mut blocks: [Option<Factors>; 5] = [None; 5];
        for (now, block) in (1..).zip([1, 1, 1, 1, 2, 2, 3, 2, 3, 4, 5, 3, 2, 5, 5]) {
            let factors = &mut blocks[block - 1];
            *factors = Some(factors.map_or(rule.admit(now), |known| rule.hit(&known, now)));
        }

        let values = blocks.map(|block| format!("{:.4}", rule.value(&block.unwrap(), 15)));
        assert_eq!(values, ["-1.8384", "0.4654", "0.0222", "-0.5303", "1.8170"]);
    }
}
