//! Reads the value of each option that is a number, a switch or a choice.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::names::{is_among, refusal};
use super::number::{self, Base, switch};
use super::section::MAX_JOBS;
use super::settings::Job;
use super::values::{Amount, Distribution, ExitScope, FileService, Lengths, SteadyState, each};

const MAX_DEPTH: u64 = 4096;
const SECOND: Duration = Duration::from_secs(1);
const MILLISECOND: Duration = Duration::from_millis(1);
const MICROSECOND: Duration = Duration::from_micros(1);

const CHECKSUMS: &str = "1 crc16 crc32 crc32c crc32c-intel crc64 crc7 md5 meta pattern \
    pattern_hdr sha1 sha256 sha3-224 sha3-256 sha3-384 sha3-512 sha512 xxhash";

impl Job {
    /// The options that choose requests.
    pub(super) fn set(&mut self, name: &str, value: &str, base: Base) -> Result<()> {
        let amount = || Amount::parse(value, base);
        let unless_zero = |amount: Amount| Some(amount).filter(|amount| amount.of(100) > 0);
        match name {
            "rw" => self.set_rw(value, base)?,
            "rw_sequencer" => self.repeats_offset = either(value, "sequential", "identical")?,
            "rwmixread" => self.rwmixread = base.percentage(value)?,
            "rwmixwrite" => self.rwmixread = 100 - base.percentage(value)?,
            "percentage_random" => {
                each(&mut self.percentage_random, value, |n| base.percentage(n))?
            }
            "bs" => each(&mut self.lengths, value, |text| Lengths::fixed(text, base))?,
            "bsrange" => {
                let value =
                    if value.contains('(') { value.into() } else { value.replace('/', ",") };
                each(&mut self.lengths, &value, |text| Lengths::range(text, base))?;
            }
            "bssplit" => each(&mut self.lengths, value, |text| Lengths::split(text, base))?,
            "ba" => each(&mut self.blockalign, value, |n| base.within(n, 1, 1 << 40).map(Some))?,
            "random_distribution" => self.distribution = Distribution::parse(value, base)?,
            "norandommap" => self.norandommap = switch(value)?,
            "randseed" => self.randseed = Some(seed(value, base)?),
            "randrepeat" => self.randrepeat = switch(value)?,
            "filesize" => self.filesize = Some(base.range(value)?).filter(|(_, most)| *most > 0),
            "nrfiles" => self.nrfiles = base.within(value, 1, 1 << 20)?,
            "openfiles" => self.openfiles = base.whole(value)?,
            "file_service_type" => self.file_service = FileService::parse(value, base)?,
            "random_generator" => {
                let is_known = is_among("tausworthe tausworthe64 lfsr", value);
                ensure!(is_known, "expected tausworthe, tausworthe64 or lfsr");
                self.is_lfsr = value == "lfsr";
            }
            "zonemode" if value == "zbd" => bail!("zonemode is not supported for zoned devices"),
            "zonemode" => self.is_strided = Some(value != "0" && either(value, "none", "strided")?),
            "zonesize" => self.zonesize = base.whole(value)?,
            "zonerange" => self.zonerange = base.whole(value)?,
            "zoneskip" => self.zoneskip = base.whole(value)?,
            "replay_scale" => self.replay_scale = base.whole(value)?.max(1),
            "replay_align" => self.replay_align = base.whole(value)?.max(1),
            "size" => self.size = unless_zero(amount()?),
            "fill_device" => self.fills_file = switch(value)?,
            "io_size" => self.io_size = unless_zero(amount()?),
            "offset" => self.offset = amount()?,
            "offset_increment" => self.offset_increment = amount()?,
            "offset_align" => self.offset_align = Some(base.whole(value)?).filter(|n| *n > 0),
            _ => self.set_pace(name, value, base)?,
        }
        Ok(())
    }

