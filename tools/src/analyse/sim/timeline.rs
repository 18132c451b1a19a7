//! A cache's hit ratio in each step of a trace.

use std::ops::Range;

use bufcache::sim::{Event, Simulator};

const MOST_STEPS: u64 = 80;

/// A step of fewer references would show mostly noise.
const SHORTEST_STEP: u64 = 50;

pub(super) struct Timeline<'t> {
    /// The references at which the remaining steps end.
    times: &'t [u64],
    now: u64,
    /// The references and hits that were counted before this step.
    before: (u64, u64),
    pub(super) hit_ratios: Vec<f64>,
}

impl<'t> Timeline<'t> {
    /// The ends of equal steps through the references that are `counted`.
    pub(super) fn times(counted: Range<u64>) -> Vec<u64> {
        let length = counted.end - counted.start;
        let steps = (length / SHORTEST_STEP).clamp(length.min(2), MOST_STEPS);
        (1..=steps).map(|step| counted.start + length * step / steps).collect()
    }

    pub(super) fn new(times: &'t [u64]) -> Self {
        Self { times, now: 0, before: (0, 0), hit_ratios: Vec::new() }
    }

    /// Feeds `cache`, and looks at it at the end of each step.
    pub(super) fn feed(&mut self, cache: &mut Simulator, mut events: &[Event]) {
        while let Some(&end) = self.times.first()
            && let Some(last) = events.iter().position(|event| {
                self.now += u64::from(matches!(event, Event::Reference(_)));
                self.now == end
            })
        {
            cache.feed(&events[..=last]);
            (events, self.times) = (&events[last + 1..], &self.times[1..]);
            let report = cache.report();
            let (references, hits) =
                (report.references - self.before.0, report.hits - self.before.1);
            self.hit_ratios.push(hits as f64 / references as f64);
            self.before = (report.references, report.hits);
        }
        cache.feed(events);
    }
}
