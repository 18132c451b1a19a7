//! Requests as references to blocks, with all files in one space of block numbers.
//!
//! File `n` has the numbers from `n << 40` on, so neighbours in a file stay neighbours, and no run
//! leads from one file into another. Formats that count in blocks keep their own numbers.

use std::ops::RangeInclusive;

use anyhow::{Context, Result};
use bufcache::policy::{BlockId, Origin};
use foldhash::HashMap;

use super::event::{Event, FileId, Op};
use super::format::Format;
use super::generate;
use super::range_set::RangeSet;
use super::sink::MAX_FILES;
use super::stream::Trace;

const REGION_BITS: u32 = 40;
const REGION_MASK: u64 = (1 << REGION_BITS) - 1;

/// A batch ends with the request that takes it past this many references.
const BATCH: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    Read,
    /// A write of the whole block, which needs none of its old data.
    Write,
    /// A write of part of the block.
    PartialWrite,
    /// Not a reference: the block's data is gone. It comes only for a block that has been referred
    /// to since it was last dropped.
    Drop,
    /// Not a reference: the file's writes are made durable. The block is the file's first.
    Flush,
}

impl Action {
    /// Whether this counts as a hit or a miss.
    #[inline]
    pub(crate) fn is_reference(self) -> bool {
        matches!(self, Self::Read | Self::Write | Self::PartialWrite)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Reference {
    pub(crate) block: BlockId,
    /// Its `file` is the [`FileId`] plus one, or zero in a format that counts in blocks.
    pub(crate) origin: Origin,
    pub(crate) action: Action,
    /// Whether its request goes on with the next reference.
    pub(crate) has_more: bool,
    /// Where a partial write starts and ends, to the nearest 128th of the block.
    pub(crate) part: [u8; 2],
}

impl Reference {
    /// One that is a request of its own.
    #[inline]
    pub(crate) fn new(block: BlockId, origin: Origin, action: Action) -> Self {
        Self { block, origin, action, has_more: false, part: [0; 2] }
    }
}

/// A trace read as block references.
pub(crate) struct Blocks {
    trace: Trace,
    next_event: usize,
    expander: Expander,
    batch: Vec<Reference>,
}

impl Blocks {
    /// `block_size` is a power of two from 512 up.
    pub(crate) fn new(trace: Trace, block_size: usize) -> Self {
        let next_event = trace.sink.events.len();
        Self { expander: Expander::new(&trace, block_size), trace, next_event, batch: Vec::new() }
    }

    /// The next references in order, or `None` at the end. A batch is never empty.
    pub(crate) fn next_batch(&mut self) -> Result<Option<&[Reference]>> {
        self.batch.clear();
        while self.batch.is_empty() {
            if self.next_event >= self.trace.sink.events.len() {
                self.next_event = 0;
                if self.trace.next_batch()?.is_none() {
                    return Ok(None);
                }
            }
            for event in &self.trace.sink.events[self.next_event..] {
                let expanded = self.expander.expand(event, &mut self.batch);
                expanded.with_context(|| self.trace.label.clone())?;
                self.next_event += 1;
                if self.batch.len() >= BATCH {
                    break;
                }
            }
        }
        Ok(Some(&self.batch))
    }

    /// The trace underneath, for its format, file names and warnings.
    pub(crate) fn trace(&self) -> &Trace {
        &self.trace
    }

    /// The name of the file that a block met so far belongs to, and its number in that file.
    pub(crate) fn locate(&self, BlockId(block): BlockId) -> (&str, u64) {
        if self.expander.shift == 0 {
            return ("", block);
        }
        let region = block >> REGION_BITS;
        let mut far_regions =
            self.expander.far_regions.iter().take_while(|_| region >= MAX_FILES as u64);
        let far = far_regions.find(|(_, far)| **far == region);
        let (file, part) = far.map_or((FileId(region as u32), 0), |(place, _)| *place);
        let name = self.trace.file_names().get(file.index()).map_or("", String::as_str);
        (name, part << REGION_BITS | block & REGION_MASK)
    }
}

/// Calls `visit` with each remaining event of `trace`, and with what it does to blocks.
pub(super) fn for_each_request(
    trace: &mut Trace,
    block_size: usize,
    mut visit: impl FnMut(&Event, &[Reference]) -> Result<()>,
) -> Result<()> {
    let (mut expander, mut references) = (Expander::new(trace, block_size), Vec::new());
    trace.for_each(|event, _| {
        references.clear();
        expander.expand(event, &mut references)?;
        visit(event, &references)
    })
}

/// Turns the events of one trace, given in order, into references.
pub(crate) struct Expander {
    /// From offsets to blocks; zero if the format counts in blocks.
    shift: u32,
    /// The regions of files past their first 2^40 blocks, which few have.
    far_regions: HashMap<(FileId, u64), u64>,
    /// By file, the blocks that a discard would drop. With it a discard of a whole disk costs no
    /// more than the references before it did.
    live: Option<Vec<RangeSet>>,
}

impl Expander {
    pub(crate) fn new(trace: &Trace, block_size: usize) -> Self {
        Self {
            shift: match trace.format() {
                Format::Generated => generate::BLOCK_BYTES.ilog2(),
                format if format.counts_in_blocks() => 0,
                _ => block_size.ilog2(),
            },
            far_regions: HashMap::default(),
            live: trace.format().has_discards().then(Vec::new),
        }
    }

    /// Appends the references of `event` to `out`.
    #[inline]
    pub(crate) fn expand(&mut self, event: &Event, out: &mut Vec<Reference>) -> Result<()> {
        if self.shift > 0 {
            return self.expand_bytes(event, out);
        }
        for step in 0..event.length {
            let block = BlockId(event.offset + step);
            let read = Reference::new(block, Origin::default(), Action::Read);
            out.push(Reference { has_more: step + 1 < event.length, ..read });
        }
        Ok(())
    }

    fn expand_bytes(&mut self, event: &Event, out: &mut Vec<Reference>) -> Result<()> {
        let (start, end) = (event.offset, event.offset + event.length);
        let whole = start.div_ceil(1 << self.shift)..end >> self.shift;
        match event.op {
            Op::Flush => self.append(event, 0..=0, out, |_| Action::Flush),
            Op::Discard if whole.is_empty() => Ok(()),
            Op::Discard => {
                let range = whole.start..=whole.end - 1;
                while let Some(run) =
                    self.live(event.file).and_then(|live| live.take_first_in(range.clone()))
                {
                    self.append(event, run, out, |_| Action::Drop)?;
                }
                Ok(())
            }
            Op::Read | Op::Write => {
                let touched = start >> self.shift..=(end - 1) >> self.shift;
                if let Some(live) = self.live(event.file) {
                    live.insert(touched.clone());
                }
                self.append(event, touched, out, |block| match event.op {
                    Op::Read => Action::Read,
                    _ if whole.contains(&block) => Action::Write,
                    _ => Action::PartialWrite,
                })
            }
        }
    }

    fn live(&mut self, file: FileId) -> Option<&mut RangeSet> {
        let live = self.live.as_mut()?;
        if live.len() <= file.index() {
            live.resize_with(file.index() + 1, RangeSet::default);
        }
        Some(&mut live[file.index()])
    }

    fn append(
        &mut self,
        event: &Event,
        blocks: RangeInclusive<u64>,
        out: &mut Vec<Reference>,
        action: impl Fn(u64) -> Action,
    ) -> Result<()> {
        let origin = Origin::new(event.file.0 + 1, event.context);
        let (mut first, end) = (*blocks.start(), blocks.end() + 1);
        while first < end {
            let base = self.region(event.file, first >> REGION_BITS)? << REGION_BITS;
            let stop = end.min((first | REGION_MASK) + 1);
            out.extend((first..stop).map(|block| {
                let action = action(block);
                Reference {
                    block: BlockId(base | (block & REGION_MASK)),
                    origin,
                    action,
                    has_more: action.is_reference() && block + 1 < stop,
                    part: if action == Action::PartialWrite {
                        self.part(event, block)
                    } else {
                        [0; 2]
                    },
                }
            }));
            first = stop;
        }
        Ok(())
    }

    fn part(&self, event: &Event, block: u64) -> [u8; 2] {
        [event.offset, event.offset + event.length].map(|offset| {
            let inside = offset.saturating_sub(block << self.shift).min(1 << self.shift);
            (inside >> (self.shift - 8)).div_ceil(2) as u8
        })
    }

    fn region(&mut self, file: FileId, part: u64) -> Result<u64> {
        if part == 0 {
            return Ok(file.0.into());
        }
        let unused = (MAX_FILES + self.far_regions.len()) as u64;
        let region = *self.far_regions.entry((file, part)).or_insert(unused);
        anyhow::ensure!(
            region < u64::MAX >> REGION_BITS,
            "the offsets are scattered over more than 2^63 blocks; check their unit"
        );
        Ok(region)
    }
}