    /// The options that say how many requests, and when.
    fn set_pace(&mut self, name: &str, value: &str, base: Base) -> Result<()> {
        let seconds = |text| number::time(text, SECOND);
        match name {
            "iodepth" => self.iodepth = base.within(value, 1, MAX_DEPTH)? as usize,
            "iodepth_low" => self.iodepth_low = base.whole(value)? as usize,
            "iodepth_batch_complete_min" => {
                self.iodepth_batch_complete_min = base.whole(value)? as usize
            }
            "serialize_overlap" => self.serialize_overlap = switch(value)?,
            "numjobs" => self.numjobs = base.within(value, 1, MAX_JOBS as u64)? as usize,
            "loops" => self.loops = base.whole(value)?.max(1),
            "number_ios" => self.number_ios = Some(base.whole(value)?).filter(|n| *n > 0),
            "runtime" => self.runtime = Some(seconds(value)?).filter(|time| !time.is_zero()),
            "time_based" => self.time_based = switch(value)?,
            "ramp_time" => self.ramp_time = seconds(value)?,
            "startdelay" => {
                let (one, other) = number::split_range(value);
                let (one, other) = (seconds(one)?, seconds(other)?);
                self.startdelay = (one.min(other), one.max(other));
            }
            "rate" => each(&mut self.rate, value, |text| base.whole(text))?,
            "rate_iops" => each(&mut self.rate_iops, value, |text| base.whole(text))?,
            "rate_process" => self.is_poisson = either(value, "linear", "poisson")?,
            "thinktime" => self.thinktime = number::time(value, MICROSECOND)?,
            "thinktime_blocks" => self.thinktime_blocks = base.whole(value)?.max(1),
            "flow" => self.flow = base.within(value, 0, u32::MAX.into())?,
            "flow_id" => self.flow_id = base.whole(value)?,
            "flow_sleep" => self.flow_sleep = number::time(value, MICROSECOND)?,
            "replay_no_stall" => self.replay_no_stall = switch(value)?,
            "replay_time_scale" => self.replay_time_scale = base.whole(value)?.max(1),
            _ => self.set_goal(name, value, base)?,
        }
        Ok(())
    }

    /// The options for what a job must reach.
    fn set_goal(&mut self, name: &str, value: &str, base: Base) -> Result<()> {
        match name {
            "rate_min" => each(&mut self.rate_min, value, |text| base.whole(text))?,
            "rate_iops_min" => each(&mut self.rate_iops_min, value, |text| base.whole(text))?,
            "rate_cycle" => self.rate_cycle = number::time(value, MILLISECOND)?,
            "max_latency" => each(&mut self.max_latency, value, |n| number::time(n, MICROSECOND))?,
            "latency_target" => self.latency_target = number::time(value, MICROSECOND)?,
            "latency_window" => self.latency_window = number::time(value, MICROSECOND)?,
            "latency_percentile" => {
                let percentile = value.parse().ok().filter(|share| (0.0..=100.0).contains(share));
                self.latency_percentile =
                    percentile.context("expected a percentage such as 99.9")?;
            }
            "latency_run" => self.latency_run = switch(value)?,
            "steadystate" if is_among("0 none", value) => self.steadystate = None,
            "steadystate" => self.steadystate = Some(SteadyState::parse(value, base)?),
            "steadystate_duration" => self.steadystate_duration = number::time(value, SECOND)?,
            "steadystate_ramp_time" => self.steadystate_ramp_time = number::time(value, SECOND)?,
            _ => self.set_data(name, value, base)?,
        }
        Ok(())
    }

    /// The options for what is written.
    fn set_data(&mut self, name: &str, value: &str, base: Base) -> Result<()> {
        match name {
            "zero_buffers" => self.zero_buffers = switch(value)?,
            "refill_buffers" => self.refill_buffers = switch(value)?,
            "scramble_buffers" => self.scramble_buffers = Some(switch(value)?),
            "buffer_compress_percentage" => {
                self.buffer_compress_percentage = base.percentage(value)?
            }
            "buffer_compress_chunk" => self.buffer_compress_chunk = base.whole(value)?,
            "dedupe_percentage" => self.dedupe_percentage = base.percentage(value)?,
            "dedupe_mode" => self.has_dedupe_set = either(value, "repeat", "working_set")?,
            "dedupe_working_set_percentage" => {
                self.dedupe_working_set_percentage = base.percentage(value)?
            }
            "dedupe_global" => self.dedupe_global = switch(value)?,
            _ => self.set_conduct(name, value, base)?,
        }
        Ok(())
    }

