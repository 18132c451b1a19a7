//! What a run has measured.

use super::plan::Task;
use super::tally::Tally;
use crate::load::target::Contender;

pub(crate) struct Report<'b> {
    /// The image, in words.
    pub(super) image: &'b str,
    pub(super) is_interrupted: bool,
    pub(crate) passes: Vec<Pass<'b>>,
}

/// What one contender made of the jobs.
pub(crate) struct Pass<'b> {
    pub(super) contender: &'b Contender,
    /// One for each task, or for each group that reports as one, under its first task.
    pub(super) results: Vec<(&'b Task, Tally)>,
}

impl<'b> Pass<'b> {
    pub(super) fn add(&mut self, task: &'b Task, tally: Tally) {
        match self.results.last_mut() {
            Some((first, sum)) if task.reports_with(first) => {
                sum.add(&tally);
            }
            _ => self.results.push((task, tally)),
        }
    }
}
