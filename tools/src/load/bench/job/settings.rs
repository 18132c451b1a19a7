//! A job's settings.

use std::time::Duration;

use super::values::{Amount, Distribution, Lengths};

/// Indexes whatever is kept apart for reads and for writes.
pub(crate) const READ: usize = 0;
pub(crate) const WRITE: usize = 1;

/// A job's settings, under fio's names.
#[derive(Clone, Debug, Default)]
pub struct Job {
    pub(crate) name: String,
    /// The name in brackets, which the option `name` does not change.
    pub(crate) section: String,
    /// The options as given, for the report.
    pub(crate) options: Vec<(&'static str, String)>,

    pub(crate) reads: bool,
    pub(crate) writes: bool,
    pub(crate) is_random: bool,
    /// What follows the colon in `rw`: bytes to skip if sequential, requests to a seek if random.
    pub(crate) modifier: i64,
    pub(crate) repeats_offset: bool,
    pub rwmixread: u64,
    pub(crate) percentage_random: [u64; 2],
    pub(crate) lengths: [Lengths; 2],
    pub(crate) blockalign: [Option<u64>; 2],
    pub(crate) distribution: Distribution,
    pub(crate) norandommap: bool,
    pub(crate) randseed: Option<u64>,
    pub(crate) randrepeat: bool,

    pub(crate) directory: String,
    pub(crate) filename: Option<String>,
    pub(crate) filename_format: Option<String>,
    pub(crate) filesize: Option<u64>,
    pub(crate) nrfiles: u64,
    pub(crate) size: Option<Amount>,
    pub(crate) fills_file: bool,
    pub(crate) io_size: Option<Amount>,
    pub(crate) offset: Amount,
    pub(crate) offset_increment: Amount,
    pub(crate) offset_align: Option<u64>,

    pub iodepth: usize,
    pub(crate) numjobs: usize,
    pub(crate) loops: u64,
    pub(crate) number_ios: Option<u64>,
    pub(crate) runtime: Option<Duration>,
    pub(crate) time_based: bool,
    pub(crate) ramp_time: Duration,
    pub(crate) startdelay: (Duration, Duration),
    pub(crate) rate: [u64; 2],
    pub(crate) rate_iops: [u64; 2],
    pub(crate) is_poisson: bool,
    pub(crate) thinktime: Duration,
    pub(crate) thinktime_blocks: u64,

    pub(crate) fsync: u64,
    pub(crate) fdatasync: u64,
    pub(crate) end_fsync: bool,
    pub(crate) fsync_on_close: bool,
    pub(crate) sync: bool,
    pub(crate) verify: bool,
    pub(crate) do_verify: bool,
    pub(crate) verify_backlog: u64,
    pub(crate) invalidate: bool,
    pub(crate) pre_read: bool,

    pub(crate) stonewall: bool,
    pub(crate) wait_for: Option<String>,
    pub(crate) exitall: bool,
    pub(crate) new_group: bool,
    pub(crate) group_reporting: bool,
    pub(crate) percentiles: Vec<f64>,
}

impl Job {
    /// Those of [`READ`] and [`WRITE`] that the job does.
    pub fn directions(&self) -> impl Iterator<Item = usize> {
        let is_done = [self.reads, self.writes];
        [READ, WRITE].into_iter().filter(move |&direction| is_done[direction])
    }

    pub fn shortest(&self) -> u64 {
        self.directions().map(|one| self.lengths[one].shortest()).min().unwrap_or(1)
    }

    pub fn longest(&self) -> u64 {
        self.directions().map(|one| self.lengths[one].longest()).max().unwrap_or(1)
    }

    /// What random offsets are multiples of.
    pub fn alignment(&self, direction: usize) -> u64 {
        self.blockalign[direction].unwrap_or(self.lengths[direction].shortest())
    }

    /// Whether no block comes twice before all have had their turn.
    pub(crate) fn has_map(&self) -> bool {
        let is_tiled = |one: usize| self.alignment(one) == self.lengths[one].shortest();
        self.is_random
            && !self.norandommap
            && self.distribution == Distribution::Uniform
            && self.directions().all(is_tiled)
    }

    /// Whether it reads back what it writes.
    pub(crate) fn reads_back(&self) -> bool {
        self.verify && self.do_verify && self.writes
    }
}
