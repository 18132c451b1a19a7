//! The results for a person at a terminal.

use super::advice::{Advice, DOUBTS_HEADING, STEP_COLUMNS};
use super::details;
use super::plan::Plan;
use super::results::{Curve, TraceResult};
use super::trials::{TRIAL_COLUMNS, Trials};
use crate::support::output::{self, Table};
use crate::support::text;

/// As many as fit in about 100 columns.
const SIZES_A_LINE: usize = 8;

pub(crate) fn render(plan: &Plan, traces: &[TraceResult]) -> String {
    let mut paragraphs = Vec::new();
    for trace in traces {
        paragraphs.push(format!("{}: {}\n", text::printable(&trace.name), trace.summary()));
        if trace.sizes.len() > 1 {
            let sizes: Vec<_> = (0..trace.sizes.len()).collect();
            paragraphs.extend(sizes.chunks(SIZES_A_LINE).map(|sizes| hit_ratios(trace, sizes)));
        }

        // Sizes that the user named each matter; of those picked for them, the recommended one.
        let advice = Advice::of(trace);
        let is_shown = |&size: &usize| !plan.sizes.is_empty() || size == advice.size;
        let shown = (0..trace.sizes.len()).filter(is_shown);
        paragraphs.extend(shown.map(|size| at_size(trace, size)));

        if !trace.doubts.is_empty() {
            let doubts: String = trace.doubts.iter().map(|doubt| wrapped("  - ", doubt)).collect();
            paragraphs.push(format!("{DOUBTS_HEADING}\n{doubts}"));
        }
        if trace.candidates().count() * trace.sizes.len() > 1 {
            paragraphs.extend(advise(&advice));
        }
        if trace.whole.is_some() {
            paragraphs.extend(trace.trials.iter().flat_map(trials));
        }
    }
    paragraphs.extend(traces.first().map(footnotes));
    paragraphs.join("\n")
}

fn wrapped(lead: &str, body: &str) -> String {
    output::hanging(lead, &text::printable(body))
}

fn advise(advice: &Advice) -> Vec<String> {
    let mut paragraphs = vec![wrapped("", &advice.sentence)];
    if !advice.steps.is_empty() {
        let mut table = Table::new(2, STEP_COLUMNS);
        advice.steps.iter().for_each(|step| table.row(step));
        paragraphs.push(format!("What each step in size buys:\n{table}"));
    }
    if let Some(ratio) = advice.hit_ratio {
        let mut paragraph = format!("Where the {} holds:\n", text::percent(ratio));
        for one in &advice.uses {
            paragraph += &wrapped(&format!("  {:12}", one.name), one.verdict);
            paragraph.extend(
                one.recipe.iter().map(|recipe| format!("{:16}{}\n", "", text::printable(recipe))),
            );
        }
        paragraphs.push(paragraph);
    }
    paragraphs
}

fn trials(trials: &Trials) -> [String; 2] {
    let mut table = Table::new(1, TRIAL_COLUMNS);
    trials.rows.iter().for_each(|row| table.row(row));
    let heading = format!("What other options do to {}:", text::printable(&trials.subject));
    [format!("{heading}\n{table}"), wrapped("", &trials.advice)]
}

fn hit_ratios(trace: &TraceResult, sizes: &[usize]) -> String {
    let heading = |name: &str, show: &dyn Fn(u64) -> String| -> Vec<String> {
        let cells = sizes.iter().map(|&size| show(trace.sizes[size]) + " ");
        [name.to_owned()].into_iter().chain(cells).collect()
    };
    let mut table = Table::new(1, heading("cache", &|blocks| text::bytes(trace.bytes(blocks))));
    table.row(heading("blocks", &text::count));
    for curve in &trace.curves {
        let cells = sizes.iter().map(|&size| marked_hit_ratio(trace, curve, size));
        table.row([curve.label.clone()].into_iter().chain(cells));
    }
    table.to_string()
}

fn marked_hit_ratio(trace: &TraceResult, curve: &Curve, size: usize) -> String {
    details::hit_ratio(&curve.runs[size]) + if trace.is_best(curve, size) { "*" } else { " " }
}

fn at_size(trace: &TraceResult, size: usize) -> String {
    let mut table = Table::new(1, ["policy"].into_iter().chain(details::header(trace)));
    for curve in &trace.curves {
        let mut cells = details::cells(trace, curve, size);
        cells[0] = marked_hit_ratio(trace, curve, size);
        table.row([curve.label.clone()].into_iter().chain(cells));
    }
    let partitions = details::partitions(trace, size);
    let partitions: String = partitions.iter().map(|line| text::printable(line) + "\n").collect();
    format!("At {}:\n{table}{partitions}", trace.describe_size(trace.sizes[size]))
}

fn footnotes(trace: &TraceResult) -> String {
    let best = if trace.candidates().count() > 1 { "* marks the best at each size. " } else { "" };
    let opt = match trace.opt() {
        Some(_) => "opt knows the future; the gap to it is in points.",
        None => "Add opt to --policy to see the gap to the optimum.",
    };
    format!("{best}{opt}\n{}\nThe simulated cache has {}.\n", details::note(trace), trace.setup())
}
