//! Running a [`Plan`] on traces.

use std::sync::{Arc, mpsc};

use anyhow::Result;
use bufcache::policy::PolicySpec;
use bufcache::sim::{Event, Report, Simulator};

use super::advice::Advice;
use super::parallel;
use super::plan::{Drawing, Plan};
use super::progress::{Stage, TRACE_SHARE};
use super::results::{Curve, TraceResult};
use super::reuse::Reuse;
use super::source::Source;
use super::survey::{self, Survey};
use super::timeline::Timeline;
use super::trials::Trials;
use crate::support::options::sweep;
use crate::support::progress;
use crate::trace::{Blocks, Location, Trace};

/// Caches with more blocks than this between them, a gigabyte or two of state, take turns instead.
const MAX_BLOCKS_AT_ONCE: u64 = 1 << 24;

/// Steps handed to a thread, or to one of several caches, at a time. It repays a wake-up, or
/// loading that cache's state.
const CHUNK: usize = 1 << 13;
const CHUNKS_IN_FLIGHT: usize = 8;

/// Simulates every trace, and returns the results in the same order.
pub(crate) fn run(plan: &Plan, locations: &[Location]) -> Result<Vec<TraceResult>> {
    let policies = plan.simulated_policies();
    let bar = progress::bar("simulating", TRACE_SHARE * locations.len() as u64);

    // Traces overlap only where one has too few caches to keep every thread busy.
    let caches =
        policies.len() * if plan.sizes.is_empty() { plan.threads } else { plan.sizes.len() };
    let traces_at_once = (plan.threads / caches).clamp(1, locations.len());
    let threads = plan.threads / traces_at_once;
    let runner = Runner { plan, policies: &policies, bar: &bar, threads };
    parallel::map(locations, traces_at_once, |location| runner.simulate(location))
}

struct Runner<'a> {
    plan: &'a Plan,
    policies: &'a [PolicySpec],
    bar: &'a indicatif::ProgressBar,
    threads: usize,
}

