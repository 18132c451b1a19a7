//! The state of the log: its segments, their entries, and the head.

use std::collections::BTreeMap;
use std::ops::Range;

use super::lines::Lines;
use super::ranges::RangeChanges;
use super::scans::Scans;
use super::slots::{Slots, Usage};
use crate::policy::{PolicySpec, Slot, SpecError};
use crate::tier::format::{Checkpoint, Entry, Kind, Layout, Position};

/// A sequential run is a scan beyond this, or beyond a sixteenth of a smaller tier.
const SCAN_BYTES: u64 = 4 << 20;

/// A version of a block, in the log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Version {
    pub(crate) entry: Entry,
    pub(crate) position: Position,
    pub(crate) slot: Slot,
}

/// Where a block is to be read from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    Log(Version),
    /// A pending change zeroes or discards it.
    Zeros,
    /// What is read may be admitted only if no change of it is pending.
    Origin {
        may_admit: bool,
    },
}

#[derive(Clone, Copy, Default)]
struct Segment {
    sequence: u64,
    /// The sum of the [`worth`] of its live blocks.
    worth: u32,
    /// Its pending entries.
    pending: u32,
}

const MOST_WORTH: u32 = 8;

/// How much it would cost to evict a block.
fn worth(usage: Usage) -> u32 {
    match (usage.is_favoured, usage.was_hit) {
        (true, _) => MOST_WORTH,
        (false, true) => 2,
        (false, false) => 1,
    }
}

pub(crate) struct Directory {
    layout: Layout,
    slots: Slots,
    segments: Vec<Segment>,
    /// The segments by sequence number. From the head's on, the numbers have no gaps.
    order: BTreeMap<u64, u32>,
    next_sequence: u64,
    /// The position of the next entry.
    head: Position,
    /// No entry before this is pending.
    drained: Position,
    pending_entries: u64,
    pending_segments: u32,
    ranges: RangeChanges,
    lines: Lines,
    scans: Scans,
}

/// Looking up and adding.
impl Directory {
    /// An empty directory over segments with these sequence numbers.
    pub(crate) fn new(
        layout: Layout,
        sequences: &[u64],
        policy: &PolicySpec,
    ) -> Result<Self, SpecError> {
        let slots = layout.slots();
        Ok(Self {
            layout,
            slots: Slots::new(slots as u32),
            segments: sequences
                .iter()
                .map(|&it| Segment { sequence: it, ..Segment::default() })
                .collect(),
            order: sequences.iter().copied().zip(0..).collect(),
            next_sequence: sequences.iter().max().map_or(0, |last| last + 1),
            head: 0,
            drained: 0,
            pending_entries: 0,
            pending_segments: 0,
            ranges: RangeChanges::default(),
            // Some of the log is always free, or taken by old versions.
            lines: Lines::new(policy, slots - slots / 6)?,
            scans: Scans::new(layout.blocks_in(SCAN_BYTES).min(slots / 16), slots / 2),
        })
    }

    pub(crate) fn head(&self) -> Position {
        self.head
    }

    pub(crate) fn live_blocks(&self) -> u64 {
        self.slots.live_count()
    }

    pub(crate) fn find(&self, block: u64) -> Source {
        match (self.slots.find(block), || self.ranges.get(block)) {
            (Some(slot), _) => Source::Log(self.version(slot)),
            (None, change) => match change() {
                Some(change) if change.kind.needs_drain() => Source::Zeros,
                change => Source::Origin { may_admit: change.is_none() },
            },
        }
    }

    /// The slot of a position, unless its segment has been reclaimed.
    pub(crate) fn slot_at(&self, position: Position) -> Option<Slot> {
        let segment = self.order.get(&self.layout.sequence_of(position))?;
        Some(Slot(segment * self.layout.segment_slots + self.layout.place_in_segment(position)))
    }

    pub(crate) fn entries(&self, first: Slot, count: usize) -> Vec<Entry> {
        (first.0..).take(count).map(|slot| self.slots.entry(Slot(slot))).collect()
    }

    /// Notes a request, and tells whether it is part of a scan. A scan leaves no trace in the
    /// policy, and enters the tier only while that [has space to spare](Self::has_spare_space).
    pub(crate) fn is_scan(&mut self, blocks: &Range<u64>) -> bool {
        self.scans.observe(blocks)
    }

    /// Tells the policy of a use of a live block. A block that `was_hit` may outlast its segment.
    pub(crate) fn refer(&mut self, block: u64, slot: Slot, was_hit: bool) {
        for lost in self.lines.refer(block) {
            if let Some(slot) = self.slots.find(lost) {
                self.set_usage(slot, Usage { is_favoured: false, ..self.slots.usage(slot) });
            }
        }
        let was_hit = was_hit || self.slots.usage(slot).was_hit;
        self.set_usage(slot, Usage { was_hit, is_favoured: true, is_transient: false });
    }

