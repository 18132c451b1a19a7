//! A tier in `through` mode with no data and no devices, for the simulator. The [`Directory`] of a
//! real tier decides what it holds. Its origin flushes at once, so no entry is ever pending.

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};

use super::directory::{Appends, Directory, Source, Usage};
use super::error::{TierError, TierErrorKind};
use super::format::{Entry, Kind, Layout};
use super::options::{BLOCK_SIZE, LEAST_SIZE};
use crate::policy::{DiskId, PolicySpec, Slot, SpecError};

/// A trace's block numbers have 64 bits and a tier's have 40. So regions of this many of the trace's
/// blocks are numbered afresh, as they appear.
const REGION: u64 = 1 << 16;
const TIER_BLOCKS: u64 = 1 << 40;

pub(crate) struct TierModel {
    directory: Directory,
    layout: Layout,
    /// How many of the tier's blocks make one of the cache's.
    scale: u64,
    regions: BTreeMap<u64, u64>,
    /// The entries that the last record's header can still take.
    record_room: usize,
    appends: Appends,
    hits: u64,
    fetched_ahead: u64,
}

impl TierModel {
    /// The layout of a tier of `size` bytes, under a cache with blocks of `block_size`.
    fn layout(size: u64, block_size: usize) -> Result<Layout, TierError> {
        let block_size = block_size.min(BLOCK_SIZE) as u32;
        Layout::fitting(size, block_size).filter(|_| size >= LEAST_SIZE).ok_or_else(|| {
            let most = u64::from(block_size) * 2;
            let message = format!(
                "an SSD tier cannot have {size} bytes; give --ssd-size from 8 MiB to {most} GiB"
            );
            TierError::new(TierErrorKind::Setting, message)
        })
    }

    pub(crate) fn check(size: u64, block_size: usize) -> Result<(), TierError> {
        Self::layout(size, block_size).map(drop)
    }

    pub(crate) fn new<E>(size: u64, block_size: usize, policy: &PolicySpec) -> Result<Self, E>
    where
        E: From<TierError> + From<SpecError>,
    {
        let layout = Self::layout(size, block_size)?;
        let sequences: Vec<_> = (0..layout.segments.into()).collect();
        Ok(Self {
            directory: Directory::new(layout, &sequences, policy)?,
            layout,
            scale: (block_size / layout.block_bytes()) as u64,
            regions: BTreeMap::new(),
            record_room: 0,
            appends: Appends::default(),
            hits: 0,
            fetched_ahead: 0,
        })
    }

    /// In the cache's blocks, as are all arguments.
    pub(crate) fn hits(&self) -> u64 {
        self.hits / self.scale
    }

    /// The blocks that it read from the origin unasked.
    pub(crate) fn fetched_ahead(&self) -> u64 {
        self.fetched_ahead / self.scale
    }

    /// Reads the rest of a block that was written in part. Those after it may be next.
    pub(crate) fn complete(&mut self, block: u64) {
        self.read(block..block.saturating_add(1), false);
        let first = self.parts_of(block).start;
        for part in self.appends.observe(first).take_while(|&part| part < TIER_BLOCKS) {
            if matches!(self.directory.find(part), Source::Origin { .. }) {
                self.fetched_ahead += 1;
                self.admit(part, false);
            }
        }
    }

    pub(crate) fn read(&mut self, blocks: Range<u64>, is_demand: bool) {
        let (blocks, is_scan) = self.begin(blocks);
        let mut missed = Vec::new();
        for block in blocks {
            let Source::Log(version) = self.directory.find(block) else {
                missed.push(block);
                continue;
            };
            self.hits += 1;
            if !is_scan {
                self.directory.refer(block, version.slot, is_demand);
            }
        }
        if !is_scan || self.has_spare_space() {
            missed.into_iter().for_each(|block| self.admit(block, is_scan));
        }
    }

    /// Writes `runs` together, with one sync of the log.
    pub(crate) fn write(&mut self, runs: impl Iterator<Item = Range<u64>>) {
        for run in runs {
            let (blocks, is_scan) = self.begin(run);
            let is_bypassed = is_scan && !self.has_spare_space();
            for block in blocks {
                if is_bypassed { self.forget(block) } else { self.admit(block, is_scan) }
            }
        }
        self.record_room = 0;
    }

    pub(crate) fn discard(&mut self, blocks: RangeInclusive<u64>) {
        let (first, last) = blocks.into_inner();
        let regions = self.regions.range(first / REGION..=last / REGION);
        for start in regions.map(|(region, _)| region * REGION).collect::<Vec<_>>() {
            for block in first.max(start)..=last.min(start + (REGION - 1)) {
                self.parts_of(block).for_each(|part| self.forget(part));
            }
        }
    }

    fn has_spare_space(&self) -> bool {
        self.directory.has_spare_space(DiskId(0))
    }

    /// The tier's blocks for a request, and whether that is part of a scan.
    fn begin(&mut self, blocks: Range<u64>) -> (Vec<u64>, bool) {
        let parts: Vec<_> = blocks.flat_map(|block| self.parts_of(block)).collect();
        let request = parts.first().map(|&first| first..first + parts.len() as u64);
        (parts, request.is_some_and(|request| self.directory.is_scan(&request)))
    }

    fn parts_of(&mut self, block: u64) -> Range<u64> {
        let unused = self.regions.len() as u64;
        let region = *self.regions.entry(block / REGION).or_insert(unused);
        let first = (region * REGION + block % REGION) * self.scale % TIER_BLOCKS;
        first..first + self.scale
    }

    fn forget(&mut self, block: u64) {
        if let Source::Log(version) = self.directory.find(block) {
            self.directory.forget(version);
        }
    }

    fn admit(&mut self, block: u64, is_scan: bool) {
        while self.directory.needs_reclaiming() {
            self.reclaim();
        }
        let slot = self.append(block, Usage::default());
        if !is_scan {
            self.directory.refer(block, slot, false);
        }
    }

    fn reclaim(&mut self) {
        for victim in self.directory.victims(self.directory.head()) {
            for survivor in self.directory.survivors(victim) {
                if let Some(usage) = self.directory.usage_after_move(survivor) {
                    self.append(survivor.entry.block, usage);
                }
            }
            self.directory.reclaim(victim);
        }
    }

    /// Each record's header takes a slot too.
    fn append(&mut self, block: u64, usage: Usage) -> Slot {
        let head = self.directory.head();
        if self.record_room == 0 || self.layout.place_in_segment(head) == 0 {
            self.directory.skip_to(self.layout.next_record(head) + 1);
            self.record_room = self.layout.record_entries();
        }
        self.record_room -= 1;
        self.directory.append(Entry::new(Kind::Clean, block, 0), usage)
    }
}