impl Runner<'_> {
    fn simulate(&self, location: &Location) -> Result<TraceResult> {
        let plan = self.plan;
        let trace = Trace::open(location, &plan.trace_options)?;
        match plan.sizes(None).zip(plan.warmup.references(None)) {
            Some((sizes, warmup)) if self.can_stream(&sizes) => {
                self.streamed(location, Source::new(trace, plan.block_size), sizes, warmup)
            }
            _ => self.spooled(location, Blocks::new(trace, plan.block_size)),
        }
    }

    /// `reports` are in the order of [`Self::caches`].
    fn result(
        &self,
        location: &Location,
        trace: &Trace,
        sizes: Vec<u64>,
        warmup: u64,
        reports: &[Report],
    ) -> TraceResult {
        let plan = self.plan;
        let curves = self.policies.iter().zip(reports.chunks(sizes.len())).enumerate();
        let curves = curves.map(|(index, (policy, runs))| Curve {
            label: policy.to_string(),
            is_opt: sweep::is_opt(policy),
            was_chosen: index < plan.policies.len(),
            runs: runs.to_vec(),
            timelines: Vec::new(),
        });
        TraceResult {
            name: location.name(),
            format: trace.format().to_string(),
            layer: trace.layer(),
            doubts: trace.doubts(),
            skipped_lines: trace.skipped_lines(),
            block_size: plan.block_size as u64,
            costs: plan.costs,
            whole: plan.whole.clone(),
            references: warmup + reports[0].references,
            warmup,
            footprint: None,
            curves: curves.collect(),
            sizes,
            picture: None,
            reuse: None,
            trials: None,
            times: Vec::new(),
        }
    }

    /// Each policy at each size.
    fn caches(&self, sizes: &[u64]) -> Vec<(&PolicySpec, u64)> {
        let at_each_size = |policy| sizes.iter().map(move |&size| (policy, size));
        self.policies.iter().flat_map(at_each_size).collect()
    }

    fn can_stream(&self, sizes: &[u64]) -> bool {
        let caches = self.caches(sizes);
        let blocks = caches.iter().fold(0_u64, |sum, (_, size)| sum.saturating_add(*size));
        self.plan.whole.is_none()
            && !self.policies.iter().any(sweep::is_opt)
            && (caches.len() <= self.threads || blocks <= MAX_BLOCKS_AT_ONCE)
    }

    /// Feeds all caches while the trace is read.
    fn streamed(
        &self,
        location: &Location,
        mut source: Source,
        sizes: Vec<u64>,
        warmup: u64,
    ) -> Result<TraceResult> {
        let start = |(policy, size)| Ok(Simulator::new(policy, size)?.warmup(warmup));
        let mut caches = self.caches(&sizes).into_iter().map(start).collect::<Result<Vec<_>>>()?;

        let stage = Stage::new(self.bar, TRACE_SHARE, location.stored_bytes());
        let (progress, mut references) = (source.trace().progress(), 0);
        let mut read = |events: &mut Vec<Event>, at_least: usize| {
            events.clear();
            while events.len() < at_least && source.append_to(events)? {}
            if references <= warmup {
                let is_reference = |event: &&Event| matches!(event, Event::Reference(_));
                references += events.iter().filter(is_reference).count() as u64;
            }
            stage.reach(progress.position());
            Ok(!events.is_empty())
        };
        match self.threads {
            1 => feed_in_turn(&mut caches, &mut read)?,
            threads => feed_in_parallel(&mut caches, threads, &mut read)?,
        }

        survey::check_length(location, references, warmup)?;
        let reports: Vec<_> = caches.iter().map(Simulator::report).collect();
        Ok(self.result(location, source.trace(), sizes, warmup, &reports))
    }

    /// Reads the whole trace first, and then runs one cache on each thread at a time.
    fn spooled(&self, location: &Location, mut trace: Blocks) -> Result<TraceResult> {
        let reading_share = TRACE_SHARE / (2 + self.policies.len() as u64);
        let stage = Stage::new(self.bar, reading_share, location.stored_bytes());
        let progress = trace.trace().progress();
        let survey = Survey::take(self.plan, location, &mut trace, |_| {
            stage.reach(progress.position());
            Ok(())
        })?;
        drop(stage);

        let caches = self.caches(&survey.sizes);
        let work = survey.steps.saturating_mul(caches.len() as u64);
        let stage = Stage::new(self.bar, TRACE_SHARE - reading_share, Some(work));
        let is_for_report = self.plan.drawing == Drawing::CurvesAndPicture;
        let counted = survey.warmup..survey.references;
        let times = if is_for_report { Timeline::times(counted) } else { Vec::new() };
        let options = self.plan.whole.as_ref().map(|whole| &whole.options);
        let runs = parallel::map(&caches, self.threads, |&(policy, size)| {
            let (mut cache, mut timeline) =
                (survey.cache(policy, size, options)?, Timeline::new(&times));
            survey.spool.for_each_batch(|events| {
                timeline.feed(&mut cache, events);
                stage.advance(events.len() as u64);
            })?;
            cache.step(Event::Flush);
            Ok((cache.report(), timeline.hit_ratios))
        })?;

        let (reports, timelines): (Vec<_>, Vec<_>) = runs.into_iter().unzip();
        let sizes = survey.sizes.clone();
        let mut result = self.result(location, trace.trace(), sizes, survey.warmup, &reports);
        for (curve, timelines) in result.curves.iter_mut().zip(timelines.chunks(survey.sizes.len()))
        {
            curve.timelines = timelines.to_vec();
        }
        result.footprint = Some(survey.footprint);
        if is_for_report || self.plan.whole.is_some() && self.plan.is_for_people {
            result.trials = self.trials(&survey, &result)?;
        }
        let reuse = is_for_report.then(|| Reuse::of(&survey)).transpose()?;
        Ok(TraceResult { picture: survey.picture, reuse, times, ..result })
    }

    /// Tries other options on the recommended cache, or on the first if no policy gets hits.
    fn trials(&self, survey: &Survey, result: &TraceResult) -> Result<Option<Trials>> {
        let advice = Advice::of(result);
        let real = || self.policies.iter().filter(|policy| !sweep::is_opt(policy));
        let best = real().find(|policy| Some(policy.to_string()) == advice.policy);
        let size = if advice.policy.is_some() { advice.size } else { 0 };
        let run = |policy| Trials::run(self.plan, survey, policy, survey.sizes[size], self.threads);
        best.or(real().next()).map(run).transpose()
    }
}

/// Replaces the events with the next ones, at least so many if there are, and says if there were any.
type Read<'a> = dyn FnMut(&mut Vec<Event>, usize) -> Result<bool> + 'a;

fn feed_in_turn(caches: &mut [Simulator], read: &mut Read<'_>) -> Result<()> {
    let (mut events, at_least) = (Vec::new(), if caches.len() == 1 { 1 } else { CHUNK });
    while read(&mut events, at_least)? {
        caches.iter_mut().for_each(|cache| cache.feed(&events));
    }
    Ok(())
}

/// Reads on this thread, while the caches are divided among others.
fn feed_in_parallel(caches: &mut [Simulator], threads: usize, read: &mut Read<'_>) -> Result<()> {
    let threads = threads.min(caches.len());
    let mut groups: Vec<Vec<&mut Simulator>> = (0..threads).map(|_| Vec::new()).collect();
    for (index, cache) in caches.iter_mut().enumerate() {
        groups[index % threads].push(cache);
    }

    std::thread::scope(|scope| {
        let mut senders = Vec::new();
        for mut group in groups {
            let (sender, chunks) = mpsc::sync_channel::<Arc<Vec<Event>>>(CHUNKS_IN_FLIGHT);
            senders.push(sender);
            scope.spawn(move || {
                for events in chunks {
                    group.iter_mut().for_each(|cache| cache.feed(&events));
                }
            });
        }
        loop {
            let mut events = Vec::with_capacity(CHUNK + CHUNK / 4);
            let has_events = read(&mut events, CHUNK)?;
            let events = Arc::new(events);
            // A receiver goes only by panicking, which the scope passes on.
            if !has_events || senders.iter().any(|sender| sender.send(events.clone()).is_err()) {
                return Ok(());
            }
        }
    })
}
