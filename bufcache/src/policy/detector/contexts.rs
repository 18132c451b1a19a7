//! The context table: whether each program context tends to loop, to scan, or to do neither.

use super::segment::set_index;
use crate::policy::Pattern;
use crate::policy::access::Run;

const CONTEXTS: usize = 4096;

/// A context that has read this many fresh blocks is scanning.
const MANY_FRESH: u16 = 100;

/// What a context has read. The counts are halved together when one is full, so habits can change.
#[derive(Clone, Copy, Default)]
pub(super) struct Habits {
    fresh: u16,
    reused: u16,
    /// References outside any run.
    scattered: u16,
    /// The period of its latest loop.
    period: u32,
}

impl Habits {
    /// Counts a reference. `period` is that of its run, if the run is known.
    #[inline]
    pub fn count(&mut self, run: Run, period: u32) {
        let count = match run {
            Run::None => &mut self.scattered,
            Run::Fresh => &mut self.fresh,
            Run::Known => {
                self.period = period;
                &mut self.reused
            }
        };
        *count += 1;
        if *count == u16::MAX {
            self.fresh /= 2;
            self.reused /= 2;
            self.scattered /= 2;
        }
    }

    /// The likely pattern and period of a reference that no known run holds.
    #[inline]
    pub fn predict(&self, run: Run) -> (Pattern, u32) {
        // A lone block may start a run, but only if most of the context's blocks are in runs.
        let in_runs = u32::from(self.fresh) + u32::from(self.reused);
        if run == Run::None && in_runs <= self.scattered.into() {
            (Pattern::Other, 0)
        } else if self.reused >= self.fresh {
            (Pattern::Looping, self.period)
        } else if self.fresh >= MANY_FRESH {
            (Pattern::Sequential, 0)
        } else {
            (Pattern::Other, 0)
        }
    }
}

pub(super) struct ContextTable {
    /// Pairs of contexts with their habits, the more recent one first.
    sets: Box<[[(u32, Habits); 2]]>,
}

impl ContextTable {
    pub fn new() -> Self {
        Self { sets: vec![Default::default(); CONTEXTS / 2].into() }
    }

    /// The habits of `context`, which start blank if it is new or was forgotten.
    #[inline]
    pub fn habits_of(&mut self, context: u32) -> &mut Habits {
        let hash = u64::from(context).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let set = &mut self.sets[set_index(hash, CONTEXTS / 2)];
        if set[0].0 != context {
            set.swap(0, 1);
            if set[0].0 != context {
                set[0] = (context, Habits::default());
            }
        }
        &mut set[0].1
    }
}
