//! One policy at one size, with a warm-up.

use std::fmt;

use super::whole::WholeCache;
use super::{Event, NextUses, Options, Outcome, Report};
use crate::policy::simulation::Simulation;
use crate::policy::{PolicySpec, Setup};

/// Why a simulation cannot start.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The capacity is 0.
    #[error("a cache needs at least one block")]
    NoCapacity,

    /// The policy is `opt`, and it was not given the future.
    #[error("{0} needs the whole trace beforehand; use Simulator::with_future")]
    NeedsFuture(String),

    /// A live cache would refuse the [`Options`], for this reason.
    #[error("{0}")]
    Options(String),
}

/// A simulated cache. The [module](super) has an example.
pub struct Simulator {
    model: Box<dyn Simulation>,
    policy: PolicySpec,
    capacity: u32,
    warmup_left: u64,
    /// The totals at the end of the warm-up.
    uncounted: Report,
}

impl Simulator {
    /// An empty cache of `capacity` blocks.
    pub fn new(policy: &PolicySpec, capacity: u64) -> Result<Self, Error> {
        Self::start(policy, capacity, None)
    }

    /// The same for any policy, `opt` too. It must then be fed the trace that `future` came from.
    pub fn with_future(
        policy: &PolicySpec,
        capacity: u64,
        future: &NextUses,
    ) -> Result<Self, Error> {
        Self::start(policy, capacity, Some(future))
    }

    fn start(policy: &PolicySpec, capacity: u64, future: Option<&NextUses>) -> Result<Self, Error> {
        if capacity == 0 {
            return Err(Error::NoCapacity);
        }
        // Slots have 32 bits. A trace that fills more of them would not fit in memory either.
        let capacity = u32::try_from(capacity).unwrap_or(u32::MAX);
        let model = policy
            .simulation(Setup::new(capacity), future.map(|future| &future.distances))
            .ok_or_else(|| Error::NeedsFuture(policy.name().to_owned()))?;
        let policy = policy.clone();
        Ok(Self { model, policy, capacity, warmup_left: 0, uncounted: Report::default() })
    }

    /// Makes a simulator that has not been fed into one of the whole cache, with these `options`.
    pub fn options(self, options: &Options) -> Result<Self, Error> {
        let whole = WholeCache::new(self.model, &self.policy, self.capacity, options);
        let whole = whole.map_err(|error| Error::Options(error.to_string()))?;
        Ok(Self { model: Box::new(whole), ..self })
    }

    /// Leaves the next `references`, and all before them, out of the report.
    pub fn warmup(mut self, references: u64) -> Self {
        self.warmup_left = references;
        self.uncounted = self.model.report();
        self
    }

    /// Runs the next events of the trace. Batches of a thousand or more are fastest.
    pub fn feed(&mut self, events: &[Event]) {
        self.run(events);
    }

    /// Runs one event, and says what it did.
    pub fn step(&mut self, event: Event) -> Outcome {
        self.run(&[event]).expect("an event has an outcome")
    }

    /// The results so far.
    pub fn report(&self) -> Report {
        let (mut report, uncounted) = (self.model.report(), &self.uncounted);
        report.references -= uncounted.references;
        report.hits -= uncounted.hits;
        report.writes -= uncounted.writes;
        report.disk_reads -= uncounted.disk_reads;
        report.write_backs -= uncounted.write_backs;
        report.read_requests -= uncounted.read_requests;
        report.waiting_reads -= uncounted.waiting_reads;
        report.readahead_hits -= uncounted.readahead_hits;
        report.ssd_hits -= uncounted.ssd_hits;
        for (part, before) in report.partitions.iter_mut().zip(&uncounted.partitions) {
            part.references = part.references.saturating_sub(before.references);
        }
        report
    }

    fn run(&mut self, events: &[Event]) -> Option<Outcome> {
        if self.warmup_left == 0 {
            return self.model.feed(events);
        }
        let ends_warmup = |event: &Event| {
            self.warmup_left -= u64::from(matches!(event, Event::Reference(_)));
            self.warmup_left == 0
        };
        let end = events.iter().position(ends_warmup).map_or(events.len(), |last| last + 1);
        let outcome = self.model.feed(&events[..end]);
        self.uncounted = self.model.report();
        self.model.feed(&events[end..]).or(outcome)
    }
}

impl fmt::Debug for Simulator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Simulator").field("report", &self.report()).finish_non_exhaustive()
    }
}
