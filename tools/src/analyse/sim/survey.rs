//! The first look at a trace, for everything that must be known before a simulation starts.

use anyhow::{Result, ensure};
use bufcache::policy::PolicySpec;
use bufcache::sim::{NextUses, NextUsesBuilder, Simulator};

use super::picture::{Picture, Sampler};
use super::plan::{Drawing, Plan};
use super::source::event_of;
use super::spool::Spool;
use crate::support::options::sweep;
use crate::support::text;
use crate::trace::{Blocks, Footprint, Location};

/// A trace that has been read to its end, and can be gone through again.
pub(super) struct Survey {
    pub(super) spool: Spool,
    /// References, drops and flushes.
    pub(super) steps: u64,
    pub(super) footprint: u64,
    pub(super) sizes: Vec<u64>,
    pub(super) warmup: u64,
    pub(super) picture: Option<Picture>,
    future: Option<NextUses>,
}

impl Survey {
    /// Reads all of `trace`. After each batch `watch` hears the steps so far, and may give up.
    pub(super) fn take(
        plan: &Plan,
        location: &Location,
        trace: &mut Blocks,
        mut watch: impl FnMut(u64) -> Result<()>,
    ) -> Result<Self> {
        let (mut spool, mut footprint) = (Spool::default(), Footprint::default());
        let mut future =
            plan.simulated_policies().iter().any(sweep::is_opt).then(NextUses::builder);
        let mut sampler = (plan.drawing == Drawing::CurvesAndPicture).then(Sampler::new);
        let (mut steps, mut references) = (0, 0);
        while let Some(batch) = trace.next_batch()? {
            for reference in batch.iter().filter(|step| step.action.is_reference()) {
                references += 1;
                footprint.insert(reference.block);
                sampler.iter_mut().for_each(|sampler| sampler.observe(reference));
            }
            if let Some(future) = &mut future {
                future.feed(&batch.iter().map(event_of).collect::<Vec<_>>());
            }
            spool.append(batch)?;
            steps += batch.len() as u64;
            watch(steps)?;
        }

        let warmup = plan.warmup.references(Some(references)).expect("the length is known");
        check_length(location, references, warmup)?;
        Ok(Self {
            spool,
            steps,
            footprint: footprint.blocks(),
            sizes: plan.sizes(Some(footprint.blocks())).expect("the footprint is known"),
            warmup,
            picture: sampler.map(|sampler| sampler.finish(&footprint, trace)),
            future: future.map(NextUsesBuilder::finish),
        })
    }

    /// An empty cache, ready for the spool.
    pub(super) fn simulator(&self, policy: &PolicySpec, blocks: u64) -> Result<Simulator> {
        let simulator = match &self.future {
            Some(future) => Simulator::with_future(policy, blocks, future)?,
            None => Simulator::new(policy, blocks)?,
        };
        Ok(simulator.warmup(self.warmup))
    }
}

/// Refuses a trace that leaves nothing to count.
pub(super) fn check_length(location: &Location, references: u64, warmup: u64) -> Result<()> {
    ensure!(references > 0, "{location} has no reads or writes, so there is nothing to simulate");
    ensure!(
        references > warmup,
        "{location} has {} references, so --warmup {warmup} leaves none to count",
        text::count(references)
    );
    Ok(())
}