    /// Puts `entry` at the head, in place of all older versions of its blocks.
    pub(crate) fn append(&mut self, entry: Entry, usage: Usage) -> Slot {
        let slot = self.slot_at(self.head).expect("room is checked before an append");
        self.evict(entry.blocks());
        self.place(self.head, slot, entry, entry.kind.has_data().then_some(usage));
        self.head += 1;
        slot
    }

    /// Gives up a version that cannot be read, and tells whether the block can be had elsewhere.
    pub(crate) fn forget(&mut self, version: Version) -> bool {
        let Source::Log(live) = self.find(version.entry.block) else { return true };
        match live.entry.kind {
            _ if live.position != version.position => return true,
            Kind::Dirty => return false,
            Kind::Through => self.ranges.insert(live.entry.blocks(), Kind::Bypass, live.position),
            _ => {}
        }
        self.unlink(live.slot);
        true
    }

    /// Removes the live versions of `blocks`. It costs by the range or by the tier, whichever is less.
    fn evict(&mut self, blocks: Range<u64>) {
        if blocks.end - blocks.start <= self.layout.slots() / 8 {
            for block in blocks {
                self.slots.find(block).into_iter().for_each(|slot| self.unlink(slot));
            }
            return;
        }
        for slot in (0..self.layout.slots() as u32).map(Slot) {
            if self.slots.is_live(slot) && blocks.contains(&self.slots.entry(slot).block) {
                self.unlink(slot);
            }
        }
    }

    /// Fills an empty slot, which is live if it has a `usage`.
    fn place(&mut self, position: Position, slot: Slot, entry: Entry, usage: Option<Usage>) {
        self.slots.set(slot, entry, usage.unwrap_or_default());
        if let Some(usage) = usage {
            self.slots.link(slot);
            self.segment_of(slot).worth += worth(usage);
        }
        if entry.kind.is_change() {
            self.pending_entries += 1;
            self.pending_segments += u32::from(self.segment_of(slot).pending == 0);
            self.segment_of(slot).pending += 1;
            if !entry.kind.has_data() {
                self.ranges.insert(entry.blocks(), entry.kind, position);
            }
        }
    }

    fn unlink(&mut self, slot: Slot) {
        self.slots.unlink(slot);
        self.segment_of(slot).worth -= worth(self.slots.usage(slot));
    }

    fn set_usage(&mut self, slot: Slot, usage: Usage) {
        let old = self.slots.usage(slot);
        if usage != old {
            self.slots.set(slot, self.slots.entry(slot), usage);
            let segment = self.segment_of(slot);
            segment.worth = segment.worth + worth(usage) - worth(old);
        }
    }

    fn version(&self, slot: Slot) -> Version {
        let segment = &self.segments[self.layout.sequence_of(slot.0.into()) as usize];
        let place = self.layout.place_in_segment(slot.0.into());
        let position = self.layout.start_of(segment.sequence) + u64::from(place);
        Version { entry: self.slots.entry(slot), position, slot }
    }

    fn segment_of(&mut self, slot: Slot) -> &mut Segment {
        &mut self.segments[self.layout.sequence_of(slot.0.into()) as usize]
    }

    fn slots_of(&self, segment: u32) -> impl Iterator<Item = Slot> + use<> {
        let count = self.layout.segment_slots;
        (segment * count..(segment + 1) * count).map(Slot)
    }
}

/// Draining.
impl Directory {
    pub(crate) fn pending_entries(&self) -> u64 {
        self.pending_entries
    }

    /// The share of the segments that cannot be reclaimed yet, in slots.
    pub(crate) fn pending_slots(&self) -> u64 {
        self.layout.start_of(self.pending_segments.into())
    }

    /// The pending entries, oldest first.
    pub(crate) fn pending(&self) -> impl Iterator<Item = Version> {
        let segments = self.order.range(self.layout.sequence_of(self.drained)..);
        let segments =
            segments.filter(|&(_, &segment)| self.segments[segment as usize].pending > 0);
        let slots = segments.flat_map(|(&sequence, &segment)| {
            let passed = self.drained.saturating_sub(self.layout.start_of(sequence));
            self.slots_of(segment).skip(passed as usize)
        });
        let versions = slots.map(|slot| self.version(slot));
        versions
            .filter(|version| version.entry.kind.is_change())
            .take(self.pending_entries as usize)
    }

    /// Whether a change of `block` is pending.
    pub(crate) fn is_pending(&self, block: u64) -> bool {
        match self.find(block) {
            Source::Log(version) => version.entry.kind.is_change(),
            source => source != Source::Origin { may_admit: true },
        }
    }

