//! A set of numbers held as runs, so that its size follows how scattered they are.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

/// Runs never overlap or touch.
#[derive(Default)]
pub(super) struct RangeSet {
    first_by_last: BTreeMap<u64, u64>,
}

impl RangeSet {
    pub(super) fn insert(&mut self, range: RangeInclusive<u64>) {
        let (mut first, mut last) = range.into_inner();
        while let Some(run) = self.first_run_in(first.saturating_sub(1)..=last.saturating_add(1)) {
            let (run_first, run_last) = run.into_inner();
            if run_first <= first && last <= run_last {
                return;
            }
            self.first_by_last.remove(&run_last);
            (first, last) = (first.min(run_first), last.max(run_last));
        }
        self.first_by_last.insert(last, first);
    }

    /// Removes and returns the lowest run of members within `range`.
    pub(super) fn take_first_in(
        &mut self,
        range: RangeInclusive<u64>,
    ) -> Option<RangeInclusive<u64>> {
        let (run_first, run_last) = self.first_run_in(range.clone())?.into_inner();
        let (first, last) = (run_first.max(*range.start()), run_last.min(*range.end()));
        self.first_by_last.remove(&run_last);
        if run_first < first {
            self.first_by_last.insert(first - 1, run_first);
        }
        if last < run_last {
            self.first_by_last.insert(run_last, last + 1);
        }
        Some(first..=last)
    }

    fn first_run_in(&self, range: RangeInclusive<u64>) -> Option<RangeInclusive<u64>> {
        let (&last, &first) = self.first_by_last.range(range.start()..).next()?;
        (first <= *range.end()).then_some(first..=last)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn a_range_set_holds_what_a_plain_set_would() {
        let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        let (mut set, mut model) = (RangeSet::default(), BTreeSet::new());
        for _ in 0..5000 {
            let first = random.random_range(0..200);
            let range = first..=first + random.random_range(0..20);
            if random.random_bool(0.6) {
                set.insert(range.clone());
                model.extend(range);
            } else {
                let taken = std::iter::from_fn(|| set.take_first_in(range.clone()));
                let expected: Vec<_> = range.clone().filter(|n| model.remove(n)).collect();
                assert_eq!(taken.flatten().collect::<Vec<_>>(), expected);
            }
        }
    }
}
