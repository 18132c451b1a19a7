//! Reading a tier back from its SSD. Nothing is written, so a crash here changes nothing.
//!
//! The checkpoint and the summaries give the log up to some segment, and the records from there on
//! are replayed. The log ends at the first record that is missing or torn. If a later record, a label
//! or the superblock says that the log was durable beyond that, the cause was not a crash but damage.

use bufcache_blockdev::Class;

use super::directory::Directory;
use super::error::{TierError, TierErrorKind};
use super::format::{
    COPIES, Checkpoint, Codec, Entry, Found, Layout, Phase, Position, RecordHeader,
    SUPERBLOCK_BYTES, Superblock,
};
use super::port::{Chunk, Port, Via};
use super::store::Table;
use crate::policy::{PolicySpec, Slot};

/// The most reads of summaries that are in flight.
const SUMMARY_WINDOW: usize = 64;

/// This many segments past the end of the log are searched for a record that shows it to be longer.
const PROBED_SEGMENTS: u32 = 64;

/// How much is read at a time to see that an SSD is blank.
const BLANK_STEP: u64 = 4 << 20;

pub(super) const UNFINISHED: &str = "a forced drain did not finish";

#[derive(Default)]
pub(super) struct Recovered {
    /// Its head is at the end of the log. `None` if too little can be read to make one.
    pub(super) directory: Option<Directory>,
    /// The segments before this sequence number have summaries.
    pub(super) summarised: u64,
    /// What could not be read, if that may have included changes. No clean block can be trusted then.
    pub(super) damage: Option<&'static str>,
}

/// The newest superblock, or `None` if the SSD is blank.
pub(super) async fn superblock(ssd: &Port, name: &str) -> Result<Option<Superblock>, TierError> {
    let mut copies = Vec::new();
    let mut failure = None;
    for copy in 0..COPIES {
        match read(ssd, Layout::superblock_offset(copy), SUPERBLOCK_BYTES).await {
            Ok(bytes) => copies.push(Superblock::decode(&bytes)),
            Err(error) => {
                copies.push(Found::Damaged);
                failure = Some(error);
            }
        }
    }
    let valid = copies.iter().zip(1..).filter_map(|(copy, other)| match copy {
        Found::Valid(it) => Some(Superblock { spare_copy: other % COPIES, ..(**it).clone() }),
        _ => None,
    });
    let newest = valid.max_by_key(|superblock| superblock.generation);
    // A drive that has been put to another use may still have one of the copies.
    if newest.is_some() && !copies.contains(&Found::Foreign) {
        return Ok(newest.map(|it| Superblock { may_be_outdated: failure.is_some(), ..it }));
    }
    let unreadable = || TierError::io(format!("read {name}"));
    let refuse = |kind, why: &str| Err(TierError::new(kind, format!("{name} {why}")));
    match (failure, &copies[..]) {
        (Some(error), _) => Err(unreadable()(error)),
        _ if newest.is_some() => refuse(
            TierErrorKind::NotATier,
            "was an SSD tier, but something else has been written over its start, so it is left as \
             it is; name a new file, or erase a device first, with blkdiscard -z",
        ),
        (_, [Found::OtherVersion(version), _] | [_, Found::OtherVersion(version)]) => refuse(
            TierErrorKind::NotATier,
            &format!("is an SSD tier of format {version}, which needs a later release of bufcache"),
        ),
        (_, [Found::Claimed | Found::Damaged, Found::Blank]) => Ok(None),
        (_, [Found::Blank, Found::Blank]) if is_blank(ssd).await.map_err(unreadable())? => Ok(None),
        (_, [Found::Damaged, _] | [_, Found::Damaged]) => refuse(
            TierErrorKind::Damaged,
            &format!(
                "is an SSD tier, but both its superblocks are damaged; `bufcache ssd discard {name} \
                 IMAGE` empties it, with any dirty data"
            ),
        ),
        _ => refuse(
            TierErrorKind::NotATier,
            "holds something other than an SSD tier, and is left as it is; name a new file, or \
             erase a device first, with blkdiscard -z",
        ),
    }
}

/// Whether all of a file is zeros. Of a drive, which has no id, only the ends are looked at: every
/// partition table and file system leaves a signature there.
async fn is_blank(ssd: &Port) -> std::io::Result<bool> {
    let device = ssd.device()?;
    let is_drive = device.identity()?.id.is_none();
    let mut offset = 0;
    while offset < ssd.size() {
        let extent = device.extent(offset, ssd.size() - offset)?;
        if extent.is_hole && extent.length >= BLANK_STEP {
            offset += extent.length / BLANK_STEP * BLANK_STEP;
            continue;
        }
        let length = BLANK_STEP.min(ssd.size() - offset);
        if read(ssd, offset, length as usize).await?.iter().any(|&byte| byte != 0) {
            return Ok(false);
        }
        offset += BLANK_STEP;
        if is_drive {
            offset = offset.max((ssd.size() / BLANK_STEP).saturating_sub(1) * BLANK_STEP);
        }
    }
    Ok(true)
}

