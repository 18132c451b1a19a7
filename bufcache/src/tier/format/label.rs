//! A disk's label: which origin it is, and how far that has caught up with the log.

use super::bytes::{Reader, Writer};
use super::entry::Entry;
use super::layout::{Layout, Position};
use crate::tier::mode::TierMode;

const MOST_LANDMARKS: usize = 8;
const LONGEST_ORIGIN_NAME: usize = 570;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum DiskPhase {
    /// It is in use, or was when its process ended, or was closed with dirty data.
    #[default]
    Open,
    /// It was closed with nothing left to drain.
    Drained,
    /// A forced drain has begun. Its clean copies may be stale, so only another may open it.
    Forced,
}

/// A block of the origin where file systems keep their superblocks, and the checksum that it had
/// with every retired change and no other. A bypass or a discard makes that unknown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Landmark {
    /// Counted from the start of the origin.
    pub(crate) block: u64,
    pub(crate) checksum: Option<u32>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Label {
    /// Random. It names the label in its origin's mark.
    pub(crate) id: u64,
    /// The tier's run when the disk was last opened for writing.
    pub(crate) run: u64,
    pub(crate) mode: TierMode,
    pub(crate) phase: DiskPhase,
    /// The origin carries the mark of that run.
    pub(crate) is_marked: bool,
    /// No drain has begun since the stamp and the landmarks were taken.
    pub(crate) is_settled: bool,
    /// The origin may be larger than `origin_size`. No block past that is in the tier.
    pub(crate) is_resizing: bool,
    /// Entries before this that have the disk's number are another disk's, and void.
    pub(crate) born: Position,
    /// Every change before this is retired: the origin has flushed it. The log is durable that far.
    pub(crate) drained: Position,
    pub(crate) origin_size: u64,
    /// Digests of the origin's id, of its stamp, and of its path or address.
    pub(crate) origin_id: Option<u64>,
    pub(crate) origin_stamp: Option<u64>,
    pub(crate) address: Option<u64>,
    pub(crate) landmarks: Vec<Landmark>,
    /// What the user calls the disk. It may be empty.
    pub(crate) name: String,
    /// How the origin was named when it was opened.
    pub(crate) origin_name: String,
}

impl Label {
    pub(crate) const LONGEST_NAME: usize = 255;

    /// Whether the log could hold the only copy of flushed data.
    pub(crate) fn may_be_dirty(&self) -> bool {
        self.phase != DiskPhase::Drained && self.mode.writes_back()
    }

    pub(super) fn encode(&self, out: &mut Writer) {
        out.u8(self.mode as u8).u8(self.phase as u8);
        out.u8(self.is_marked.into()).u8(self.is_settled.into()).u8(self.is_resizing.into());
        out.u64(self.id).u64(self.run).u64(self.born).u64(self.drained).u64(self.origin_size);
        for digest in [self.origin_id, self.origin_stamp, self.address] {
            out.u8(digest.is_some().into()).u64(digest.unwrap_or(0));
        }
        out.u8(self.landmarks.len() as u8);
        for Landmark { block, checksum } in &self.landmarks {
            out.u64(*block).u8(checksum.is_some().into()).u32(checksum.unwrap_or(0));
        }
        out.text(&self.name, Self::LONGEST_NAME).text(&self.origin_name, LONGEST_ORIGIN_NAME);
    }

    pub(super) fn decode(input: &mut Reader<'_>, layout: Layout) -> Option<Self> {
        let digest = |input: &mut Reader<'_>| Some(input.flag()?.then_some(input.u64()?));
        let landmark = |input: &mut Reader<'_>| {
            Some(Landmark { block: input.u64()?, checksum: input.flag()?.then_some(input.u32()?) })
        };
        let label = Self {
            mode: *TierMode::ALL.get(usize::from(input.u8()?))?,
            phase: *[DiskPhase::Open, DiskPhase::Drained, DiskPhase::Forced]
                .get(usize::from(input.u8()?))?,
            is_marked: input.flag()?,
            is_settled: input.flag()?,
            is_resizing: input.flag()?,
            id: input.u64()?,
            run: input.counter()?,
            born: input.counter()?,
            drained: input.counter()?,
            origin_size: input.u64()?,
            origin_id: digest(input)?,
            origin_stamp: digest(input)?,
            address: digest(input)?,
            landmarks: (0..input.u8()?).map(|_| landmark(input)).collect::<Option<_>>()?,
            name: input.text()?,
            origin_name: input.text()?,
        };
        let blocks = layout.blocks_in(label.origin_size);
        let is_sane = blocks <= Entry::BLOCK_LIMIT
            && label.landmarks.len() <= MOST_LANDMARKS
            && label.landmarks.iter().all(|landmark| landmark.block < blocks);
        is_sane.then_some(label)
    }
}
