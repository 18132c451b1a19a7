//! What prefetching, the write mode and an SSD tier would do to one cache, and the advice from that.

use anyhow::Result;
use bufcache::policy::PolicySpec;
use bufcache::sim::{Event, Options, Report};
use bufcache::{Prefetch, WriteMode};

use super::parallel;
use super::plan::Plan;
use super::survey::Survey;
use super::whole::exact_size;
use crate::support::text;

pub(crate) const TRIAL_COLUMNS: [&str; 5] =
    ["option", "hit ratio", "reads that wait", "read from disk", "written to disk"];

/// A difference of less than this share is no reason to change an option.
const WORTHWHILE: f64 = 0.05;

/// The smallest SSD tier that is tried.
const LEAST_SSD: u64 = 64 << 20;

pub(crate) struct Trials {
    /// The cache that they are of, such as `lru with 4 MiB`.
    pub(crate) subject: String,
    /// Rows under [`TRIAL_COLUMNS`].
    pub(crate) rows: Vec<[String; 5]>,
    pub(crate) advice: String,
}

/// One option with one value. The others are as the user gave them.
#[derive(Clone, Copy, PartialEq)]
enum Change {
    Prefetch(Prefetch),
    WriteMode(WriteMode),
    Ssd(Option<u64>),
}

impl Change {
    fn name(self) -> String {
        match self {
            Self::Prefetch(mode) => format!("--prefetch {mode}"),
            Self::WriteMode(mode) => format!("--write-mode {mode}"),
            Self::Ssd(Some(bytes)) => format!("--ssd-size {}", exact_size(bytes)),
            Self::Ssd(None) => "no SSD tier".to_owned(),
        }
    }

    fn apply(self, mut options: Options) -> Options {
        match self {
            Self::Prefetch(mode) => {
                options.prefetch = mode;
                options.readahead.take_if(|bytes| *bytes == 0);
            }
            Self::WriteMode(mode) => options.write_mode = mode,
            Self::Ssd(bytes) => options.ssd_size = bytes,
        }
        options
    }
}

type Trial = (Change, Report);

impl Trials {
    pub(super) fn run(
        plan: &Plan,
        survey: &Survey,
        policy: &PolicySpec,
        blocks: u64,
        threads: usize,
    ) -> Result<Self> {
        let mut given = plan.whole.as_ref().map(|it| it.options.clone()).unwrap_or_default();
        given.block_size = plan.block_size;
        let bytes = |blocks: u64| blocks.saturating_mul(plan.block_size as u64);
        let try_each = |changes: &[Change]| {
            parallel::map(changes, threads, |&change| {
                let mut cache = survey.cache(policy, blocks, Some(&change.apply(given.clone())))?;
                survey.spool.for_each_batch(|events| cache.feed(events))?;
                cache.step(Event::Flush);
                Ok((change, cache.report()))
            })
        };

        let prefetch =
            try_each(&Vec::from_iter(Prefetch::ALL.iter().copied().map(Change::Prefetch)))?;
        let modes = [WriteMode::Back, WriteMode::Through, WriteMode::Around].map(Change::WriteMode);
        let modes = try_each(if prefetch[0].1.writes > 0 { &modes } else { &[] })?;
        // The log of a tier needs some slack to hold everything.
        let roomy = bytes(survey.footprint + survey.footprint / 4).checked_next_power_of_two();
        let ssd = roomy.filter(|_| blocks < survey.footprint).map(|size| size.max(LEAST_SSD));
        let tiers = given.ssd_size.or(ssd).map(|size| [None, Some(size)].map(Change::Ssd));
        let tiers = tiers.filter(|[_, tier]| tier.apply(given.clone()).check().is_ok());
        let tiers = try_each(tiers.as_ref().map_or(&[], |tiers| tiers))?;

        let row = |(change, run): &Trial| {
            let (read, written) = (bytes(run.disk_reads), bytes(run.write_backs));
            let [hits, waits] = [run.hit_ratio(), waited(run)].map(text::percent);
            [change.name(), hits, waits, text::bytes(read), text::bytes(written)]
        };
        let advice = [Some(on_prefetching(&prefetch)), on_writes(&modes), on_tier(&tiers)];
        Ok(Self {
            subject: format!("{policy} with {}", text::bytes(bytes(blocks))),
            rows: prefetch.iter().chain(&modes).chain(&tiers).map(row).collect(),
            advice: advice.into_iter().flatten().collect::<Vec<_>>().join(" "),
        })
    }
}

fn waited(run: &Report) -> f64 {
    run.waiting_reads as f64 / run.read_requests.max(1) as f64
}

/// By what share `new` is below `old`.
fn saving(old: u64, new: u64) -> f64 {
    (old as f64 - new as f64) / old.max(1) as f64
}

/// The first of `trials`, unless a later one makes `cost` so much less that it is worth while.
fn best(trials: &[Trial], cost: fn(&Report) -> u64) -> Option<&Trial> {
    let is_better = |old: &Trial, new: &Trial| saving(cost(&old.1), cost(&new.1)) >= WORTHWHILE;
    trials.iter().reduce(|old, new| if is_better(old, new) { new } else { old })
}

fn on_prefetching(trials: &[Trial]) -> String {
    let (first, off) = &trials[0];
    match best(trials, |run| run.waiting_reads).filter(|(change, _)| change != first) {
        Some((change, run)) => format!(
            "With {}, {} of reads wait instead of {} with none, and {} more is read from the disk.",
            change.name(),
            text::percent(waited(run)),
            text::percent(waited(off)),
            text::percent((-saving(off.disk_reads, run.disk_reads)).max(0.0))
        ),
        None => "Prefetching saves next to no waits.".to_owned(),
    }
}

fn on_writes(trials: &[Trial]) -> Option<String> {
    let [(_, back), (_, through), _] = trials else { return None };
    let traffic = |run: &Report| run.disk_reads + run.write_backs;
    let (change, run) = best(trials, traffic)?;
    let fewer_writes = saving(through.write_backs, back.write_backs);
    Some(match change {
        Change::WriteMode(WriteMode::Back) if fewer_writes < WORTHWHILE => {
            "Writing back saves next to no disk writes over --write-mode through.".to_owned()
        }
        Change::WriteMode(WriteMode::Back) => format!(
            "Keep --write-mode back: it saves {} of the disk's writes.",
            text::percent(fewer_writes)
        ),
        _ => format!(
            "With {}, the disk moves {} less data than with back.",
            change.name(),
            text::percent(saving(traffic(back), traffic(run)))
        ),
    })
}

fn on_tier(trials: &[Trial]) -> Option<String> {
    let [(_, without), (Change::Ssd(Some(bytes)), with)] = trials else { return None };
    let (size, saved) = (text::bytes(*bytes), saving(without.disk_reads, with.disk_reads));
    Some(match saved < WORTHWHILE {
        true => format!("An SSD tier of {size} spares the disk next to no reads."),
        false => {
            format!("An SSD tier of {size} spares the disk {} of its reads.", text::percent(saved))
        }
    })
}
