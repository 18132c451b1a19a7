//! A trace as the requests to make: parsed once, and kept in a temporary file without a name.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};

use anyhow::{Context, Result, ensure};
use bufcache::policy::Origin;

use crate::support::progress;
use crate::trace::Footprint;
use crate::trace::{Event, Expander, Location, Op, Reference, Trace, TraceOptions};

/// A longer request is made in pieces, which bounds the buffer of each thread.
const MAX_STEP_BYTES: u64 = 4 << 20;

const OPS: [Op; 4] = [Op::Read, Op::Write, Op::Flush, Op::Discard];

/// One request, to blocks numbered as the simulator numbers them.
#[derive(Clone, Copy, Debug)]
pub(super) struct Step {
    pub(super) op: Op,
    pub(super) block: u64,
    /// Where in that block it starts.
    pub(super) skip: u32,
    pub(super) length: u32,
    /// Nanoseconds since the first request.
    pub(super) time: u64,
    pub(super) origin: Origin,
}

type Record = [[u8; 8]; 5];

impl Step {
    fn to_record(self) -> Record {
        let pair = |high: u32, low: u32| u64::from(high) << 32 | u64::from(low);
        let op = OPS.iter().position(|&op| op == self.op).expect("all are listed") as u64;
        let origin = pair(self.origin.file, self.origin.context);
        [op, self.block, pair(self.skip, self.length), self.time, origin].map(u64::to_ne_bytes)
    }

    fn from_record(record: Record) -> Self {
        let [op, block, range, time, origin] = record.map(u64::from_ne_bytes);
        let origin = Origin::new((origin >> 32) as u32, origin as u32);
        let (skip, length) = ((range >> 32) as u32, range as u32);
        Self { op: OPS[op as usize], block, skip, length, time, origin }
    }
}

pub(crate) struct Script {
    file: File,
    pub(crate) name: String,
    pub(crate) format: String,
    pub(crate) is_timed: bool,
    pub(crate) block_size: u64,
    pub(crate) totals: Totals,
    pub(crate) footprint: Footprint,
}

#[derive(Default)]
pub(crate) struct Totals {
    pub(crate) reads: u64,
    pub(crate) writes: u64,
    pub(crate) flushes: u64,
    pub(crate) discards: u64,
    /// The bytes read and written, and the blocks that they touch.
    pub(crate) bytes: u64,
    pub(crate) references: u64,
    /// The time of the latest request, in nanoseconds.
    pub(crate) span: u64,
}

impl Totals {
    pub(crate) fn steps(&self) -> u64 {
        self.reads + self.writes + self.flushes + self.discards
    }

    fn add(&mut self, step: &Step, blocks: usize) {
        *match step.op {
            Op::Read => &mut self.reads,
            Op::Write => &mut self.writes,
            Op::Flush => &mut self.flushes,
            Op::Discard => &mut self.discards,
        } += 1;
        if matches!(step.op, Op::Read | Op::Write) {
            self.bytes += u64::from(step.length);
            self.references += blocks as u64;
        }
        self.span = self.span.max(step.time);
    }
}

impl Script {
    /// Reads the whole trace, and prints its warnings.
    pub(crate) fn read(
        location: &Location,
        options: &TraceOptions,
        block_size: usize,
    ) -> Result<Self> {
        let failure =
            || format!("cannot keep the trace in {}; set TMPDIR", std::env::temp_dir().display());
        let mut trace = Trace::open(location, options)?;
        let mut expander = Expander::new(&trace, block_size);
        let cutter =
            Cutter { block_size: block_size as u64, has_bytes: trace.format().has_bytes() };
        let mut file = BufWriter::new(tempfile::tempfile().with_context(failure)?);
        let (mut totals, mut footprint) = (Totals::default(), Footprint::default());

        let (bar, mut references) = (progress::counter("reading requests"), Vec::new());
        while let Some(events) = trace.next_batch()? {
            for event in events {
                references.clear();
                expander.expand(event, &mut references).with_context(|| location.to_string())?;
                for (step, blocks) in cutter.steps(event, &references) {
                    totals.add(&step, blocks);
                    file.write_all(step.to_record().as_flattened()).with_context(failure)?;
                }
                let used = references.iter().filter(|reference| reference.action.is_reference());
                used.for_each(|reference| footprint.insert(reference.block));
            }
            bar.inc(events.len() as u64);
        }
        drop(bar);
        trace.print_warnings();
        ensure!(
            totals.references > 0,
            "{location} has no reads or writes, so there is nothing to replay"
        );

        Ok(Self {
            file: file.into_inner().map_err(io::Error::from).with_context(failure)?,
            name: location.name(),
            format: trace.format().to_string(),
            is_timed: trace.is_timed(),
            block_size: block_size as u64,
            totals,
            footprint,
        })
    }

    /// The steps from the start. Only one reader is in use at a time.
    pub(super) fn steps(&self) -> io::Result<impl Iterator<Item = io::Result<Step>> + Send> {
        (&self.file).rewind()?;
        let mut file = BufReader::with_capacity(256 << 10, &self.file);
        Ok((0..self.totals.steps()).map(move |_| {
            let mut record = Record::default();
            file.read_exact(record.as_flattened_mut()).map(|()| Step::from_record(record))
        }))
    }
}

/// Cuts requests into steps.
struct Cutter {
    block_size: u64,
    /// Whether a request can start or end inside a block.
    has_bytes: bool,
}

impl Cutter {
    /// The steps of `event`, whose blocks are `references`, each with its number of blocks.
    fn steps(
        &self,
        event: &Event,
        references: &[Reference],
    ) -> impl Iterator<Item = (Step, usize)> {
        let is_ragged = self.has_bytes && matches!(event.op, Op::Read | Op::Write);
        let ragged = |bytes: u64| if is_ragged { bytes % self.block_size } else { 0 };
        let mut skip = ragged(event.offset);
        let unused_tail = ragged(event.offset.wrapping_add(event.length).wrapping_neg());

        let mut left = references.len();
        let runs = references.chunk_by(|a, b| a.block.0.checked_add(1) == Some(b.block.0));
        runs.flat_map(|run| run.chunks((MAX_STEP_BYTES / self.block_size) as usize)).map(
            move |piece| {
                left -= piece.len();
                let skip = std::mem::take(&mut skip);
                let end =
                    piece.len() as u64 * self.block_size - if left == 0 { unused_tail } else { 0 };
                let step = Step {
                    op: event.op,
                    block: piece[0].block.0,
                    skip: skip as u32,
                    length: (end - skip) as u32,
                    time: event.time,
                    origin: piece[0].origin,
                };
                (step, piece.len())
            },
        )
    }
}
