//! Makes a job of a section: its defaults, each of its options, and what follows from them together.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::file;
use super::iolog::Iolog;
use super::names::{self, Support, is_among, refusal};
use super::notes::Notes;
use super::number::Base;
use super::section::{COMMAND_LINE, Entry, Section};
use super::settings::{Job, READ, TRIM, WRITE};
use super::values::{self, FileService, Lengths, MAX_REQUEST};
use crate::load::payload::Pattern;
use crate::trace::Op;

const PERCENTILES: [f64; 17] = [
    1.0, 5.0, 10.0, 20.0, 30.0, 40.0, 50.0, 60.0, 70.0, 80.0, 90.0, 95.0, 99.0, 99.5, 99.9, 99.95,
    99.99,
];

/// Engines whose jobs are not reads and writes of storage.
const OTHER_WORK: &str = "cpuio dircreate dirdelete dirstat e4defrag exec falloc filecreate \
    filedelete filestat ftruncate net netsplice rdma";

/// Engines with which fio has one request in flight, whatever the `iodepth`.
const SYNCHRONOUS: &str = "dev-dax gfapi http ime_psync libcufile libhdfs libpmem libzbc mmap mtd \
    pmemblk psync pvsync pvsync2 splice sync vsync";

/// Options whose values stay out of the report, which people pass on.
const SECRETS: &str = "http_pass http_s3_key http_s3_sse_customer_key http_swift_auth_token";

impl Job {
    pub(crate) fn new(section: &Section, notes: &mut Notes) -> Result<Self> {
        let mut job = Self {
            name: section.name.clone(),
            section: section.name.clone(),
            reads: true,
            rwmixread: 50,
            percentage_random: [100; 3],
            randrepeat: true,
            nrfiles: 1,
            iodepth: 1,
            numjobs: 1,
            loops: 1,
            thinktime_blocks: 1,
            do_verify: true,
            file_service: FileService::RoundRobin(1),
            replay_time_scale: 100,
            replay_scale: 1,
            replay_align: 1,
            rate_cycle: Duration::from_secs(1),
            latency_percentile: 100.0,
            buffer_compress_chunk: 512,
            dedupe_working_set_percentage: 5,
            sample_times: [Duration::from_millis(500); 2],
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
        job.settle(notes).with_context(|| format!("job {}", job.name))?;
        Ok(job)
    }

    /// Reads the logs that `read_iolog` names, and takes the job's directions and sizes from them.
    pub(crate) fn read_logs(&mut self) -> Result<()> {
        let (scale, alignment) = (self.replay_scale, self.replay_align);
        for path in &self.read_iolog {
            let place = |offset: u64| offset / scale / alignment * alignment;
            let log = Iolog::read(Path::new(path), place)
                .with_context(|| format!("read_iolog={path}"))?;
            self.logs.push(Arc::new(log));
        }
        if self.logs.is_empty() {
            return Ok(());
        }
        let mut is_done = [false; 3];
        for (direction, op) in [(READ, Op::Read), (WRITE, Op::Write), (TRIM, Op::Discard)] {
            let events = self.logs.iter().flat_map(|log| &log.events);
            let lengths = events.filter(|event| event.op == op).map(|event| event.length);
            if let Some((shortest, longest)) = lengths.clone().min().zip(lengths.max()) {
                ensure!(
                    op == Op::Discard || longest <= MAX_REQUEST,
                    "read_iolog: a request passes the limit of 256 MiB; `bufcache replay` has none"
                );
                is_done[direction] = true;
                self.lengths[direction] = Lengths::Range(shortest, longest);
            }
        }
        [self.reads, self.writes, self.trims] = is_done;
        (self.is_random, self.time_based, self.loops) = (false, false, 1);
        Ok(())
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
            "filename" | "directory" | "filename_format" | "replay_redirect" => self.name_file(name, as_written, notes),
            "read_iolog" => self.read_iolog = expanded.map(|_| values::names(&as_written))?,
            "write_iolog" if entry.place == COMMAND_LINE => self.write_iolog = Some(as_written),
            "write_iolog" => notes.remark(
                "write_iolog is ignored, as a job file may write no file; give it on the command line",
            ),
            "buffer_pattern" => self.buffer_pattern = Some(Pattern::parse(expanded?.trim())?),
            "verify_pattern" => self.verify_pattern = Some(Pattern::parse(expanded?.trim())?),
            "ioengine" => {
                ensure!(
                    !is_among(OTHER_WORK, &value),
                    "that engine does not read and write storage, so there is nothing to cache"
                );
                self.is_engine_synchronous = is_among(SYNCHRONOUS, &value);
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
                self.set(name, &value, *base)?;
            }
        }
        Ok(())
    }

    fn name_file(&mut self, option: &str, value: String, notes: &mut Notes) {
        notes.remark(format!(
            "{option} is never opened, and only tells which jobs share data; --image names a real one"
        ));
        match option {
            "filename" => {
                self.filenames = values::names(&value);
                self.nrfiles = self.filenames.len().max(1) as u64;
            }
            "directory" => self.directories = values::names(&value),
            "replay_redirect" => self.replay_redirect = Some(value),
            _ => self.filename_format = Some(value),
        }
    }

    /// Resolves the options that depend on each other.
    fn settle(&mut self, notes: &mut Notes) -> Result<()> {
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
        if !self.filenames.is_empty() {
            self.nrfiles = self.nrfiles.min(self.filenames.len() as u64);
        }
        if self.options.iter().all(|(name, _)| *name != "verify") {
            self.verify = self.verify_pattern.is_some();
        }
        if self.is_engine_synchronous && self.iodepth > 1 {
            notes.remark("as in fio, a synchronous ioengine keeps one request in flight, whatever the iodepth");
            self.iodepth = 1;
        }
        if !self.thinktime.is_zero() {
            self.iodepth = self.iodepth.min(self.thinktime_blocks as usize);
        }
        ensure!(
            self.read_iolog.len() <= 1 || self.read_iolog.len() >= self.numjobs,
            "read_iolog names several logs, but not one for each of numjobs"
        );
        ensure!(
            self.latency_target.is_zero() || !self.latency_window.is_zero(),
            "latency_target needs a latency_window"
        );
        self.settle_zones(notes)
    }

    fn settle_zones(&mut self, notes: &mut Notes) -> Result<()> {
        match (self.is_strided, self.zonesize) {
            (Some(true), 0) => bail!("zonemode=strided needs a zonesize"),
            (Some(false), 1..) => bail!("zonemode=none takes no zonesize"),
            _ => {}
        }
        if self.zonesize > 0 && self.nrfiles > 1 && self.openfiles != 1 {
            notes.remark("as in fio, zonesize has no effect on a job with several open files");
            self.zonesize = 0;
        }
        if self.zonerange == 0 {
            self.zonerange = self.zonesize;
        }
        ensure!(
            self.zonesize == 0 || self.zonerange >= self.longest(),
            "a zone is less than one request"
        );
        Ok(())
    }
}

impl Entry {
    fn describe(&self) -> String {
        let value: String = self.value.chars().take(60).collect();
        format!("{}: {}{}{value}", self.place, self.name, if value.is_empty() { "" } else { "=" })
    }
}
