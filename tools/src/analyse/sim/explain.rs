//! A short trace step by step: what each policy did with each reference.

use anyhow::{Result, ensure};
use bufcache::policy::{BlockId, PolicySpec};
use bufcache::sim::{Event, Operation, Outcome};

use super::plan::Plan;
use super::results::counted;
use super::survey::Survey;
use crate::support::output::Table;
use crate::support::text;
use crate::trace::{Blocks, Location, Trace};

/// Steps times policies times sizes.
const MAX_OUTCOMES: u64 = 250_000;

/// The table lists what the cache holds after each step, for one policy with up to this many blocks.
const MAX_LISTED_BLOCKS: u64 = 16;

/// What one policy did with one step, for CSV and JSON.
#[derive(serde::Serialize)]
pub(crate) struct StepRecord<'a> {
    trace: &'a str,
    policy: String,
    cache_blocks: u64,
    step: u64,
    operation: &'static str,
    file: Option<&'a str>,
    block: Option<u64>,
    outcome: &'static str,
    victim_file: Option<&'a str>,
    victim: Option<u64>,
    write_backs: u64,
}

/// A trace that is short enough to be explained.
pub(crate) struct Explainer<'a> {
    plan: &'a Plan,
    name: String,
    trace: Blocks,
    survey: Survey,
    events: Vec<Event>,
}

impl<'a> Explainer<'a> {
    pub(crate) fn read(plan: &'a Plan, location: &Location) -> Result<Self> {
        let check = |steps: u64, sizes: usize| {
            let most = MAX_OUTCOMES / (plan.policies.len() * sizes.max(1)) as u64;
            ensure!(
                steps <= most,
                "{location} is too long for --explain, which with these policies and sizes takes \
                 {}; name fewer of them, or shorten the trace with head",
                counted(most, "step")
            );
            Ok(())
        };
        let mut trace = Blocks::new(Trace::open(location, &plan.trace_options)?, plan.block_size);
        let survey = Survey::take(plan, location, &mut trace, |steps| check(steps, 1))?;
        check(survey.steps, survey.sizes.len())?;
        trace.trace().print_warnings();

        let mut events = Vec::new();
        survey.spool.for_each_batch(|batch| events.extend_from_slice(batch))?;
        Ok(Self { plan, name: location.name(), trace, survey, events })
    }

    fn outcomes(&self, policy: &PolicySpec, blocks: u64) -> Result<(Vec<Outcome>, String)> {
        let mut cache = self.survey.simulator(policy, blocks)?;
        let outcomes = self.events.iter().map(|&event| cache.step(event)).collect();
        let report = cache.report();
        let total = format!(
            "{policy}: {} in {} ({}), {} of access time in all, a gain of {}\n",
            counted(report.hits, "hit"),
            counted(report.references, "reference"),
            super::details::hit_ratio(&report),
            crate::support::duration::show(report.access_nanos(self.plan.costs.timing())),
            text::percent(report.gain(self.plan.costs.timing())),
        );
        Ok((outcomes, total))
    }

    /// A table for each size, with the policies side by side.
    pub(crate) fn tables(&self) -> Result<Vec<String>> {
        self.survey.sizes.iter().map(|&blocks| self.table(blocks)).collect()
    }

