//! The first look at a trace, for everything that must be known before a simulation starts.

use anyhow::{Result, ensure};
use bufcache::policy::PolicySpec;
use bufcache::sim::{NextUses, NextUsesBuilder, Options, Simulator};

use super::page_cache::PageCache;
use super::picture::{Picture, Sampler};
use super::plan::{Drawing, Plan};
use super::source::event_of;
use super::spool::Spool;
use crate::support::options::sweep;
use crate::support::text;
use crate::trace::{Blocks, Footprint, Location, Reference};

/// An SSD tier of more than this many footprints is simulated as one of that size.
const AMPLE_SSD: u64 = 16;

/// A trace that has been read to its end, and can be gone through again.
pub(super) struct Survey {
    pub(super) spool: Spool,
    /// References, drops and flushes.
    pub(super) steps: u64,
    pub(super) references: u64,
    pub(super) footprint: u64,
    /// The block after the last that is used.
    disk_end: u64,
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
        let mut disk_end = 0;
        let mut take = |batch: &[Reference]| {
            for reference in batch.iter().filter(|step| step.action.is_reference()) {
                references += 1;
                footprint.insert(reference.block);
                disk_end = reference.block.0.saturating_add(1).max(disk_end);
                sampler.iter_mut().for_each(|sampler| sampler.observe(reference));
            }
            if let Some(future) = &mut future {
                future.feed(&batch.iter().map(event_of).collect::<Vec<_>>());
            }
            spool.append(batch)?;
            steps += batch.len() as u64;
            watch(steps)
        };
        let page_cache = plan.whole.as_ref().and_then(|whole| whole.page_cache);
        let pages = page_cache.map(|bytes| PageCache::new(bytes / plan.block_size as u64));
        let mut pages = pages.transpose()?;
        while let Some(batch) = trace.next_batch()? {
            take(pages.as_mut().map_or(batch, |pages| pages.pass(batch)))?;
        }
        pages.iter_mut().try_for_each(|pages| take(pages.finish()))?;

        let warmup = plan.warmup.references(Some(references)).expect("the length is known");
        check_length(location, references, warmup)?;
        Ok(Self {
            spool,
            steps,
            references,
            disk_end,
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

    /// The same with the rest of a cache around it, if there are `options`.
    pub(super) fn cache(
        &self,
        policy: &PolicySpec,
        blocks: u64,
        options: Option<&Options>,
    ) -> Result<Simulator> {
        let simulator = self.simulator(policy, blocks)?;
        let Some(mut options) = options.cloned() else { return Ok(simulator) };
        options.disk_end = self.disk_end;
        // A tier's index takes memory by its size, and one this large never has to evict.
        let ample = self.footprint.saturating_mul(AMPLE_SSD * options.block_size as u64);
        options.ssd_size = options.ssd_size.map(|size| size.min(ample.max(1 << 30)));
        Ok(simulator.options(&options)?)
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
