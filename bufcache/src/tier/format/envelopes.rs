//! Record headers, summaries, checkpoints and pages of labels.
//!
//! Each is an *envelope*: a checksum, a tag, the tier's nonce, a number that says which one it is, and
//! its contents. So no user's data, and nothing left from earlier, can pass for it.

use bufcache_blockdev::AlignedBuffer;

use super::bytes::{Reader, Writer};
use super::entry::Entry;
use super::label::Label;
use super::layout::{ENVELOPE_BYTES, LABEL_BYTES, Layout, PAGE_LABELS, Position};

/// Stored sequence numbers are below this, so that no position overflows.
const SEQUENCE_LIMIT: u64 = 1 << 48;

#[derive(Clone, Copy)]
enum Tag {
    Record = 1,
    Summary = 2,
    Checkpoint = 3,
    Page = 4,
}

/// The first slot of a record. Each of its entries describes one of the slots that follow.
pub(crate) struct RecordHeader {
    /// All of the log before this was durable when the record was written.
    pub(crate) durable: Position,
    pub(crate) entries: Vec<Entry>,
}

/// The state of the segments at one moment.
pub(crate) struct Checkpoint {
    /// Segments with a lower sequence number are known by their summaries. The others are replayed.
    pub(crate) replay_from: u64,
    /// Segments with a lower sequence number have no pending entry.
    pub(crate) first_pending: u64,
    /// The sequence number of each segment. Free ones have theirs already.
    pub(crate) sequences: Vec<u64>,
    /// A bit for each slot, set if it holds the newest version of its block.
    pub(crate) live: Vec<u8>,
}

/// The labels of some disks, which are written together.
#[derive(Default)]
pub(crate) struct Page {
    /// Counts the writes of the page. The copy with the higher one counts.
    pub(crate) generation: u64,
    pub(crate) labels: [Option<Label>; PAGE_LABELS as usize],
}

/// Encodes and decodes what belongs to one tier.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Codec {
    pub(crate) layout: Layout,
    pub(crate) nonce: u64,
}

impl Codec {
    /// Starts the checksum of a block.
    pub(crate) fn hasher(&self) -> crc32fast::Hasher {
        crc32fast::Hasher::new_with_initial(self.nonce as u32)
    }

    pub(crate) fn checksum(&self, block: &[u8]) -> u32 {
        let mut hasher = self.hasher();
        hasher.update(block);
        hasher.finalize()
    }

    pub(crate) fn encode_header(&self, position: Position, header: &RecordHeader) -> AlignedBuffer {
        let mut contents = Writer::default();
        contents.u64(header.durable);
        header.entries.iter().for_each(|entry| entry.encode(&mut contents));
        let count = header.entries.len() as u16;
        self.seal(Tag::Record, count, position, &contents, self.layout.block_bytes())
    }

    pub(crate) fn decode_header(&self, position: Position, bytes: &[u8]) -> Option<RecordHeader> {
        let (count, mut contents) = self.unseal(Tag::Record, position, bytes)?;
        let room = self.layout.segment_slots - self.layout.place_in_segment(position);
        let durable = contents.u64()?;
        let entries = Self::entries(&mut contents, count)?;
        let is_sane = (1..room).contains(&count.into()) && durable <= position;
        is_sane.then_some(RecordHeader { durable, entries })
    }

    pub(crate) fn encode_summary(&self, sequence: u64, entries: &[Entry]) -> AlignedBuffer {
        let mut contents = Writer::default();
        entries.iter().for_each(|entry| entry.encode(&mut contents));
        let count = entries.len() as u16;
        self.seal(Tag::Summary, count, sequence, &contents, self.layout.summary_bytes())
    }

    pub(crate) fn decode_summary(&self, sequence: u64, bytes: &[u8]) -> Option<Vec<Entry>> {
        let (count, mut contents) = self.unseal(Tag::Summary, sequence, bytes)?;
        Self::entries(&mut contents, count)
            .filter(|_| u32::from(count) == self.layout.segment_slots)
    }

