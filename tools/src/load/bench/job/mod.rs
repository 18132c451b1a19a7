//! Jobs as fio describes them: from a file or the command line to checked settings.
//!
//! Every option either works as in fio, is noted as having no effect, or is refused by name.

mod apply;
pub(crate) mod arguments;
pub(crate) mod file;
mod names;
mod number;
mod values;

use std::sync::Arc;
use std::time::Duration;

pub use self::apply::Notes;
pub(crate) use self::values::{Amount, Distribution, Lengths};

/// Counting each copy that `numjobs` makes.
pub(super) const MAX_JOBS: usize = 1024;

/// One option, as written.
#[derive(Debug)]
pub(crate) struct Entry {
    pub(crate) name: &'static str,
    pub(crate) value: String,
    /// Where it was written, for messages.
    place: String,
}

/// A job as written, with the global options that it inherits.
#[derive(Clone, Debug, Default)]
pub(crate) struct Section {
    pub(crate) name: String,
    pub(crate) entries: Vec<Arc<Entry>>,
}

/// Indexes whatever is kept apart for reads and for writes.
pub(super) const READ: usize = 0;
pub(super) const WRITE: usize = 1;

/// A job's settings, under fio's names.
#[derive(Clone, Debug, Default)]
pub struct Job {
    pub(crate) name: String,
    /// The name in brackets, which the option `name` does not change.
    pub(crate) section: String,
    /// The options as given, for the report.
    pub(super) options: Vec<(&'static str, String)>,

    pub(super) reads: bool,
    pub(crate) writes: bool,
    pub(super) is_random: bool,
    /// What follows the colon in `rw`: bytes to skip if sequential, requests to a seek if random.
    pub(super) modifier: i64,
    pub(super) repeats_offset: bool,
    pub rwmixread: u64,
    pub(super) percentage_random: [u64; 2],
    pub(super) lengths: [Lengths; 2],
    pub(super) blockalign: [Option<u64>; 2],
    pub(super) distribution: Distribution,
    pub(super) norandommap: bool,
    pub(super) randseed: Option<u64>,
    pub(super) randrepeat: bool,

    pub(super) directory: String,
    pub(super) filename: Option<String>,
    pub(super) filename_format: Option<String>,
    pub(super) filesize: Option<u64>,
    pub(super) nrfiles: u64,
    pub(super) size: Option<Amount>,
    pub(super) fills_file: bool,
    pub(super) io_size: Option<Amount>,
    pub(super) offset: Amount,
    pub(super) offset_increment: Amount,
    pub(super) offset_align: Option<u64>,

    pub iodepth: usize,
    pub(super) numjobs: usize,
    pub(super) loops: u64,
    pub(super) number_ios: Option<u64>,
    pub(super) runtime: Option<Duration>,
    pub(super) time_based: bool,
    pub(super) ramp_time: Duration,
    pub(super) startdelay: (Duration, Duration),
    pub(super) rate: [u64; 2],
    pub(super) rate_iops: [u64; 2],
    pub(super) is_poisson: bool,
    pub(super) thinktime: Duration,
    pub(super) thinktime_blocks: u64,

    pub(super) fsync: u64,
    pub(super) fdatasync: u64,
    pub(super) end_fsync: bool,
    pub(super) fsync_on_close: bool,
    pub(super) sync: bool,
    pub(super) verify: bool,
    pub(super) do_verify: bool,
    pub(super) verify_backlog: u64,
    pub(super) invalidate: bool,
    pub(super) pre_read: bool,

    pub(crate) stonewall: bool,
    pub(super) wait_for: Option<String>,
    pub(super) exitall: bool,
    pub(super) new_group: bool,
    pub(super) group_reporting: bool,
    pub(super) percentiles: Vec<f64>,
}

/// The checked jobs of a file's `bytes`. It opens no file and prints nothing.
#[cfg(any(test, feature = "fuzzing"))]
pub fn parse(bytes: &[u8], name: &str, notes: &mut Notes) -> anyhow::Result<Vec<Job>> {
    file::parse(bytes, name)?.iter().map(|section| Job::new(section, notes)).collect()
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
    pub(super) fn has_map(&self) -> bool {
        let is_tiled = |one: usize| self.alignment(one) == self.lengths[one].shortest();
        self.is_random
            && !self.norandommap
            && self.distribution == Distribution::Uniform
            && self.directions().all(is_tiled)
    }

    /// Whether it reads back what it writes.
    pub(super) fn reads_back(&self) -> bool {
        self.verify && self.do_verify && self.writes
    }
}
