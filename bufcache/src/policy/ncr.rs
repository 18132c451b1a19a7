//! NCR (Dafre and Kapgate, "Novel Cache Replacement Algorithm"): three partitions of fixed size.
//!
//! A block never seen is sequential. One seen before is looping if its last two reuse distances
//! agree, and other if not. The victim is the block of the needed partition with the fewest
//! references, and among those the least recently used.
//!
//! The paper gives no sizes, tolerance or bound on history, so those are ours. Free frames serve any
//! partition and a hit can move a block, so partitions stray from their sizes. The victim therefore
//! comes from the one that is furthest over, counting the incoming block: the needed one, when all
//! are at their sizes.

use super::Pattern;
use super::parts::{FrequencyBuckets, GhostList, SlotTable};
use super::prelude::*;
use crate::policy::Partition;

const SHARE: Range = Range::Percent(0.0, 100.0);

pub(super) const INFO: PolicyInfo = PolicyInfo::new::<Offers<Ncr>>(
    "ncr",
    "A steady mix of scans, loops and popular blocks, each in its own partition",
    &[
        Parameter::new("sequential", "10%", SHARE, "The share for blocks never seen before"),
        Parameter::new("looping", "45%", SHARE, "The share for loops; other blocks get the rest"),
        Parameter::new("tolerance", "10%", SHARE, "How far a loop's reuse distances may differ"),
        Parameter::new("victim", "lfu", Range::Words, "Which block of a partition leaves")
            .or(&["lfu", "lru"]),
        Parameter::new(
            "history",
            "4",
            Range::Number(0.0, 10_000.0),
            "The evicted blocks remembered, as a multiple of the capacity",
        ),
    ],
);

const PATTERNS: [Pattern; 3] = [Pattern::Sequential, Pattern::Looping, Pattern::Other];

/// What is known of a block, resident or not.
#[derive(Clone, Copy, Debug, Default)]
struct Record {
    last: u64,
    /// The latest reuse distance, or zero if there is none.
    distance: u64,
    /// Saturates, which changes no order that matters.
    references: u32,
    pattern: Pattern,
}

struct Part {
    blocks: FrequencyBuckets,
    size: u32,
    references: u64,
}

struct Ncr {
    records: SlotTable<Record>,
    /// In the order of [`PATTERNS`].
    parts: [Part; 3],
    history: GhostList<Record>,
    /// The record of the latest miss.
    incoming: Record,
    now: u64,
    sequential_share: Share,
    looping_share: Share,
    history_share: Share,
    tolerance: f64,
    by_frequency: bool,
}

impl Ncr {
    /// Counts a reference to a block with the record `before`, and returns its new record.
    #[inline]
    fn refer(&mut self, before: Option<Record>) -> Record {
        self.now += 1;
        let record = match before {
            None => {
                Record { last: self.now, distance: 0, references: 1, pattern: Pattern::Sequential }
            }
            Some(before) => {
                let distance = self.now - before.last;
                let agree = before.distance > 0
                    && distance.abs_diff(before.distance) as f64
                        <= self.tolerance * distance.max(before.distance) as f64;
                let pattern = if agree { Pattern::Looping } else { Pattern::Other };
                let references = before.references.saturating_add(1);
                Record { last: self.now, distance, references, pattern }
            }
        };
        self.parts[record.pattern as usize].references += 1;
        record
    }

    #[inline]
    fn place(&mut self, slot: Slot, record: Record) {
        self.records.set(slot, record);
        // With one count for all, the buckets are in LRU order.
        let count = if self.by_frequency { record.references.into() } else { 1 };
        self.parts[record.pattern as usize].blocks.insert(slot, count);
    }

    #[inline]
    fn blocks_beside(&mut self, slot: Slot) -> &mut FrequencyBuckets {
        &mut self.parts[self.records[slot].pattern as usize].blocks
    }

