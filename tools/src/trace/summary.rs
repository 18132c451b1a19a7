//! What a trace holds, counted in one pass.

use std::cmp::Reverse;

use anyhow::Result;
use bufcache::policy::{Detector, Pattern};
use serde::Serialize;

use super::blocks::{Reference, for_each_request};
use super::event::{Event, Op};
use super::footprint::Footprint;
use super::stream::Trace;

#[derive(Default, Serialize)]
pub struct Summary {
    pub(crate) trace: String,
    pub(crate) format: String,
    pub(crate) block_size: u64,
    /// Reads and writes.
    pub requests: u64,
    pub(crate) reads: u64,
    pub(crate) writes: u64,
    pub flushes: u64,
    pub discards: u64,
    pub(crate) read_bytes: u64,
    pub(crate) write_bytes: u64,
    pub(crate) references: u64,
    pub(crate) footprint_blocks: u64,
    pub(crate) footprint_bytes: u64,
    pub(crate) files: u64,
    pub(crate) seconds: Option<f64>,
    pub(crate) sequential_share: f64,
    pub(crate) looping_share: f64,
    pub(crate) other_share: f64,
    pub(crate) skipped_lines: u64,
    #[serde(flatten)]
    pub(crate) lists: Option<Lists>,
}

/// The parts that do not fit in a row of CSV.
#[derive(Serialize)]
pub(crate) struct Lists {
    pub(crate) request_sizes: Vec<SizeClass>,
    pub(crate) busiest_files: Vec<FileUse>,
    pub(crate) warnings: Vec<String>,
}

/// The requests of more than half of `up_to_bytes`, and no more than that.
#[derive(Clone, Default, Serialize)]
pub(crate) struct SizeClass {
    pub(crate) up_to_bytes: u64,
    pub(crate) reads: u64,
    pub(crate) writes: u64,
}

#[derive(Clone, Default, Serialize)]
pub(crate) struct FileUse {
    pub(crate) name: String,
    pub(crate) references: u64,
    pub(crate) reads: u64,
    pub(crate) writes: u64,
    pub(crate) read_bytes: u64,
    pub(crate) write_bytes: u64,
    pub(crate) footprint_blocks: u64,
}

/// Smaller requests are counted with those of this size.
const SMALLEST_CLASS: u64 = 512;

#[derive(Default)]
struct Tally {
    files: Vec<FileUse>,
    sizes: Vec<SizeClass>,
    flushes: u64,
    discards: u64,
    last_time: u64,
    footprint: Footprint,
    detector: Detector,
    sequential: u64,
    looping: u64,
}

impl Summary {
    /// Reads `trace` to its end. `top` is how many of the busiest files to name.
    pub fn of(name: String, trace: &mut Trace, block_size: usize, top: usize) -> Result<Self> {
        let unit = if trace.format().counts_in_blocks() { block_size as u64 } else { 1 };
        let mut tally = Tally::default();
        for_each_request(trace, block_size, |event, references| {
            tally.count_request(event, unit);
            for reference in references.iter().filter(|reference| reference.action.is_reference()) {
                tally.count_reference(event, reference);
            }
            Ok(())
        })?;
        Ok(tally.summary(name, trace, block_size as u64, top))
    }
}

impl Tally {
    fn count_request(&mut self, event: &Event, unit: u64) {
        self.last_time = self.last_time.max(event.time);
        match event.op {
            Op::Flush => return self.flushes += 1,
            Op::Discard => return self.discards += 1,
            Op::Read | Op::Write => {}
        }
        let bytes = event.length * unit;
        let class = bytes.max(SMALLEST_CLASS).next_power_of_two().ilog2() as usize;
        self.files.resize(self.files.len().max(event.file.index() + 1), FileUse::default());
        self.sizes.resize(self.sizes.len().max(class + 1), SizeClass::default());

        let (file, size) = (&mut self.files[event.file.index()], &mut self.sizes[class]);
        size.up_to_bytes = 1 << class;
        let (of_size, of_file, moved) = match event.op {
            Op::Read => (&mut size.reads, &mut file.reads, &mut file.read_bytes),
            _ => (&mut size.writes, &mut file.writes, &mut file.write_bytes),
        };
        (*of_size, *of_file, *moved) = (*of_size + 1, *of_file + 1, *moved + bytes);
    }

    fn count_reference(&mut self, event: &Event, reference: &Reference) {
        let (file, known) = (&mut self.files[event.file.index()], self.footprint.blocks());
        self.footprint.insert(reference.block);
        file.references += 1;
        file.footprint_blocks += self.footprint.blocks() - known;
        match self.detector.observe(reference.block, reference.origin).pattern {
            Pattern::Sequential => self.sequential += 1,
            Pattern::Looping => self.looping += 1,
            _ => {}
        }
    }

    fn summary(mut self, name: String, trace: &Trace, block_size: u64, top: usize) -> Summary {
        let total = |count: fn(&FileUse) -> u64| self.files.iter().map(count).sum::<u64>();
        let references = total(|file| file.references);
        let share = |count: u64| count as f64 / references.max(1) as f64;
        let mut summary = Summary {
            trace: name,
            format: trace.format().to_string(),
            block_size,
            requests: total(|file| file.reads + file.writes),
            reads: total(|file| file.reads),
            writes: total(|file| file.writes),
            flushes: self.flushes,
            discards: self.discards,
            read_bytes: total(|file| file.read_bytes),
            write_bytes: total(|file| file.write_bytes),
            references,
            footprint_blocks: self.footprint.blocks(),
            footprint_bytes: self.footprint.blocks() * block_size,
            files: total(|file| u64::from(file.references > 0)),
            seconds: (self.last_time > 0).then(|| self.last_time as f64 / 1e9),
            sequential_share: share(self.sequential),
            looping_share: share(self.looping),
            other_share: share(references - self.sequential - self.looping),
            skipped_lines: trace.skipped_lines(),
            lists: None,
        };

        let mut files: Vec<_> = self.files.into_iter().zip(trace.file_names()).collect();
        files.retain(|(file, _)| file.references > 0);
        files.sort_by_key(|(file, _)| Reverse(file.references));
        let named = files.into_iter().map(|(file, name)| FileUse { name: name.clone(), ..file });
        self.sizes.retain(|class| class.up_to_bytes > 0);
        summary.lists = Some(Lists {
            request_sizes: self.sizes,
            busiest_files: named.take(top).collect(),
            warnings: trace.warnings(),
        });
        summary
    }
}