/// The labels. `superblock` is brought up to date with what they say.
pub(super) async fn table(ssd: &Port, superblock: &mut Superblock) -> Table {
    if superblock.phase == Phase::Void {
        return Table::default();
    }
    let table = Table::read(ssd, superblock.codec()).await;
    superblock.run = table.latest_run(superblock.run);
    superblock.may_be_dirty = table.may_be_dirty() || (table.is_damaged && superblock.may_be_dirty);
    table
}

pub(super) async fn recover(
    ssd: &Port,
    superblock: &Superblock,
    table: &Table,
    policy: &PolicySpec,
) -> Result<Recovered, TierError> {
    const CUT_SHORT: &str = "it has been cut short";

    let (codec, layout) = (superblock.codec(), superblock.layout);
    let hopeless = |damage| Ok(Recovered { damage: Some(damage), ..Recovered::default() });
    if ssd.size() < layout.slot_offset(0) {
        return hopeless(CUT_SHORT);
    }
    let Some(checkpoint) = checkpoint(ssd, codec, superblock.checkpoint).await else {
        return hopeless("its checkpoint cannot be read");
    };
    let mut recovery = Recovery {
        ssd,
        superblock,
        table,
        codec,
        directory: new_directory(layout, &checkpoint.sequences, policy)?,
        damage: None,
        unreadable: Vec::new(),
    };
    recovery.restore(&checkpoint).await;
    recovery.replay(checkpoint.replay_from).await;
    let unfinished = (superblock.phase == Phase::Forced).then_some(UNFINISHED);
    let outdated = superblock.may_be_outdated.then_some("one of its superblocks cannot be read");
    let unlabelled = table.is_damaged.then_some("a part of its table of disks cannot be read");
    let damage = recovery.damage.or(unfinished).or(outdated).or(unlabelled);
    Ok(Recovered {
        directory: Some(recovery.directory),
        summarised: checkpoint.replay_from,
        damage: if ssd.size() < layout.size() { Some(CUT_SHORT) } else { damage },
    })
}

pub(super) fn new_directory(
    layout: Layout,
    sequences: &[u64],
    policy: &PolicySpec,
) -> Result<Directory, TierError> {
    Directory::new(layout, sequences, policy)
        .map_err(|error| TierError::new(TierErrorKind::Setting, error.to_string()))
}

async fn read(ssd: &Port, offset: u64, length: usize) -> std::io::Result<Chunk> {
    ssd.read(Via::Call, Class::Demand, offset, length).await
}

async fn checkpoint(ssd: &Port, codec: Codec, number: u64) -> Option<Checkpoint> {
    for copy in 0..COPIES {
        let offset = codec.layout.checkpoint_offset(number, copy);
        if let Ok(bytes) = read(ssd, offset, codec.layout.checkpoint_bytes()).await
            && let Some(checkpoint) = codec.decode_checkpoint(number, &bytes)
        {
            return Some(checkpoint);
        }
    }
    None
}

struct Record {
    start: Position,
    header: RecordHeader,
    /// Every block has the checksum that the header gives.
    is_intact: bool,
}

struct Recovery<'r> {
    ssd: &'r Port,
    superblock: &'r Superblock,
    table: &'r Table,
    codec: Codec,
    directory: Directory,
    damage: Option<&'static str>,
    /// The slots in the replayed segments that the SSD failed to read.
    unreadable: Vec<Position>,
}