    /// The position of the entry that decides what `block` holds, if the log has one.
    pub(super) fn newest(&self, block: u64) -> Option<Position> {
        let live = self.slots.find(block).map(|slot| self.version(slot).position);
        live.or_else(|| self.ranges.get(block).map(|change| change.position))
    }

    /// Treats `blocks` as changed on the origin, until [`abort_pending`](Self::abort_pending). The
    /// caller evicts them.
    pub(crate) fn distrust(&mut self, blocks: Range<u64>) {
        self.ranges.insert(blocks, Kind::Bypass, 0);
    }

    /// Drops the pending changes, which their writers may or may not have made on the origin.
    pub(crate) fn abort_pending(&mut self) {
        let unsure: Vec<_> = self.pending().filter(|it| self.slots.is_live(it.slot)).collect();
        unsure.into_iter().for_each(|version| self.unlink(version.slot));
        self.retire_before(self.head);
    }

    /// The origin has flushed every change before `end`.
    pub(crate) fn retire_before(&mut self, end: Position) {
        let retired: Vec<_> = self.pending().take_while(|version| version.position < end).collect();
        for Version { entry, slot, .. } in retired {
            let usage = self.slots.usage(slot);
            if usage.is_transient && self.slots.is_live(slot) {
                self.unlink(slot);
            }
            self.slots.set(slot, entry.retired(), usage);
            self.pending_entries -= 1;
            self.segment_of(slot).pending -= 1;
            self.pending_segments -= u32::from(self.segment_of(slot).pending == 0);
        }
        self.ranges.retire_before(end);
        self.drained = self.drained.max(end);
    }
}

/// Reclaiming.
impl Directory {
    /// The end of the last free segment.
    pub(crate) fn limit(&self) -> Position {
        self.layout.start_of(self.next_sequence)
    }

    /// How many segments are reclaimed together. Each such round costs a checkpoint.
    pub(crate) fn round_segments(&self) -> u64 {
        match u64::from(self.layout.segments) {
            ..24 => 1,
            segments => (segments / 64).clamp(2, 16).max(segments / 1024),
        }
    }

    /// The slots that only the survivors of a round may take.
    pub(crate) fn reserve(&self) -> u64 {
        self.layout.start_of(self.round_segments().div_ceil(3))
    }

    pub(crate) fn needs_reclaiming(&self) -> bool {
        self.limit() - self.head < self.reserve() + self.layout.start_of(self.round_segments())
    }

    /// Whether more is free than reclaiming ever frees, so that admitting evicts nothing.
    pub(crate) fn has_spare_space(&self) -> bool {
        self.limit() - self.head > self.reserve() + self.layout.start_of(2 * self.round_segments())
    }

    /// The segments for the next round, among those that end by `written`. As in the cleaner of LFS
    /// (Rosenblum and Ousterhout, 1992), they are the old ones that hold little of worth.
    pub(crate) fn victims(&self, written: Position) -> Vec<u32> {
        let most = f64::from(self.layout.segment_slots * MOST_WORTH);
        let mut candidates: Vec<(f64, u32)> = Vec::new();
        let newest_first = self.order.range(..self.layout.sequence_of(written)).rev();
        for ((_, &number), age) in newest_first.zip(1u32..) {
            let Segment { worth, pending, .. } = self.segments[number as usize];
            if pending == 0 {
                let worth = f64::from(worth);
                candidates.push(((most - worth) * f64::from(age) / (worth + 0.01), number));
            }
        }
        candidates.sort_by(|a, b| b.0.total_cmp(&a.0));
        candidates.iter().take(self.round_segments() as usize).map(|&(_, number)| number).collect()
    }

    /// The blocks of a victim that are to move to the head, in the order of their slots. They are at
    /// most a quarter of it, which bounds the writes at four thirds of what is admitted.
    pub(crate) fn survivors(&self, segment: u32) -> Vec<Version> {
        let rank = |slot| {
            let usage = self.slots.usage(slot);
            2 * u8::from(usage.is_favoured) + u8::from(usage.was_hit)
        };
        let mut slots: Vec<_> =
            self.slots_of(segment).filter(|&it| self.slots.is_live(it) && rank(it) > 0).collect();
        slots.sort_by_key(|&slot| std::cmp::Reverse(rank(slot)));
        slots.truncate(self.layout.segment_slots as usize / 4);
        slots.sort_unstable();
        slots.into_iter().map(|slot| self.version(slot)).collect()
    }

    /// The usage that a survivor takes along, unless it has been replaced meanwhile.
    pub(crate) fn usage_after_move(&self, survivor: Version) -> Option<Usage> {
        let usage = Usage { was_hit: false, ..self.slots.usage(survivor.slot) };
        self.slots.is_live(survivor.slot).then_some(usage)
    }

