//! The end of the log, which is still in memory.

use std::collections::VecDeque;

use crate::policy::Slot;
use crate::tier::directory::{Directory, Usage};
use crate::tier::format::{Entry, Layout, Position, RecordHeader};
use crate::tier::port::Chunk;

struct Record {
    /// The position of its header.
    start: Position,
    /// The bytes of each slot after that.
    blocks: Vec<Chunk>,
}

/// A record, as it goes to the SSD.
pub(super) struct Outgoing {
    pub(super) start: Position,
    pub(super) slot: Slot,
    pub(super) header: RecordHeader,
    pub(super) blocks: Vec<Chunk>,
}

pub(crate) struct Tail {
    layout: Layout,
    /// The records from `written` on.
    records: VecDeque<Record>,
    /// Whether the last of them takes more entries.
    is_open: bool,
    /// The SSD has accepted everything before this.
    pub(crate) written: Position,
    /// And it has flushed everything before this.
    pub(crate) durable: Position,
}

impl Tail {
    pub(crate) fn new(layout: Layout, head: Position) -> Self {
        Self { layout, records: VecDeque::new(), is_open: false, written: head, durable: head }
    }

    /// The most slots that `entries` can take, with their headers, if they fit in one segment.
    pub(super) fn slots_for(&self, entries: usize) -> u64 {
        (entries + entries / self.layout.record_entries() + 3) as u64
    }

    pub(crate) fn append(
        &mut self,
        directory: &mut Directory,
        entry: Entry,
        usage: Usage,
        bytes: Chunk,
    ) -> Slot {
        if !self.is_open {
            self.records.push_back(Record { start: directory.head(), blocks: Vec::new() });
            self.is_open = true;
            directory.skip_to(directory.head() + 1);
        }
        let slot = directory.append(entry, usage);
        let record = self.records.back_mut().expect("a record is open");
        record.blocks.push(bytes);
        if record.blocks.len() == self.layout.record_entries()
            || self.layout.place_in_segment(directory.head()) == 0
        {
            self.close_record(directory);
        }
        slot
    }

    /// The bytes of an entry that the SSD does not have yet.
    pub(crate) fn block_at(&self, position: Position) -> Option<Chunk> {
        let after = self.records.partition_point(|record| record.start < position);
        let record = self.records.get(after.checked_sub(1)?)?;
        record.blocks.get((position - record.start - 1) as usize).cloned()
    }

    /// Every record up to the head. They stay here until they are [written](Self::set_written).
    pub(super) fn outgoing(&mut self, directory: &mut Directory) -> Vec<Outgoing> {
        self.close_record(directory);
        let outgoing = |record: &Record| {
            let slot =
                directory.slot_at(record.start).expect("only written segments are reclaimed");
            let entries = directory.entries(Slot(slot.0 + 1), record.blocks.len());
            let header = RecordHeader { durable: self.durable, entries };
            Outgoing { start: record.start, slot, header, blocks: record.blocks.clone() }
        };
        self.records.iter().map(outgoing).collect()
    }

    pub(super) fn set_written(&mut self, end: Position) {
        self.records.drain(..self.records.partition_point(|record| record.start < end));
        self.written = end;
    }

    fn close_record(&mut self, directory: &mut Directory) {
        self.is_open = false;
        directory.skip_to(self.layout.next_record(directory.head()));
    }
}
