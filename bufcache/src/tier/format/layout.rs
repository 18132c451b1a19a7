//! Where everything lies on the SSD: superblocks, labels, checkpoints, summaries, and then segments.

use super::entry::Entry;

/// A place in the endless log: a segment's sequence number times the slots in a segment, plus the
/// slot's place in it. No position is ever written twice.
pub(crate) type Position = u64;

/// How often all but the log is stored, so that one copy may rot.
pub(crate) const COPIES: u64 = 2;

pub(crate) const SUPERBLOCK_BYTES: usize = 4096;

/// The labels in one page of the table, and the room for each.
pub(crate) const PAGE_LABELS: u16 = 4;
pub(super) const LABEL_BYTES: usize = 1016;

/// The bytes before the contents of an envelope.
pub(super) const ENVELOPE_BYTES: usize = 24;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Layout {
    /// The bytes of a block, and of a slot.
    pub(crate) block_size: u32,
    /// The slots of a segment.
    pub(crate) segment_slots: u32,
    pub(crate) segments: u32,
    /// The pages in the table of labels.
    pub(crate) pages: u16,
}

impl Layout {
    const FEWEST_SEGMENTS: u32 = 16;
    const MOST_SLOTS: u64 = 1 << 31;
    const MOST_PAGES: u16 = Entry::DISK_LIMIT / PAGE_LABELS;

    pub(crate) const SMALLEST: Self =
        Self { block_size: 512, segment_slots: 8, segments: Self::FEWEST_SEGMENTS, pages: 1 };

    /// The layout that makes the most of `size` bytes, unless they are too few or too many.
    pub(crate) fn fitting(size: u64, block_size: u32) -> Option<Self> {
        let segment_bytes = (size / 128).next_power_of_two().clamp(256 << 10, 4 << 20);
        let segment_slots = (segment_bytes / u64::from(block_size)).max(16) as u32;
        let mut layout = Self { block_size, segment_slots, segments: 0, pages: 0 };
        let pages = size / 32 / (COPIES * layout.page_bytes() as u64);
        layout.pages = pages.clamp(1, Self::MOST_PAGES.into()) as u16;
        let each = layout.segment_bytes() as u64 + COPIES * layout.summary_bytes() as u64;
        layout.segments = u32::try_from(size / each).ok()?;
        while layout.is_possible() && layout.size() > size {
            layout.segments -= 1;
        }
        layout.is_possible().then_some(layout)
    }

    pub(crate) fn is_possible(&self) -> bool {
        let is_power_within =
            |value: u32, least, most| value.is_power_of_two() && (least..=most).contains(&value);
        is_power_within(self.block_size, 512, 64 << 10)
            && is_power_within(self.segment_slots, 8, (4 << 20) / self.block_size)
            && self.segments >= Self::FEWEST_SEGMENTS
            && (1..=Self::MOST_PAGES).contains(&self.pages)
            && self.slots() <= Self::MOST_SLOTS
    }

    pub(crate) fn block_bytes(&self) -> usize {
        self.block_size as usize
    }

    pub(crate) fn bytes_of(&self, blocks: u64) -> u64 {
        blocks * u64::from(self.block_size)
    }

    pub(crate) fn blocks_in(&self, bytes: u64) -> u64 {
        bytes.div_ceil(self.block_size.into())
    }

    pub(crate) fn slots(&self) -> u64 {
        self.start_of(self.segments.into())
    }

    /// The first position of the segment with this sequence number.
    pub(crate) fn start_of(&self, sequence: u64) -> Position {
        sequence << self.segment_slots.trailing_zeros()
    }

    pub(crate) fn sequence_of(&self, position: Position) -> u64 {
        position >> self.segment_slots.trailing_zeros()
    }

    pub(crate) fn place_in_segment(&self, position: Position) -> u32 {
        position as u32 & (self.segment_slots - 1)
    }

    /// Where the record after one that ends at `end` begins. A record has a header and at least one
    /// entry, all in one segment, so none begins in a segment's last slot.
    pub(crate) fn next_record(&self, end: Position) -> Position {
        end + u64::from(self.place_in_segment(end) == self.segment_slots - 1)
    }

    /// The most entries that one header can list.
    pub(crate) fn record_entries(&self) -> usize {
        (self.block_bytes() - ENVELOPE_BYTES - size_of::<Position>()) / Entry::BYTES
    }

    pub(crate) fn segment_bytes(&self) -> usize {
        self.segment_slots as usize * self.block_bytes()
    }

    pub(crate) fn summary_bytes(&self) -> usize {
        self.with_envelope(self.segment_slots as usize * Entry::BYTES)
    }

    pub(crate) fn checkpoint_bytes(&self) -> usize {
        self.with_envelope(
            (2 + self.segments as usize) * size_of::<u64>() + self.slots() as usize / 8,
        )
    }

    pub(crate) fn page_bytes(&self) -> usize {
        self.with_envelope(size_of::<u64>() + usize::from(PAGE_LABELS) * LABEL_BYTES)
    }

    pub(crate) fn superblock_offset(copy: u64) -> u64 {
        copy * SUPERBLOCK_BYTES as u64
    }

    pub(crate) fn page_offset(&self, page: u16, copy: u64) -> u64 {
        let first = Self::superblock_offset(COPIES).next_multiple_of(self.block_size.into());
        first + (copy * u64::from(self.pages) + u64::from(page)) * self.page_bytes() as u64
    }

    /// Checkpoints take turns in two places, so that writing one leaves the last one whole.
    pub(crate) fn checkpoint_offset(&self, number: u64, copy: u64) -> u64 {
        self.nth_checkpoint_offset(number % 2 * COPIES + copy)
    }

    pub(crate) fn summary_offset(&self, segment: u32, copy: u64) -> u64 {
        let before = copy * u64::from(self.segments) + u64::from(segment);
        self.nth_checkpoint_offset(2 * COPIES) + before * self.summary_bytes() as u64
    }

    /// Slots are numbered through all segments, in their order on the SSD.
    pub(crate) fn slot_offset(&self, slot: u32) -> u64 {
        self.summary_offset(0, COPIES) + self.bytes_of(slot.into())
    }

    /// The bytes that the tier uses in all.
    pub(crate) fn size(&self) -> u64 {
        self.slot_offset(0) + self.bytes_of(self.slots())
    }

    fn nth_checkpoint_offset(&self, place: u64) -> u64 {
        self.page_offset(0, COPIES) + place * self.checkpoint_bytes() as u64
    }

    fn with_envelope(&self, contents: usize) -> usize {
        (ENVELOPE_BYTES + contents).next_multiple_of(self.block_bytes())
    }
}
