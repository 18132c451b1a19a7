//! Tells a scan from the rest: a long sequential run that has not been seen before.

use std::collections::VecDeque;
use std::ops::Range;

/// The runs that are followed at once, and the long ones that are remembered after that.
const RUNS: usize = 32;

#[derive(Clone, Debug, Default)]
struct Run {
    blocks: Range<u64>,
    /// The blocks asked for, which leaves out the gaps.
    length: u64,
}

pub(super) struct Scans {
    /// The most recently extended first.
    runs: VecDeque<Run>,
    /// What earlier long runs covered, the latest first.
    finished: VecDeque<Range<u64>>,
    /// A run is long beyond this many blocks.
    cutoff: u64,
    /// A long run that is repeated is worth keeping up to this many blocks.
    longest_loop: u64,
}

impl Scans {
    pub(super) fn new(cutoff: u64, longest_loop: u64) -> Self {
        Self { runs: VecDeque::new(), finished: VecDeque::new(), cutoff, longest_loop }
    }

    /// Notes a request, and tells whether it is part of a scan.
    pub(super) fn observe(&mut self, blocks: &Range<u64>) -> bool {
        let length = blocks.end - blocks.start;
        // Requests overtake each other, and blocks that memory has leave gaps.
        let slack = (8 * length).min(self.cutoff);
        let continued = self.runs.iter().position(|run| {
            run.blocks.end.abs_diff(blocks.start) <= slack.max(run.length.min(self.cutoff) / 4)
        });
        let mut run = match continued.and_then(|place| self.runs.remove(place)) {
            Some(run) => run,
            None => self.start_run(blocks.start),
        };
        // Going over the same few blocks again and again is no scan.
        run.length += blocks.end.saturating_sub(run.blocks.end).min(length);
        run.blocks.end = run.blocks.end.max(blocks.end);
        let is_scan = run.length > self.cutoff && !self.is_repeated(blocks.start);
        self.runs.push_front(run);
        is_scan
    }

    fn start_run(&mut self, block: u64) -> Run {
        if self.runs.len() == RUNS
            && let Some(oldest) = self.runs.pop_back()
            && oldest.length > self.cutoff
        {
            self.finished.truncate(RUNS - 1);
            self.finished.push_front(oldest.blocks);
        }
        Run { blocks: block..block, length: 0 }
    }

    fn is_repeated(&self, block: u64) -> bool {
        let long_runs = self.runs.iter().filter(|run| run.length > self.cutoff);
        let mut earlier = long_runs.map(|run| &run.blocks).chain(&self.finished);
        earlier.any(|run| run.contains(&block) && run.end - run.start <= self.longest_loop)
    }
}