    pub(crate) fn encode_checkpoint(&self, number: u64, checkpoint: &Checkpoint) -> AlignedBuffer {
        let mut contents = Writer::default();
        contents.u64(checkpoint.replay_from).u64(checkpoint.first_pending);
        checkpoint.sequences.iter().for_each(|&sequence| _ = contents.u64(sequence));
        contents.bytes(&checkpoint.live);
        self.seal(Tag::Checkpoint, 0, number, &contents, self.layout.checkpoint_bytes())
    }

    pub(crate) fn decode_checkpoint(&self, number: u64, bytes: &[u8]) -> Option<Checkpoint> {
        let (_, mut contents) = self.unseal(Tag::Checkpoint, number, bytes)?;
        let mut sequence = || contents.u64().filter(|&sequence| sequence < SEQUENCE_LIMIT);
        let (replay_from, first_pending) = (sequence()?, sequence()?);
        let sequences: Vec<u64> =
            (0..self.layout.segments).map(|_| sequence()).collect::<Option<_>>()?;
        let live = contents.bytes(self.layout.slots() as usize / 8)?.to_vec();

        let mut sorted = sequences.clone();
        sorted.sort_unstable();
        let replayed = &sorted[sorted.partition_point(|&sequence| sequence < replay_from)..];
        let is_sane = sorted.is_sorted_by(|a, b| a < b)
            && (replay_from..).zip(replayed).all(|(expected, &sequence)| expected == sequence);
        is_sane.then_some(Checkpoint { replay_from, first_pending, sequences, live })
    }

    pub(crate) fn encode_page(&self, number: u16, page: &Page) -> AlignedBuffer {
        let mut contents = Writer::default();
        contents.u64(page.generation);
        for label in &page.labels {
            let end = contents.0.len() + LABEL_BYTES;
            contents.u8(label.is_some().into());
            label.iter().for_each(|label| label.encode(&mut contents));
            contents.0.resize(end, 0);
        }
        self.seal(Tag::Page, 0, number.into(), &contents, self.layout.page_bytes())
    }

    pub(crate) fn decode_page(&self, number: u16, bytes: &[u8]) -> Option<Page> {
        let (_, mut contents) = self.unseal(Tag::Page, number.into(), bytes)?;
        let mut page = Page { generation: contents.counter()?, ..Page::default() };
        for label in &mut page.labels {
            let input = &mut Reader(contents.bytes(LABEL_BYTES)?);
            if input.flag()? {
                *label = Some(Label::decode(input, self.layout)?);
            }
        }
        Some(page)
    }

    fn entries(contents: &mut Reader<'_>, count: u16) -> Option<Vec<Entry>> {
        (0..count).map(|_| Entry::decode(contents)).collect()
    }

    fn seal(
        &self,
        tag: Tag,
        count: u16,
        number: u64,
        contents: &Writer,
        size: usize,
    ) -> AlignedBuffer {
        let mut start = Writer::default();
        start.u16(tag as u16).u16(count).u64(self.nonce).u64(number);
        let mut envelope = AlignedBuffer::zeroed(size);
        envelope[4..ENVELOPE_BYTES].copy_from_slice(&start.0);
        envelope[ENVELOPE_BYTES..][..contents.0.len()].copy_from_slice(&contents.0);
        let checksum = self.checksum(&envelope[4..]);
        envelope[..4].copy_from_slice(&checksum.to_le_bytes());
        envelope
    }

    /// The envelope's count and contents.
    fn unseal<'b>(&self, tag: Tag, number: u64, envelope: &'b [u8]) -> Option<(u16, Reader<'b>)> {
        let mut input = Reader(envelope);
        let (checksum, found_tag, count) = (input.u32()?, input.u16()?, input.u16()?);
        let is_this = (found_tag, input.u64()?, input.u64()?) == (tag as u16, self.nonce, number);
        (is_this && checksum == self.checksum(&envelope[4..])).then_some((count, input))
    }
}
