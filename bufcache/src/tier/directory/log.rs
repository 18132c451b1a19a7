//! The state of the log: its segments, their entries, and the head.

use std::collections::BTreeMap;
use std::ops::Range;

use super::account::Account;
use super::lines::Lines;
use super::ranges::RangeChanges;
use super::slots::{Slots, Usage};
use crate::policy::{BlockId, DiskId, PolicySpec, Slot, SpecError};
use crate::tier::format::{Checkpoint, Entry, Kind, Layout, Position};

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
pub(super) struct Segment {
    sequence: u64,
    /// The sum of the [`worth`] of its live blocks.
    pub(super) worth: u32,
    /// Its pending entries.
    pub(super) pending: u32,
    /// It is full of reserved blocks, so others are tried first until this sequence number is given.
    pub(super) spared_until: u64,
}

pub(super) const MOST_WORTH: u32 = 8;

fn disk_of(block: u64) -> DiskId {
    DiskId::of(BlockId(block))
}

/// How much it would cost to evict a block.
fn worth(usage: Usage) -> u32 {
    match (usage.is_favoured, usage.was_hit) {
        (true, _) => MOST_WORTH,
        (false, true) => 2,
        (false, false) => 1,
    }
}

pub(crate) struct Directory {
    pub(super) layout: Layout,
    pub(super) slots: Slots,
    pub(super) segments: Vec<Segment>,
    /// The segments by sequence number. From the head's on, the numbers have no gaps.
    pub(super) order: BTreeMap<u64, u32>,
    pub(super) next_sequence: u64,
    /// The position of the next entry.
    head: Position,
    pending_segments: u32,
    /// By disk, as far as any has been used. `blank` stands for the others.
    accounts: Vec<Account>,
    blank: Account,
    /// The sum of the reserved shares.
    pub(super) reserved: u64,
    lines: Lines,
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
            pending_segments: 0,
            accounts: Vec::new(),
            blank: Account::new(layout),
            reserved: 0,
            // Some of the log is always free, or taken by old versions.
            lines: Lines::new(policy, slots - slots / 6)?,
        })
    }

    pub(crate) fn head(&self) -> Position {
        self.head
    }

    pub(crate) fn live_blocks(&self, disk: DiskId) -> u64 {
        self.account(disk).live
    }

    pub(crate) fn find(&self, block: u64) -> Source {
        match (self.slots.find(block), || self.account(disk_of(block)).ranges.get(block)) {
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
        self.account_mut(disk_of(blocks.start)).scans.observe(blocks)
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
        if entry.kind.has_data() {
            self.trim(entry.disk(), 1);
        }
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
            Kind::Through => {
                let ranges = &mut self.account_mut(live.entry.disk()).ranges;
                ranges.insert(live.entry.blocks(), Kind::Bypass, live.position);
            }
            _ => {}
        }
        self.unlink(live.slot);
        true
    }

    /// Removes every live version of `disk`.
    pub(crate) fn evict_disk(&mut self, disk: DiskId) {
        if self.live_blocks(disk) > 0 {
            self.evict(disk.first_block().0..disk.first_block().0 + Entry::BLOCK_LIMIT);
        }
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
            self.account_mut(entry.disk()).live += 1;
            self.segment_of(slot).worth += worth(usage);
        }
        if entry.kind.is_change() {
            self.pending_segments += u32::from(self.segment_of(slot).pending == 0);
            self.segment_of(slot).pending += 1;
            let sequence = self.layout.sequence_of(position);
            let account = self.account_mut(entry.disk());
            account.pending += 1;
            *account.pinned.entry(sequence).or_default() += 1;
            if !entry.kind.has_data() {
                account.ranges.insert(entry.blocks(), entry.kind, position);
            }
        }
    }

    pub(super) fn unlink(&mut self, slot: Slot) {
        self.account_mut(self.slots.entry(slot).disk()).live -= 1;
        self.slots.unlink(slot);
        self.segment_of(slot).worth -= worth(self.slots.usage(slot));
    }

    pub(super) fn set_usage(&mut self, slot: Slot, usage: Usage) {
        let old = self.slots.usage(slot);
        if usage != old {
            self.slots.set(slot, self.slots.entry(slot), usage);
            let segment = self.segment_of(slot);
            segment.worth = segment.worth + worth(usage) - worth(old);
        }
    }

    pub(super) fn version(&self, slot: Slot) -> Version {
        let segment = &self.segments[self.layout.sequence_of(slot.0.into()) as usize];
        let place = self.layout.place_in_segment(slot.0.into());
        let position = self.layout.start_of(segment.sequence) + u64::from(place);
        Version { entry: self.slots.entry(slot), position, slot }
    }

    pub(super) fn account(&self, disk: DiskId) -> &Account {
        self.accounts.get(disk.index()).unwrap_or(&self.blank)
    }

    pub(super) fn account_mut(&mut self, disk: DiskId) -> &mut Account {
        while self.accounts.len() <= disk.index() {
            self.accounts.push(Account::new(self.layout));
        }
        &mut self.accounts[disk.index()]
    }

    fn segment_of(&mut self, slot: Slot) -> &mut Segment {
        &mut self.segments[self.layout.sequence_of(slot.0.into()) as usize]
    }

    pub(super) fn slots_of(&self, segment: u32) -> impl Iterator<Item = Slot> + use<> {
        let count = self.layout.segment_slots;
        (segment * count..(segment + 1) * count).map(Slot)
    }
}