impl Recovery<'_> {
    /// An entry as it stands now. Since it was stored, it may have been retired, or its disk dropped.
    fn current(&mut self, entry: Entry, position: Position) -> Entry {
        let (disk, layout) = (entry.disk(), self.codec.layout);
        let Some(label) = self.table.labels.get(&disk).filter(|label| position >= label.born)
        else {
            return Entry::default();
        };
        if position < label.drained {
            return entry.retired();
        }
        let end = disk.first_block().0 + layout.blocks_in(label.origin_size);
        if entry.kind.is_change() && entry.blocks().end > end {
            self.damage = Some("a change in its log lies past the end of its disk");
            return Entry::default();
        }
        entry
    }

    async fn restore(&mut self, checkpoint: &Checkpoint) {
        let (ssd, codec, layout) = (self.ssd, self.codec, self.codec.layout);
        let start = |segment, copy| {
            let offset = layout.summary_offset(segment, copy);
            ssd.read(Via::Queue, Class::Demand, offset, layout.summary_bytes())
        };
        for window in self.directory.segments_in(0..checkpoint.replay_from).chunks(SUMMARY_WINDOW) {
            let reads: Vec<_> = window.iter().map(|&(_, segment)| start(segment, 0)).collect();
            for (&(sequence, segment), first_copy) in window.iter().zip(reads) {
                let decode = |bytes: Chunk| codec.decode_summary(sequence, &bytes);
                let mut summary = first_copy.await.ok().and_then(decode);
                if summary.is_none() {
                    summary = start(segment, 1).await.ok().and_then(decode);
                }
                match summary {
                    Some(mut entries) => {
                        for (entry, position) in entries.iter_mut().zip(layout.start_of(sequence)..)
                        {
                            *entry = self.current(*entry, position);
                        }
                        self.directory.restore(segment, &entries, &checkpoint.live);
                    }
                    // The checkpoint knows what its entries replaced, so only clean blocks are lost.
                    None if sequence < checkpoint.first_pending => {}
                    None => self.damage = Some("the summary of a segment cannot be read"),
                }
            }
        }
    }

    async fn replay(&mut self, first_sequence: u64) {
        const GAP: &str = "a record in its log cannot be read";

        let layout = self.codec.layout;
        let drained = self.table.labels.values().map(|label| label.drained);
        let (mut records, mut durable) =
            (Vec::new(), drained.fold(self.superblock.durable, u64::max));
        let mut empty_segments = 0;
        for (sequence, segment) in self.directory.segments_in(first_sequence..u64::MAX) {
            let first = Slot(segment * layout.segment_slots);
            let found = match empty_segments == 0 || self.may_be_used(sequence, first).await {
                true => self.records_of(sequence, first).await,
                false => Vec::new(),
            };
            let is_past_end = found.is_empty() && layout.start_of(sequence) >= durable;
            empty_segments = if is_past_end { empty_segments + 1 } else { 0 };
            if empty_segments > PROBED_SEGMENTS {
                break;
            }
            durable = found.iter().map(|record| record.header.durable).fold(durable, u64::max);
            records.extend(found);
        }

        self.directory.skip_to(layout.start_of(first_sequence));
        let (mut records, mut ranges) = (records.into_iter().peekable(), Vec::new());
        while let Some(record) = records.next_if(|record| {
            record.start < durable || (record.start == self.directory.head() && record.is_intact)
        }) {
            if record.start != self.directory.head() {
                self.damage = Some(GAP);
            }
            self.directory.skip_to(record.start + 1);
            for entry in record.header.entries {
                let position = self.directory.head();
                // A retired range still replaces what came before it.
                if !entry.kind.has_data() {
                    ranges.push((entry.blocks(), position));
                }
                let entry = self.current(entry, position);
                self.directory.replay(entry);
            }
            self.directory.skip_to(layout.next_record(self.directory.head()));
        }
        // A record that cannot be read is not known to be torn.
        let head = self.directory.head();
        let next_record = head..=head + layout.record_entries() as u64;
        if head < durable || self.unreadable.iter().any(|slot| next_record.contains(slot)) {
            self.damage = Some(GAP);
        }

        // Should one of the rest have been durable after all, its change may be on the origin.
        for entry in records.flat_map(|record| record.header.entries) {
            let label = self.table.labels.get(&entry.disk());
            if entry.kind.is_change() && label.is_some_and(|label| !label.mode.writes_back()) {
                self.directory.distrust(entry.blocks());
                ranges.push((entry.blocks(), Position::MAX));
            }
        }
        self.directory.evict_replaced(ranges);
    }

    /// Whether a segment begins with a record, or with a slot that cannot be read.
    async fn may_be_used(&self, sequence: u64, first: Slot) -> bool {
        let (codec, layout) = (self.codec, self.codec.layout);
        let slot = read(self.ssd, layout.slot_offset(first.0), layout.block_bytes()).await;
        slot.ok().is_none_or(|it| codec.decode_header(layout.start_of(sequence), &it).is_some())
    }

    /// Every record in a segment whose header can be read, whatever lies between them.
    async fn records_of(&mut self, sequence: u64, first: Slot) -> Vec<Record> {
        let (codec, layout) = (self.codec, self.codec.layout);
        let (offset, size) = (layout.slot_offset(first.0), layout.block_bytes());
        let mut slots: Vec<Chunk> = Vec::new();
        if let Ok(bytes) = read(self.ssd, offset, layout.segment_bytes()).await {
            slots.extend(bytes.blocks(size));
        }
        // One bad sector is no reason to give up its neighbours.
        for place in slots.len()..layout.segment_slots as usize {
            let slot = read(self.ssd, offset + (place * size) as u64, size).await;
            if slot.is_err() {
                self.unreadable.push(layout.start_of(sequence) + place as u64);
            }
            slots.push(slot.unwrap_or_else(|_| Chunk::zeros(size)));
        }

        let (mut records, mut place) = (Vec::new(), 0);
        while place < slots.len() {
            let start = layout.start_of(sequence) + place as u64;
            place += 1;
            if let Some(header) = codec.decode_header(start, &slots[place - 1]) {
                let is_intact = header.entries.iter().zip(&slots[place..]).all(|(entry, bytes)| {
                    !entry.kind.has_data() || entry.value == codec.checksum(bytes)
                });
                // The zeros that stand in for an unreadable slot may have the right checksum.
                let span = start..=start + header.entries.len() as u64;
                let is_intact = is_intact && !self.unreadable.iter().any(|it| span.contains(it));
                place += header.entries.len();
                records.push(Record { start, header, is_intact });
            }
        }
        records
    }
}