    /// Evicts what is left in a segment, and queues it behind the free ones.
    pub(crate) fn reclaim(&mut self, segment: u32) {
        for slot in self.slots_of(segment) {
            if self.slots.is_live(slot) {
                self.unlink(slot);
            }
            self.slots.set(slot, Entry::default(), Usage::default());
        }
        self.requeue(segment);
    }

    fn requeue(&mut self, segment: u32) {
        let sequence = &mut self.segments[segment as usize].sequence;
        self.order.remove(sequence);
        *sequence = self.next_sequence;
        self.order.insert(self.next_sequence, segment);
        self.next_sequence += 1;
    }
}

/// Saving and restoring.
impl Directory {
    pub(crate) fn checkpoint(&self) -> Checkpoint {
        Checkpoint {
            replay_from: self.layout.sequence_of(self.head),
            sequences: self.segments.iter().map(|segment| segment.sequence).collect(),
            live: self.slots.live_bits().to_vec(),
        }
    }

    /// The segments with these sequence numbers, each after its number.
    pub(crate) fn segments_in(&self, sequences: Range<u64>) -> Vec<(u64, u32)> {
        self.order.range(sequences).map(|(&sequence, &segment)| (sequence, segment)).collect()
    }

    /// Puts back a segment from its summary. Segments with pending entries must come in order.
    pub(crate) fn restore(&mut self, segment: u32, entries: &[Entry], live: &[u8]) {
        let start = self.layout.start_of(self.segments[segment as usize].sequence);
        entries.iter().for_each(|entry| self.slots.prefetch(entry.block));
        for ((slot, &entry), position) in self.slots_of(segment).zip(entries).zip(start..) {
            let is_live = live[slot.index() / 8] >> (slot.0 % 8) & 1 == 1
                && entry.kind.has_data()
                && self.slots.find(entry.block).is_none();
            self.place(position, slot, entry, is_live.then(Usage::default));
        }
    }

    /// Puts a stored entry at the head. What a range replaces is left to
    /// [`evict_replaced`](Self::evict_replaced).
    pub(crate) fn replay(&mut self, entry: Entry) {
        if entry.kind.has_data() {
            self.append(entry, Usage::default());
            return;
        }
        let slot = self.slot_at(self.head).expect("the entry was read from this slot");
        self.place(self.head, slot, entry, None);
        self.head += 1;
    }

    /// Removes the versions that lie in one of `ranges` and before its position. The positions
    /// ascend. However many blocks the ranges have, it costs at most one pass over the tier.
    pub(crate) fn evict_replaced(&mut self, ranges: Vec<(Range<u64>, Position)>) {
        let mut newest = RangeChanges::default();
        ranges.iter().for_each(|(blocks, at)| newest.insert(blocks.clone(), Kind::Bypass, *at));
        let blocks: u64 = ranges.iter().map(|(blocks, _)| blocks.end - blocks.start).sum();
        let evict = |directory: &mut Self, slot: Slot| {
            let Version { entry, position, .. } = directory.version(slot);
            if newest.get(entry.block).is_some_and(|range| position < range.position) {
                directory.unlink(slot);
            }
        };
        if blocks <= self.layout.slots() / 8 {
            for block in ranges.into_iter().flat_map(|(blocks, _)| blocks) {
                self.slots.find(block).into_iter().for_each(|slot| evict(self, slot));
            }
            return;
        }
        for slot in (0..self.layout.slots() as u32).map(Slot) {
            if self.slots.is_live(slot) {
                evict(self, slot);
            }
        }
    }

    /// Moves the head forward, over slots that stay empty.
    pub(crate) fn skip_to(&mut self, position: Position) {
        self.head = position;
        self.next_sequence = self.next_sequence.max(self.layout.sequence_of(position));
    }

    /// Moves the head to a free segment, and gives all of those new sequence numbers. So no record
    /// that a crash left beyond the head can ever be taken for a part of the log.
    pub(crate) fn start_afresh(&mut self) {
        let first_free = self.head.div_ceil(self.layout.segment_slots.into());
        self.head = self.limit();
        for (_, segment) in self.segments_in(first_free..self.next_sequence) {
            self.requeue(segment);
        }
    }

    /// Gives an empty policy the newest blocks.
    pub(crate) fn warm_policy(&mut self) {
        for (_, segment) in self.segments_in(0..self.next_sequence).into_iter().rev() {
            for slot in self.slots_of(segment) {
                if self.lines.is_full() {
                    return;
                }
                if self.slots.is_live(slot) {
                    self.refer(self.slots.entry(slot).block, slot, false);
                }
            }
        }
    }

    /// The live versions, in the order of their slots.
    pub(crate) fn live(&self) -> impl Iterator<Item = Version> {
        let slots = (0..self.layout.slots() as u32).map(Slot);
        slots.filter(|&slot| self.slots.is_live(slot)).map(|slot| self.version(slot))
    }
}
