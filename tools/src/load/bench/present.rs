//! Results as a table for people, and the jobs as they were understood.

use super::job::{Job, READ, TRIM, WRITE};
use super::plan::{Plan, Task};
use super::report::{Pass, Report};
use crate::load::measures::{Counters, EXPLANATION, Flow};
use crate::load::target::Contender;
use crate::support::output::Table;
use crate::support::{duration, text};

pub(super) const MEASURES: [&str; 5] = ["IOPS", "bandwidth", "p50", "p99", "p99.9"];

/// The cells under [`MEASURES`].
pub(super) fn measures(flow: &Flow) -> [String; 5] {
    let if_any = |amount: u64, cell: String| if amount > 0 { cell } else { "-".to_owned() };
    let [p50, p99, p999] = [0.5, 0.99, 0.999].map(|share| {
        if_any(flow.requests(), duration::show(flow.latency.value_at_quantile(share) as f64))
    });
    let iops = match flow.iops() {
        few if few < 10.0 => format!("{few:.1}"),
        many => text::count(many.round() as u64),
    };
    [iops, if_any(flow.bytes, text::bytes(flow.bandwidth()) + "/s"), p50, p99, p999]
}

/// The passes of each job stand together, so that they are easy to compare.
pub(super) fn table(report @ Report { image, passes, .. }: &Report<'_>) -> String {
    let header = ["job", "op", "policy", "cache", "saved", "waited"].into_iter().chain(MEASURES);
    let mut table = Table::new(3, header.chain(["hit ratio", "ahead"]));
    for index in 0..passes.iter().map(|pass| pass.results.len()).max().unwrap_or(0) {
        for (kind, op) in ["read", "write", "trim", "sync"].into_iter().enumerate() {
            for Pass { contender, results } in passes {
                let Some((task, tally)) = results.get(index) else { continue };
                let flow = tally.transfers.get(kind).unwrap_or(&tally.syncs);
                if flow.requests() == 0 {
                    continue;
                }
                let size = contender.capacity().map_or("-".to_owned(), text::bytes);
                let names = [task.job.name.clone(), op.to_owned(), contender.name(), size];
                let counters = tally.counters().filter(|_| kind < TRIM).unwrap_or_default();
                let shown = if kind == READ {
                    counters
                } else {
                    Counters { reads: 0, read_bytes: 0, ..counters }
                };
                let [saved, waited, hits, ahead] = shown.cells();
                table.row(
                    names
                        .into_iter()
                        .chain([saved, waited])
                        .chain(measures(flow))
                        .chain([hits, ahead]),
                );
            }
        }
    }
    let image = text::printable(image);
    format!("On {image}\n\n{table}\n{}", footnotes(report))
}

fn footnotes(Report { passes, is_interrupted, .. }: &Report<'_>) -> String {
    let mut notes = EXPLANATION.to_owned();
    let results = || passes.iter().flat_map(|pass| &pass.results);
    let share_a_stage =
        |pass: &Pass<'_>| pass.results.windows(2).any(|two| two[0].0.stage == two[1].0.stage);
    if passes.iter().any(share_a_stage) {
        notes +=
            "These are of the whole cache, so they include the jobs that ran at the same time.\n";
    }
    if passes.iter().any(|pass| matches!(pass.contender, Contender::PageCache)) {
        notes += "The page cache could use all free memory, whatever the size of the cache.\n";
    }
    for (task, tally) in results() {
        let name = text::printable(&task.job.name);
        if !task.job.latency_target.is_zero() {
            notes += &format!("Under latency_target, {name} ended at depth {}.\n", tally.depth);
        }
        if task.job.steadystate.is_some() {
            let verb = if tally.is_steady { "reached" } else { "did not reach" };
            notes += &format!("{name} {verb} a steady state.\n");
        }
    }
    let verified: u64 = results().map(|(_, tally)| tally.verified_bytes).sum();
    if *is_interrupted {
        notes += "Interrupted: the last jobs were cut short.\n";
    } else if results().any(|(task, tally)| task.job.verify || tally.verified_bytes > 0) {
        notes += &format!(
            "Verified: {} of reads, and the image after each pass, held the right data.\n",
            text::bytes(verified)
        );
    }
    notes
}

/// A line for each thread that would run.
pub(crate) fn plan(plan: &Plan) -> String {
    let header = ["job", "rw", "stage", "from", "to", "bytes", "loops", "bs", "iodepth", "runtime"];
    let mut table = Table::new(2, header);
    for task @ Task { job, stage, regions, .. } in &plan.tasks {
        let lengths = match [job.shortest(), job.longest()].map(text::bytes) {
            [shortest, longest] if shortest == longest => shortest,
            [shortest, longest] => format!("{shortest} to {longest}"),
        };
        table.row([
            job.name.clone(),
            pattern(job),
            stage.to_string(),
            text::bytes(regions[0].range.start),
            text::bytes(regions[regions.len() - 1].range.end),
            text::bytes(task.amount()),
            if job.time_based { "by time".to_owned() } else { text::count(job.loops) },
            lengths,
            job.iodepth.to_string(),
            job.runtime.map_or("-".to_owned(), |time| duration::show(time.as_nanos() as f64)),
        ]);
    }
    format!("{table}\nThe image holds {}.\n", text::bytes(plan.size))
}

fn pattern(job: &Job) -> String {
    if !job.logs.is_empty() {
        return "log".to_owned();
    }
    let order = if job.is_random { "rand" } else { "" };
    match job.directions().collect::<Vec<_>>()[..] {
        [READ] => format!("{order}read"),
        [WRITE] => format!("{order}write"),
        [TRIM] => format!("{order}trim"),
        [WRITE, TRIM] => format!("{order}trimwrite"),
        _ => format!("{order}rw, {}% reads", job.rwmixread),
    }
}