/// Draining.
impl Directory {
    pub(crate) fn pending_entries(&self, disk: DiskId) -> u64 {
        self.account(disk).pending
    }

    /// The slots of the segments that cannot be reclaimed yet.
    pub(crate) fn pinned_slots(&self) -> u64 {
        self.layout.start_of(self.pending_segments.into())
    }

    /// The slots of the segments that have a pending entry of `disk`.
    pub(crate) fn pinned_by(&self, disk: DiskId) -> u64 {
        self.layout.start_of(self.account(disk).pinned.len() as u64)
    }

    /// The pending entries of `disk`, oldest first.
    pub(crate) fn pending(&self, disk: DiskId) -> impl Iterator<Item = Version> {
        let account = self.account(disk);
        account.pinned.iter().flat_map(move |(sequence, &count)| {
            let passed = account.drained.saturating_sub(self.layout.start_of(*sequence));
            let slots = self.slots_of(self.order[sequence]).skip(passed as usize);
            let is_pending =
                move |it: &Version| it.entry.kind.is_change() && it.entry.disk() == disk;
            slots.map(|slot| self.version(slot)).filter(is_pending).take(count as usize)
        })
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
        live.or_else(|| Some(self.account(disk_of(block)).ranges.get(block)?.position))
    }

    /// Treats `blocks` as changed on the origin, until [`abort_pending`](Self::abort_pending). The
    /// caller evicts them.
    pub(crate) fn distrust(&mut self, blocks: Range<u64>) {
        self.account_mut(disk_of(blocks.start)).ranges.insert(blocks, Kind::Bypass, 0);
    }

    /// Drops the pending changes, which their writers may or may not have made on the origin.
    pub(crate) fn abort_pending(&mut self, disk: DiskId) {
        let unsure: Vec<_> = self.pending(disk).filter(|it| self.slots.is_live(it.slot)).collect();
        unsure.into_iter().for_each(|version| self.unlink(version.slot));
        self.retire_before(disk, self.head);
    }

    /// The origin has flushed every change before `end`.
    pub(crate) fn retire_before(&mut self, disk: DiskId, end: Position) {
        let retired: Vec<_> = self.pending(disk).take_while(|it| it.position < end).collect();
        for Version { entry, slot, position } in retired {
            let usage = self.slots.usage(slot);
            if usage.is_transient && self.slots.is_live(slot) {
                self.unlink(slot);
            }
            self.slots.set(slot, entry.retired(), usage);
            let sequence = self.layout.sequence_of(position);
            let account = self.account_mut(disk);
            account.pending -= 1;
            if *account.pinned.entry(sequence).and_modify(|count| *count -= 1).or_default() == 0 {
                account.pinned.remove(&sequence);
            }
            self.segment_of(slot).pending -= 1;
            self.pending_segments -= u32::from(self.segment_of(slot).pending == 0);
        }
        let account = self.account_mut(disk);
        account.ranges.retire_before(end);
        account.drained = account.drained.max(end);
    }
}

/// Saving and restoring.
impl Directory {
    pub(crate) fn checkpoint(&self) -> Checkpoint {
        let replay_from = self.layout.sequence_of(self.head);
        let pinned = self.segments.iter().filter(|segment| segment.pending > 0);
        Checkpoint {
            replay_from,
            first_pending: pinned.map(|segment| segment.sequence).fold(replay_from, u64::min),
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

    /// The end of the last free segment.
    pub(crate) fn limit(&self) -> Position {
        self.layout.start_of(self.next_sequence)
    }

    /// Queues an empty segment behind the free ones.
    pub(super) fn requeue(&mut self, segment: u32) {
        let sequence = &mut self.segments[segment as usize].sequence;
        self.order.remove(sequence);
        *sequence = self.next_sequence;
        self.order.insert(self.next_sequence, segment);
        self.next_sequence += 1;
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

    /// The entries of the clean blocks that `disk` has in a segment.
    pub(crate) fn clean_in(&self, segment: u32, disk: DiskId) -> impl Iterator<Item = Entry> {
        let live = self.slots_of(segment).filter(|&slot| self.slots.is_live(slot));
        let entries = live.map(|slot| self.slots.entry(slot));
        entries.filter(move |entry| entry.kind == Kind::Clean && entry.disk() == disk)
    }
}
