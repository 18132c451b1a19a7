//! Gives each option of a section its effect on a job.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::file;
use super::names::{self, Support};
use super::number::{self, Base, switch};
use super::section::{Entry, MAX_JOBS, Section};
use super::settings::Job;
use super::values::{Amount, Distribution, Lengths, each};
use crate::support::message;

const MAX_DEPTH: u64 = 4096;
const SECOND: Duration = Duration::from_secs(1);

const PERCENTILES: [f64; 17] = [
    1.0, 5.0, 10.0, 20.0, 30.0, 40.0, 50.0, 60.0, 70.0, 80.0, 90.0, 95.0, 99.0, 99.5, 99.9, 99.95,
    99.99,
];

/// Engines whose jobs are not reads and writes of storage.
const OTHER_WORK: &str = "cpuio dircreate dirdelete dirstat e4defrag exec falloc filecreate \
    filedelete filestat ftruncate net netsplice rdma";

/// Options whose values stay out of the report, which people pass on.
const SECRETS: &str = "http_pass http_s3_key http_s3_sse_customer_key http_swift_auth_token";

const CHECKSUMS: &str = "1 crc16 crc32 crc32c crc32c-intel crc64 crc7 md5 meta pattern \
    pattern_hdr sha1 sha256 sha3-224 sha3-256 sha3-384 sha3-512 sha512 xxhash";

/// What the user should know of how the jobs were understood. Each thing is said once.
#[derive(Default)]
pub struct Notes {
    inapplicable: BTreeSet<&'static str>,
    remarks: BTreeSet<String>,
}

impl Notes {
    pub(crate) fn remark(&mut self, remark: impl Into<String>) {
        self.remarks.insert(remark.into());
    }

    pub(crate) fn print(&self) {
        if !self.inapplicable.is_empty() {
            let names = Vec::from_iter(self.inapplicable.iter().copied()).join(", ");
            message::note(format_args!("note: ignored, as they do not apply here: {names}"));
        }
        self.remarks.iter().for_each(|remark| message::note(format_args!("note: {remark}")));
    }
}

impl Job {
    pub(crate) fn new(section: &Section, notes: &mut Notes) -> Result<Self> {
        let mut job = Self {
            name: section.name.clone(),
            section: section.name.clone(),
            reads: true,
            rwmixread: 50,
            percentage_random: [100; 2],
            randrepeat: true,
            nrfiles: 1,
            iodepth: 1,
            numjobs: 1,
            loops: 1,
            thinktime_blocks: 1,
            do_verify: true,
            percentiles: PERCENTILES.to_vec(),
            ..Self::default()
        };
        // Wherever they stand, `kb_base` governs the others, and `bs` yields to a range or a split.
        let mut entries = section.entries.clone();
        entries.sort_by_key(|entry| (entry.name != "kb_base", entry.name != "bs"));
        let mut base = Base(1024);
        for entry in &entries {
            job.take(entry, &mut base, notes).with_context(|| entry.describe())?;
        }
        job.settle(notes);
        Ok(job)
    }

    fn take(&mut self, entry: &Entry, base: &mut Base, notes: &mut Notes) -> Result<()> {
        let (name, expanded) = (entry.name, file::expand(&entry.value));
        let as_written = expanded.as_deref().unwrap_or(&entry.value).trim().to_owned();
        let value = as_written.to_lowercase();
        if !is_among(SECRETS, name) {
            self.options.push((name, as_written.clone()));
        }
        match names::find(name).map(|(_, support)| support) {
            Some(Support::Works) => {}
            Some(Support::Refused) if !matches!(&*value, "0" | "none") => bail!(refusal(name)),
            _ => {
                notes.inapplicable.extend((name != "description").then_some(name));
                return Ok(());
            }
        }
        match name {
            "name" => self.name = as_written,
            "wait_for" => self.wait_for = Some(as_written),
            "filename" | "directory" | "filename_format" => self.name_file(name, as_written, notes),
            "ioengine" => {
                ensure!(
                    !is_among(OTHER_WORK, &value),
                    "that engine does not read and write storage, so there is nothing to cache"
                );
                notes.inapplicable.insert(name);
            }
            "kb_base" => {
                *base = Base(base.whole(&value)?);
                ensure!(matches!(base.0, 1000 | 1024), "expected 1000 or 1024");
            }
            _ => {
                expanded?;
                if value.contains("ib") && base.0 == 1024 {
                    notes.remark(format!(
                        "{name}={as_written}: to fio, KiB, MiB and GiB are powers of 1000; \
                         k, m and g are powers of 1024"
                    ));
                }
                self.set_pattern(name, &value, *base)?;
            }
        }
        Ok(())
    }