    /// The options for syncing, checking and reporting.
    fn set_conduct(&mut self, name: &str, value: &str, base: Base) -> Result<()> {
        match name {
            "fsync" => self.fsync = base.whole(value)?,
            "fdatasync" => self.fdatasync = base.whole(value)?,
            "end_fsync" => self.end_fsync = switch(value)?,
            "fsync_on_close" => self.fsync_on_close = switch(value)?,
            "sync" => {
                self.sync = is_among("sync dsync", value) || value != "none" && switch(value)?
            }
            "verify" => {
                self.verify = is_among(CHECKSUMS, value);
                self.is_pattern_only = value == "pattern";
                let is_off = is_among("0 none null", value);
                ensure!(self.verify || is_off, "expected a method such as crc32c or md5, or 0");
            }
            "do_verify" => self.do_verify = switch(value)?,
            "verify_backlog" => self.verify_backlog = base.whole(value)?,
            "verify_backlog_batch" => self.verify_backlog_batch = base.whole(value)?,
            "invalidate" => self.invalidate = switch(value)?,
            "pre_read" => self.pre_read = switch(value)?,
            "stonewall" => self.stonewall = switch(value)?,
            "exitall" => self.exitall = switch(value)?,
            "exit_what" => {
                self.exit_what = match value {
                    "group" => ExitScope::Group,
                    "stonewall" => ExitScope::Stonewall,
                    "all" => ExitScope::All,
                    _ => bail!("expected group, stonewall or all"),
                }
            }
            "bwavgtime" => self.sample_times[0] = number::time(value, MILLISECOND)?,
            "iopsavgtime" => self.sample_times[1] = number::time(value, MILLISECOND)?,
            "new_group" => self.new_group = switch(value)?,
            "group_reporting" => self.group_reporting = switch(value)?,
            "percentile_list" => self.percentiles = percentiles(value)?,
            _ => bail!(refusal(name)),
        }
        Ok(())
    }

    fn set_rw(&mut self, value: &str, base: Base) -> Result<()> {
        let (pattern, modifier) = value.split_once(':').unwrap_or((value, "0"));
        let order = pattern.strip_prefix("rand");
        self.is_random = order.is_some();
        (self.reads, self.writes, self.trims) = match order.unwrap_or(pattern) {
            "read" => (true, false, false),
            "write" => (false, true, false),
            "rw" | "readwrite" => (true, true, false),
            "trim" => (false, false, true),
            "trimwrite" => (false, true, true),
            _ => {
                bail!("expected read, write, rw, trim or trimwrite, with or without rand before it")
            }
        };
        self.modifier = match modifier.strip_prefix('-') {
            Some(back) if !self.is_random => -(base.whole(back)? as i64),
            _ => base.whole(modifier)? as i64,
        };
        Ok(())
    }
}

/// Whether `value` is the second of two choices.
fn either(value: &str, first: &str, second: &str) -> Result<bool> {
    ensure!(value == first || value == second, "expected {first} or {second}");
    Ok(value == second)
}

/// A seed may use all 64 bits, unlike a size.
fn seed(value: &str, base: Base) -> Result<u64> {
    let exact = value.strip_prefix("0x").map_or(value.parse(), |hex| u64::from_str_radix(hex, 16));
    exact.or_else(|_| base.whole(value))
}

fn percentiles(value: &str) -> Result<Vec<f64>> {
    let percentile = |text: &str| text.trim().parse().ok().filter(|p| *p > 0.0 && *p <= 100.0);
    let list: Option<Vec<f64>> = value.split(':').map(percentile).collect();
    let mut list =
        list.filter(|list| list.len() <= 20).context("expected up to 20, as in 50:99.9")?;
    list.sort_by(f64::total_cmp);
    Ok(list)
}
