//! A job's settings.

use std::fs::File;
use std::sync::Arc;
use std::time::Duration;

use super::iolog::Iolog;
use super::values::{Amount, Distribution, ExitScope, FileService, Lengths, SteadyState};
use crate::load::payload::{Pattern, Payload};

/// Indexes whatever is kept apart for reads, writes and trims.
pub(crate) const READ: usize = 0;
pub(crate) const WRITE: usize = 1;
pub(crate) const TRIM: usize = 2;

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
    pub(crate) trims: bool,
    pub(crate) is_random: bool,
    /// What follows the colon in `rw`: bytes to skip if sequential, requests to a seek if random.
    pub(crate) modifier: i64,
    pub(crate) repeats_offset: bool,
    pub rwmixread: u64,
    pub(crate) percentage_random: [u64; 3],
    pub(crate) lengths: [Lengths; 3],
    pub(crate) blockalign: [Option<u64>; 3],
    pub(crate) distribution: Distribution,
    pub(crate) norandommap: bool,
    pub(crate) randseed: Option<u64>,
    pub(crate) randrepeat: bool,
    pub(crate) is_lfsr: bool,
    /// `None` unless `zonemode` is given.
    pub(crate) is_strided: Option<bool>,
    /// Zero without zones.
    pub(crate) zonesize: u64,
    pub(crate) zonerange: u64,
    pub(crate) zoneskip: u64,

    /// The paths of the logs to play, one for each copy, and the logs once they are read.
    pub(crate) read_iolog: Vec<String>,
    pub(crate) logs: Vec<Arc<Iolog>>,
    pub(crate) replay_no_stall: bool,
    pub(crate) replay_time_scale: u64,
    pub(crate) replay_redirect: Option<String>,
    pub(crate) replay_scale: u64,
    pub(crate) replay_align: u64,
    /// The path of the log to write, and the file once it is open.
    pub(crate) write_iolog: Option<String>,
    pub(crate) log_file: Option<Arc<File>>,

    pub(crate) directories: Vec<String>,
    pub(crate) filenames: Vec<String>,
    pub(crate) filename_format: Option<String>,
    pub(crate) filesize: Option<(u64, u64)>,
    pub(crate) nrfiles: u64,
    pub(crate) openfiles: u64,
    pub(crate) file_service: FileService,
    pub(crate) size: Option<Amount>,
    pub(crate) fills_file: bool,
    pub(crate) io_size: Option<Amount>,
    pub(crate) offset: Amount,
    pub(crate) offset_increment: Amount,
    pub(crate) offset_align: Option<u64>,

    pub iodepth: usize,
    pub(crate) iodepth_low: usize,
    pub(crate) iodepth_batch_complete_min: usize,
    pub(crate) serialize_overlap: bool,
    pub(crate) is_engine_synchronous: bool,
    pub(crate) numjobs: usize,
    pub(crate) loops: u64,
    pub(crate) number_ios: Option<u64>,
    pub(crate) runtime: Option<Duration>,
    pub(crate) time_based: bool,
    pub(crate) ramp_time: Duration,
    pub(crate) startdelay: (Duration, Duration),
    pub(crate) rate: [u64; 3],
    pub(crate) rate_iops: [u64; 3],
    pub(crate) is_poisson: bool,
    pub(crate) thinktime: Duration,
    pub(crate) thinktime_blocks: u64,
    pub(crate) flow: u64,
    pub(crate) flow_id: u64,
    pub(crate) flow_sleep: Duration,

    pub(crate) rate_min: [u64; 3],
    pub(crate) rate_iops_min: [u64; 3],
    pub(crate) rate_cycle: Duration,
    pub(crate) max_latency: [Duration; 3],
    pub(crate) latency_target: Duration,
    pub(crate) latency_window: Duration,
    pub(crate) latency_percentile: f64,
    pub(crate) latency_run: bool,
    pub(crate) steadystate: Option<SteadyState>,
    pub(crate) steadystate_duration: Duration,
    pub(crate) steadystate_ramp_time: Duration,

    pub(crate) zero_buffers: bool,
    pub(crate) refill_buffers: bool,
    pub(crate) scramble_buffers: Option<bool>,
    pub(crate) buffer_pattern: Option<Pattern>,
    pub(crate) buffer_compress_percentage: u64,
    pub(crate) buffer_compress_chunk: u64,
    pub(crate) dedupe_percentage: u64,
    pub(crate) has_dedupe_set: bool,
    pub(crate) dedupe_working_set_percentage: u64,
    pub(crate) dedupe_global: bool,

    pub(crate) fsync: u64,
    pub(crate) fdatasync: u64,
    pub(crate) end_fsync: bool,
    pub(crate) fsync_on_close: bool,
    pub(crate) sync: bool,
    pub(crate) verify: bool,
    pub(crate) do_verify: bool,
    pub(crate) verify_pattern: Option<Pattern>,
    /// Whether the method is `pattern`, under which fio too writes nothing but the pattern.
    pub(crate) is_pattern_only: bool,
    pub(crate) verify_backlog: u64,
    pub(crate) verify_backlog_batch: u64,
    pub(crate) invalidate: bool,
    pub(crate) pre_read: bool,

    pub(crate) stonewall: bool,
    pub(crate) wait_for: Option<String>,
    pub(crate) exitall: bool,
    pub(crate) exit_what: ExitScope,
    pub(crate) new_group: bool,
    pub(crate) group_reporting: bool,
    pub(crate) percentiles: Vec<f64>,
    /// How often the bandwidth and the IOPS are sampled.
    pub(crate) sample_times: [Duration; 2],
}