    fn table(&self, blocks: u64) -> Result<String> {
        let runs = self.plan.policies.iter().map(|policy| self.outcomes(policy, blocks));
        let (outcomes, totals): (Vec<_>, String) = runs.collect::<Result<_>>()?;
        let mut held = (outcomes.len() == 1 && blocks <= MAX_LISTED_BLOCKS).then(Vec::new);

        let mut header = vec!["step".to_owned(), "request".to_owned()];
        header.extend(self.plan.policies.iter().map(ToString::to_string));
        header.extend(held.as_ref().map(|_| "cache".to_owned()));
        let mut table = Table::new(header.len(), header);
        for (step, event) in self.events.iter().enumerate() {
            let (operation, block) = parts_of(event);
            let block = block.map(|block| self.label(block)).unwrap_or_default();
            let mut row = vec![(step + 1).to_string(), format!("{operation} {block}")];
            row.extend(outcomes.iter().map(|outcomes| self.describe(outcomes[step])));
            if let Some(held) = &mut held {
                follow(held, event, outcomes[0][step]);
                row.push(held.iter().map(|&block| self.label(block) + " ").collect());
            }
            table.row(row);
        }

        let (name, format) = (text::printable(&self.name), self.trace.trace().format());
        let heading =
            format!("{name} ({format} format) in a cache of {}", counted(blocks, "block"));
        Ok(format!("{heading}:\n{table}\n{totals}"))
    }

    fn label(&self, block: BlockId) -> String {
        match self.trace.locate(block) {
            (file, number) if self.trace.trace().file_names().len() > 1 => {
                format!("{file}:{number}")
            }
            (_, number) => number.to_string(),
        }
    }

    fn describe(&self, outcome: Outcome) -> String {
        match outcome {
            Outcome::Miss { victim: Some(victim), wrote_back, .. } => {
                let dirty = if wrote_back { " (dirty)" } else { "" };
                format!("miss, evicts {}{dirty}", self.label(victim))
            }
            Outcome::Flushed { blocks, .. } => format!("writes back {}", counted(blocks, "block")),
            other => name_of(other).to_owned(),
        }
    }

    /// One record for each policy, size and step.
    pub(crate) fn records(&self) -> Result<Vec<StepRecord<'_>>> {
        let locate = |block: Option<BlockId>| block.map(|block| self.trace.locate(block)).unzip();
        let mut records = Vec::new();
        for policy in &self.plan.policies {
            for &cache_blocks in &self.survey.sizes {
                let outcomes = self.outcomes(policy, cache_blocks)?.0;
                for ((event, outcome), step) in self.events.iter().zip(outcomes).zip(1..) {
                    let (operation, block) = parts_of(event);
                    let (victim, write_backs) = match outcome {
                        Outcome::Miss { victim, wrote_back, .. } => (victim, wrote_back.into()),
                        Outcome::Flushed { blocks, .. } => (None, blocks),
                        _ => (None, 0),
                    };
                    let ((file, block), (victim_file, victim)) = (locate(block), locate(victim));
                    records.push(StepRecord {
                        trace: &self.name,
                        policy: policy.to_string(),
                        cache_blocks,
                        step,
                        operation,
                        file,
                        block,
                        outcome: name_of(outcome),
                        victim_file,
                        victim,
                        write_backs,
                    });
                }
            }
        }
        Ok(records)
    }
}

fn parts_of(event: &Event) -> (&'static str, Option<BlockId>) {
    match *event {
        Event::Reference(one) if one.operation == Operation::Read => ("read", Some(one.block)),
        Event::Reference(one) => ("write", Some(one.block)),
        Event::Discard { first, .. } => ("discard", Some(first)),
        _ => ("flush", None),
    }
}

fn name_of(outcome: Outcome) -> &'static str {
    match outcome {
        Outcome::Hit => "hit",
        Outcome::Miss { .. } => "miss",
        Outcome::Discarded { blocks: 0, .. } => "not cached",
        Outcome::Discarded { .. } => "dropped",
        _ => "flushed",
    }
}

/// Keeps `held` up to date. A block takes its victim's place, as frames are drawn in textbooks.
fn follow(held: &mut Vec<BlockId>, event: &Event, outcome: Outcome) {
    let Some(block) = parts_of(event).1 else { return };
    match outcome {
        Outcome::Miss { victim, .. } => match held.iter_mut().find(|old| Some(**old) == victim) {
            Some(frame) => *frame = block,
            None => held.push(block),
        },
        Outcome::Discarded { .. } => held.retain(|&old| old != block),
        _ => {}
    }
}
