//! `file_service_type` and `openfiles`: which of a job's files gets the next request.

use std::collections::BTreeSet;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::skew::{Skew, below};
use crate::load::bench::job::FileService;
use crate::load::bench::plan::Task;

/// A skewed choice is made among this many places for each file, as in fio.
const PLACES_PER_FILE: u64 = 1024;

/// Random draws before the next file that will do is taken.
const MAX_DRAWS: usize = 64;

pub(super) struct Files<'t> {
    task: &'t Task,
    /// Those that this loop has not finished, and those of them that it has begun.
    unfinished: BTreeSet<u32>,
    pub(super) open: BTreeSet<u32>,
    /// The file whose turn it is, and the requests that are left of its turn.
    current: u32,
    left: u64,
    /// Where the search for the next file in order starts.
    following: u32,
    skew: Option<Skew>,
    rng: Xoshiro256PlusPlus,
}

impl<'t> Files<'t> {
    pub(super) fn new(task: &'t Task) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(task.seed ^ 5);
        let places = task.regions.len() as u64 * PLACES_PER_FILE;
        let skew = match &task.job.file_service {
            FileService::Skewed(shape) => {
                Some(Skew::new(shape, places, 1, rng.random()).in_order())
            }
            _ => None,
        };
        let (unfinished, open) = ((0..task.regions.len() as u32).collect(), BTreeSet::new());
        Self { task, unfinished, open, current: 0, left: 0, following: 0, skew, rng }
    }

    /// A file, and whether it has just been opened. `None` when all are finished.
    #[inline]
    pub(super) fn next(&mut self) -> Option<(u32, bool)> {
        if self.left == 0 {
            return self.choose();
        }
        self.left -= 1;
        Some((self.current, false))
    }

    fn choose(&mut self) -> Option<(u32, bool)> {
        let (job, count) = (&self.task.job, self.task.regions.len() as u64);
        let may_open = job.openfiles == 0 || (self.open.len() as u64) < job.openfiles;
        let eligible = if may_open { &self.unfinished } else { &self.open };
        let mut from = self.following;
        if matches!(job.file_service, FileService::Random(_) | FileService::Skewed(_)) {
            for _ in 0..MAX_DRAWS {
                from = match &self.skew {
                    Some(skew) => skew.draw(&mut self.rng) / PLACES_PER_FILE,
                    None => below(&mut self.rng, count),
                } as u32;
                if eligible.contains(&from) {
                    break;
                }
            }
        }
        self.current = *eligible.range(from..).next().or(eligible.first())?;
        self.following = self.current + 1;
        self.left = match job.file_service {
            _ if count == 1 => u64::MAX,
            FileService::Sequential => u64::MAX,
            FileService::RoundRobin(turn) | FileService::Random(turn) => turn - 1,
            FileService::Skewed(_) => 0,
        };
        Some((self.current, self.open.insert(self.current)))
    }

    /// The current file has no more requests. Under a skewed choice it starts again.
    pub(super) fn close(&mut self) {
        self.left = 0;
        self.open.remove(&self.current);
        if self.skew.is_none() {
            self.unfinished.remove(&self.current);
        }
    }

    pub(super) fn are_finished(&self) -> bool {
        self.unfinished.is_empty()
    }

    /// Begins another loop.
    pub(super) fn rewind(&mut self) {
        self.unfinished.extend(0..self.task.regions.len() as u32);
        (self.open, self.left) = (BTreeSet::new(), 0);
    }
}
