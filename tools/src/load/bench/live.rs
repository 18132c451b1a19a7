//! A stage's figures on a terminal while it runs. They clear themselves at its end.

use std::io::{self, IsTerminal};
use std::sync::Arc;

use indicatif::{MultiProgress, ProgressBar, ProgressFinish, ProgressStyle};

use super::present::{MEASURES, measures};
use super::status::{Stage, Status};
use super::tally::Tally;
use crate::load::measures::{Counters, Flow};
use crate::support::output::Table;
use crate::support::{progress, text};

/// Further jobs are shown as one.
const MAX_ROWS: usize = 12;

const MAX_NAME: usize = 20;
const BAR_STEPS: u64 = 1000;

pub(super) struct Live<'l> {
    title: String,
    stage: &'l Stage<'l>,
    screen: MultiProgress,
    bar: ProgressBar,
    lines: Vec<ProgressBar>,
    /// As they were at the last redraw.
    flows: Vec<Flow>,
    counters: Option<Counters>,
}

impl<'l> Live<'l> {
    pub(super) fn on_terminal(title: &str, stage: &'l Stage<'l>) -> Option<Self> {
        io::stderr().is_terminal().then(|| {
            let screen = MultiProgress::new();
            Self {
                title: text::printable(title).into_owned(),
                stage,
                bar: screen.add(progress::bar("", BAR_STEPS)),
                screen,
                lines: Vec::new(),
                flows: Vec::new(),
                counters: stage.counters(),
            }
        })
    }

    pub(super) fn show(&mut self) {
        let statuses = &self.stage.statuses;
        let progress: Option<Vec<f64>> =
            statuses.iter().map(|status| status.latest.lock().1).collect();
        let least = progress.map_or(0.0, |shares| shares.into_iter().fold(1.0, f64::min));
        self.bar.set_position((least * BAR_STEPS as f64) as u64);

        let counters = self.stage.counters();
        let recent = counters.zip(self.counters).map(|(now, then)| now.since(then));
        self.counters = counters;
        self.bar.set_message(match recent.filter(|recent| recent.references > 0) {
            Some(recent) => {
                let [saved, waited, hits, _] = recent.cells();
                format!("{}, saved {saved}, waited {waited}, hit ratio {hits}", self.title)
            }
            None => self.title.clone(),
        });

        let rows = rows(statuses);
        let mut table = Table::new(1, ["job"].into_iter().chain(MEASURES));
        for (index, (name, flow)) in rows.iter().enumerate() {
            let recent = self.flows.get(index).and_then(|earlier| since(flow, earlier));
            table.row([name.clone()].into_iter().chain(measures(recent.as_ref().unwrap_or(flow))));
        }
        self.flows = rows.into_iter().map(|(_, flow)| flow).collect();
        self.draw(&table.to_string());
    }

    fn draw(&mut self, text: &str) {
        for (index, line) in text.lines().enumerate() {
            if index == self.lines.len() {
                let style =
                    ProgressStyle::with_template("{wide_msg}").expect("the template is valid");
                let line =
                    ProgressBar::hidden().with_style(style).with_finish(ProgressFinish::AndClear);
                self.lines.push(self.screen.add(line));
            }
            self.lines[index].set_message(line.to_owned());
        }
    }
}

/// A row for each job, with its copies added up.
fn rows(statuses: &[Status<'_>]) -> Vec<(String, Flow)> {
    let mut rows: Vec<(String, Tally)> = Vec::new();
    for copies in statuses.chunk_by(|one, other| Arc::ptr_eq(&one.task.job, &other.task.job)) {
        if rows.len() < MAX_ROWS {
            rows.push((copies[0].task.job.name.chars().take(MAX_NAME).collect(), Tally::default()));
        } else {
            rows[MAX_ROWS - 1].0 = "the others".to_owned();
        }
        let (_, sum) = rows.last_mut().expect("there is a row by now");
        copies.iter().for_each(|status| sum.add(&status.latest.lock().0));
    }
    rows.into_iter().map(|(name, tally)| (name, tally.all_transfers())).collect()
}

/// The requests since `earlier`, unless the job has ended or has started afresh after its ramp.
fn since(flow: &Flow, earlier: &Flow) -> Option<Flow> {
    let runtime = flow.runtime.checked_sub(earlier.runtime).filter(|&nanos| nanos > 0)?;
    let mut latency = flow.latency.clone();
    latency.subtract(&earlier.latency).ok()?;
    Some(Flow { bytes: flow.bytes.checked_sub(earlier.bytes)?, latency, runtime })
}