impl Job {
    /// Those of [`READ`], [`WRITE`] and [`TRIM`] that the job does.
    pub fn directions(&self) -> impl Iterator<Item = usize> {
        let is_done = [self.reads, self.writes, self.trims];
        [READ, WRITE, TRIM].into_iter().filter(move |&direction| is_done[direction])
    }

    pub fn shortest(&self) -> u64 {
        self.directions().map(|one| self.lengths[one].shortest()).min().unwrap_or(1)
    }

    pub fn longest(&self) -> u64 {
        self.directions().map(|one| self.lengths[one].longest()).max().unwrap_or(1)
    }

    /// Of reads and writes, which need a buffer.
    pub(crate) fn longest_transfer(&self) -> u64 {
        // A random write after a trim is as long as that.
        let moves_data = |one: &usize| *one != TRIM || self.writes && self.is_random;
        self.directions()
            .filter(moves_data)
            .map(|one| self.lengths[one].longest())
            .max()
            .unwrap_or(0)
    }

    /// The log that a copy plays, if any.
    pub(crate) fn log(&self, copy: u64) -> Option<&Arc<Iolog>> {
        self.logs.get(copy as usize).or(self.logs.first())
    }

    /// Whether it changes the data in the image.
    pub(crate) fn is_destructive(&self) -> bool {
        self.writes || self.trims
    }

    /// What random offsets are multiples of.
    pub fn alignment(&self, direction: usize) -> u64 {
        self.blockalign[direction].unwrap_or(self.lengths[direction].shortest())
    }

    /// Whether fio would do without its random map.
    fn repeats_blocks(&self) -> bool {
        let is_tiled = |one: usize| self.alignment(one) == self.lengths[one].shortest();
        self.norandommap
            || self.distribution != Distribution::Uniform
            || !self.directions().all(is_tiled)
    }

    /// Whether a map sees to it that no block comes twice before all have had their turn.
    pub(crate) fn has_map(&self) -> bool {
        self.is_random && !self.repeats_blocks() && !self.is_lfsr
    }

    /// Whether the generator itself does so.
    pub(crate) fn is_permuted(&self) -> bool {
        self.is_random && self.is_lfsr && self.distribution == Distribution::Uniform
    }

    /// What each write is filled with anew, unless any data will do.
    pub(crate) fn payload(&self) -> Option<Payload> {
        let (pattern, compressible) = match self.buffer_compress_percentage {
            _ if self.verify && self.verify_pattern.is_some() => (&self.verify_pattern, 100),
            share @ 1.. => (&self.buffer_pattern, share),
            _ if self.verify => return None,
            _ if self.dedupe_percentage > 0 => (&None, 0),
            _ if self.buffer_pattern.is_some() || self.zero_buffers => (&self.buffer_pattern, 100),
            _ if self.refill_buffers => (&None, 0),
            _ => return None,
        };
        let chunk = match self.buffer_compress_chunk {
            0 => self.lengths[WRITE].shortest(),
            chunk => chunk.min(self.lengths[WRITE].shortest()),
        };
        Some(Payload { pattern: pattern.clone(), compressible, chunk })
    }

    /// Whether it reads back what it writes.
    pub(crate) fn reads_back(&self) -> bool {
        self.verify && self.do_verify && self.writes
    }
}