    fn name_file(&mut self, option: &str, value: String, notes: &mut Notes) {
        notes.remark(format!(
            "{option} is never opened, and only tells which jobs share data; --image names a real one"
        ));
        match option {
            "filename" => self.filename = Some(value),
            "directory" => self.directory = value,
            _ => self.filename_format = Some(value),
        }
    }

    /// The options that choose requests.
    fn set_pattern(&mut self, name: &str, value: &str, base: Base) -> Result<()> {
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
            "filesize" => self.filesize = Some(base.range(value)?).map(|(a, b)| a.midpoint(b)),
            "nrfiles" => self.nrfiles = base.within(value, 1, 1 << 20)?,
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
            "thinktime" => self.thinktime = number::time(value, Duration::from_micros(1))?,
            "thinktime_blocks" => self.thinktime_blocks = base.whole(value)?.max(1),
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
                let is_off = is_among("0 none null", value);
                ensure!(self.verify || is_off, "expected a method such as crc32c or md5, or 0");
            }
            "do_verify" => self.do_verify = switch(value)?,
            "verify_backlog" => self.verify_backlog = base.whole(value)?,
            "invalidate" => self.invalidate = switch(value)?,
            "pre_read" => self.pre_read = switch(value)?,
            "stonewall" => self.stonewall = switch(value)?,
            "exitall" => self.exitall = switch(value)?,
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
        (self.reads, self.writes) = match order.unwrap_or(pattern) {
            "read" => (true, false),
            "write" => (false, true),
            "rw" | "readwrite" => (true, true),
            "trim" | "trimwrite" => bail!("trims are not supported"),
            _ => bail!("expected read, write, randread, randwrite, rw or randrw"),
        };
        self.modifier = match modifier.strip_prefix('-') {
            Some(back) if !self.is_random => -(base.whole(back)? as i64),
            _ => base.whole(modifier)? as i64,
        };
        Ok(())
    }

    /// Resolves the options that depend on each other.
    fn settle(&mut self, notes: &mut Notes) {
        if self.reads && self.writes {
            (self.reads, self.writes) = (self.rwmixread > 0, self.rwmixread < 100);
        }
        if self.time_based && self.runtime.is_none() {
            notes.remark("time_based has no effect without a runtime");
            self.time_based = false;
        }
        if self.fills_file {
            self.size = None;
        }
        if self.nrfiles > 1 {
            notes.remark("nrfiles: the files of a job are worked on as one");
        }
        if !self.thinktime.is_zero() {
            self.iodepth = self.iodepth.min(self.thinktime_blocks as usize);
        }
    }
}

impl Entry {
    fn describe(&self) -> String {
        let value: String = self.value.chars().take(60).collect();
        format!("{}: {}{}{value}", self.place, self.name, if value.is_empty() { "" } else { "=" })
    }
}

fn refusal(name: &str) -> String {
    let hint = match name {
        "read_iolog" => "`bufcache replay` plays such a log",
        _ if name.starts_with("exec_") => "no command in a job file is ever run; take it out",
        _ => "take it out to run the rest",
    };
    format!("{name} is not supported, and ignoring it would change the result; {hint}")
}

fn is_among(words: &str, word: &str) -> bool {
    words.split(' ').any(|known| known == word)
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