    /// The partition that gives up a frame, if any has one.
    #[inline]
    fn donor(&self, needed: Option<Pattern>) -> Option<&Part> {
        let excess = |(part, pattern): &(&Part, Pattern)| {
            i64::from(part.blocks.len()) + i64::from(needed == Some(*pattern))
                - i64::from(part.size)
        };
        let occupied = self.parts.iter().zip(PATTERNS).filter(|(part, _)| part.blocks.len() > 0);
        occupied.rev().max_by_key(excess).map(|(part, _)| part)
    }
}

impl Configure for Ncr {
    fn configure(setup: &Setup, settings: &Settings) -> Self {
        let part = |_| Part { blocks: FrequencyBuckets::new(0), size: 0, references: 0 };
        let mut ncr = Self {
            records: SlotTable::new(0),
            parts: PATTERNS.map(part),
            history: GhostList::new(0),
            incoming: Record::default(),
            now: 0,
            sequential_share: settings.share("sequential"),
            looping_share: settings.share("looping"),
            history_share: settings.share("history"),
            tolerance: settings.number("tolerance"),
            by_frequency: settings.word("victim") == Some("lfu"),
        };
        ncr.resize(setup.capacity);
        ncr
    }

    fn validate(settings: &Settings) -> Result<(), String> {
        let millionths = |name| settings.share(name).of(1_000_000);
        let fits = millionths("sequential") + millionths("looping") <= 1_000_000;
        ensure(fits, "sequential and looping together are more than 100%")
    }
}

impl Ranking for Ncr {
    #[inline]
    fn on_hit(&mut self, slot: Slot, _: &Access) {
        let before = self.records[slot];
        let record = self.refer(Some(before));
        let counts_up = self.by_frequency && record.references > before.references;
        if counts_up && record.pattern == before.pattern {
            self.records[slot] = record;
            self.blocks_beside(slot).increment(slot);
        } else {
            self.blocks_beside(slot).remove(slot);
            self.place(slot, record);
        }
    }

    #[inline]
    fn on_miss(&mut self, access: &Access) {
        let before = self.history.remove(access.block);
        self.incoming = self.refer(before);
    }

    #[inline]
    fn take_victim(&mut self, incoming: Option<&Access>) -> Option<Slot> {
        let (victim, _) = self.donor(incoming.map(|_| self.incoming.pattern))?.blocks.least()?;
        self.blocks_beside(victim).remove(victim);
        Some(victim)
    }

    #[inline]
    fn on_evict(&mut self, slot: Slot, block: BlockId) {
        self.history.push(block, self.records[slot]);
    }

    fn restore(&mut self, slot: Slot) {
        self.place(slot, self.records[slot]);
    }

    #[inline]
    fn on_insert(&mut self, slot: Slot, _: &Access) {
        self.place(slot, self.incoming);
    }

    fn on_remove(&mut self, slot: Slot) {
        self.blocks_beside(slot).remove(slot);
    }

    fn resize(&mut self, capacity: u32) {
        let sequential = self.sequential_share.of(capacity);
        let looping = self.looping_share.of(capacity);
        let sizes = [sequential, looping, capacity - sequential - looping];
        for (part, size) in self.parts.iter_mut().zip(sizes) {
            part.size = size;
            part.blocks.reserve(capacity);
        }
        self.records.reserve(capacity);
        self.history.set_limit(self.history_share.of(capacity));
    }

    fn check(&self) -> Result<(), String> {
        for (part, pattern) in self.parts.iter().zip(PATTERNS) {
            part.blocks.check()?;
            let least = part.blocks.least().map(|(slot, _)| self.records[slot].pattern);
            ensure(least.is_none_or(|own| own == pattern), "a block is in the wrong partition")?;
        }
        self.history.check()
    }

    fn partitions(&self) -> Vec<Partition> {
        let describe = |(part, pattern): (&Part, Pattern)| {
            Partition::new(pattern.name(), part.references, part.blocks.len().into())
        };
        self.parts.iter().zip(PATTERNS).map(describe).collect()
    }

    fn prefetch(&self, block: BlockId, slot: Option<Slot>) {
        match slot {
            Some(slot) => self.records.prefetch(slot),
            None => self.history.prefetch(block),
        }
    }
}
