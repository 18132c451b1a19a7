//! The superblock: what the tier is, which origin it serves, and how far that has caught up.

use bufcache_blockdev::AlignedBuffer;

use super::bytes::{Reader, Writer};
use super::entry::Entry;
use super::envelopes::Codec;
use super::layout::{Layout, Position, SUPERBLOCK_BYTES};
use crate::tier::mode::TierMode;

const MAGIC: &[u8; 16] = b"bufcache ssd\r\n\x1a\0";

const MBR_SIGNATURE: [u8; 2] = [0x55, 0xaa];

/// The magic, the version and the checksum of the rest.
const PREAMBLE_BYTES: usize = 24;

/// Counters are below this, so that none overflows.
const COUNTER_LIMIT: u64 = 1 << 62;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    /// It holds nothing, whatever the rest of the SSD says.
    Void,
    /// It is in use, or was when its process ended, or was closed with dirty data.
    Open,
    /// It was closed with nothing left to drain.
    Drained,
    /// A forced drain has begun. The log may have gaps and stale copies, so it serves only to
    /// finish that drain.
    Forced,
}

/// A block of the origin where file systems keep their superblocks, and the checksum that it had
/// with every retired change and no other. A bypass or a discard makes that unknown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Landmark {
    pub(crate) block: u64,
    pub(crate) checksum: Option<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Superblock {
    /// Counts the writes of the superblock. The copy with the higher one counts.
    pub(crate) generation: u64,
    /// The copy that may be overwritten, because the other one is whole. This is not stored.
    pub(crate) spare_copy: u64,
    /// The SSD failed to read the other copy, which may be newer. This is not stored.
    pub(crate) may_be_outdated: bool,
    /// Names the tier in its origin's mark. It stays when the tier is emptied.
    pub(crate) tier_id: u64,
    /// Counts the times that the tier was opened, so that an old copy of its file is noticed.
    pub(crate) run: u64,
    /// Random, and new whenever the tier is emptied.
    pub(crate) nonce: u64,
    pub(crate) layout: Layout,
    pub(crate) mode: TierMode,
    pub(crate) phase: Phase,
    /// The number of the checkpoint that recovery starts from.
    pub(crate) checkpoint: u64,
    /// All of the log before this is durable.
    pub(crate) durable: Position,
    /// Every change before this is retired: the origin has flushed it.
    pub(crate) drained: Position,
    /// The origin carries the mark of this run.
    pub(crate) is_marked: bool,
    /// No drain has begun since the stamp and the landmarks were taken.
    pub(crate) is_settled: bool,
    pub(crate) origin_size: u64,
    /// A digest of the origin's id.
    pub(crate) origin_id: Option<u64>,
    /// A digest of the origin's stamp.
    pub(crate) origin_stamp: Option<u64>,
    pub(crate) landmarks: Vec<Landmark>,
    /// How the origin was named when it was opened.
    pub(crate) origin_name: String,
}

/// What the place of a superblock holds.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Found {
    Valid(Box<Superblock>),
    /// Zeros.
    Blank,
    /// The magic and then zeros: a first format began here.
    Claimed,
    Damaged,
    OtherVersion(u32),
    /// Something that is not ours.
    Foreign,
}

impl Superblock {
    pub(crate) const VERSION: u32 = 1;

    /// That of a tier which holds nothing, and has no origin yet.
    pub(crate) fn void(tier_id: u64) -> Self {
        Self {
            generation: 0,
            spare_copy: 0,
            may_be_outdated: false,
            tier_id,
            run: 0,
            nonce: 0,
            layout: Layout::SMALLEST,
            mode: TierMode::Through,
            phase: Phase::Void,
            checkpoint: 0,
            durable: 0,
            drained: 0,
            is_marked: false,
            is_settled: false,
            origin_size: 0,
            origin_id: None,
            origin_stamp: None,
            landmarks: Vec::new(),
            origin_name: String::new(),
        }
    }

    pub(crate) fn codec(&self) -> Codec {
        let origin_blocks = self.layout.blocks_in(self.origin_size);
        Codec { layout: self.layout, nonce: self.nonce, origin_blocks }
    }

    /// Whether the log could hold the only copy of flushed data.
    pub(crate) fn may_be_dirty(&self) -> bool {
        matches!(self.phase, Phase::Open | Phase::Forced) && self.mode.writes_back()
    }

    /// The first write to a blank SSD. Only one sector of it is not zero, so no power cut can leave
    /// the SSD looking like somebody else's.
    pub(crate) fn claim() -> AlignedBuffer {
        let mut bytes = AlignedBuffer::zeroed(SUPERBLOCK_BYTES);
        bytes[..MAGIC.len()].copy_from_slice(MAGIC);
        bytes
    }

    pub(crate) fn encode(&self) -> AlignedBuffer {
        let mut out = Writer::default();
        out.u64(self.generation).u64(self.tier_id).u64(self.run).u64(self.nonce);
        out.u32(self.layout.block_size).u32(self.layout.segment_slots).u32(self.layout.segments);
        out.u8(self.mode as u8).u8(self.phase as u8);
        out.u8(self.is_marked.into()).u8(self.is_settled.into());
        out.u64(self.checkpoint).u64(self.durable).u64(self.drained).u64(self.origin_size);
        for digest in [self.origin_id, self.origin_stamp] {
            out.u8(digest.is_some().into()).u64(digest.unwrap_or(0));
        }
        out.u8(self.landmarks.len() as u8);
        for Landmark { block, checksum } in &self.landmarks {
            out.u64(*block).u8(checksum.is_some().into()).u32(checksum.unwrap_or(0));
        }
        out.text(&self.origin_name);

        let mut bytes = Self::claim();
        bytes[PREAMBLE_BYTES..][..out.0.len()].copy_from_slice(&out.0);
        let mut preamble = Writer::default();
        preamble.bytes(MAGIC).u32(Self::VERSION).u32(crc32fast::hash(&bytes[PREAMBLE_BYTES..]));
        bytes[..PREAMBLE_BYTES].copy_from_slice(&preamble.0);
        bytes
    }

    pub(crate) fn decode(bytes: &[u8]) -> Found {
        let is_zero = |bytes: &[u8]| bytes.iter().all(|&byte| byte == 0);
        let Some(rest) = bytes.strip_prefix(MAGIC) else {
            return match bytes.iter().zip(MAGIC).filter(|(a, b)| a == b).count() {
                _ if is_zero(bytes) => Found::Blank,
                same if same >= MAGIC.len() - 2 => Found::Damaged,
                _ => Found::Foreign,
            };
        };
        let mut input = Reader(rest);
        match (input.u32(), input.u32()) {
            _ if is_zero(rest) => Found::Claimed,
            (Some(version), Some(checksum)) if checksum == crc32fast::hash(input.0) => {
                match version {
                    Self::VERSION => {
                        Self::decode_fields(input).map_or(Found::Damaged, Found::Valid)
                    }
                    _ => Found::OtherVersion(version),
                }
            }
            // A partition table can be written around the bytes that a sector begins with.
            _ if bytes.get(510..512) == Some(&MBR_SIGNATURE) => Found::Foreign,
            _ => Found::Damaged,
        }
    }

    fn decode_fields(mut input: Reader<'_>) -> Option<Box<Self>> {
        let input = &mut input;
        let counter = |input: &mut Reader<'_>| input.u64().filter(|&value| value < COUNTER_LIMIT);
        let flag = |input: &mut Reader<'_>| Some(input.u8()? != 0);
        let digest = |input: &mut Reader<'_>| Some(flag(input)?.then_some(input.u64()?));
        let landmark = |input: &mut Reader<'_>| {
            Some(Landmark { block: input.u64()?, checksum: flag(input)?.then_some(input.u32()?) })
        };
        let superblock = Self {
            generation: counter(input)?,
            spare_copy: 0,
            may_be_outdated: false,
            tier_id: input.u64()?,
            run: counter(input)?,
            nonce: input.u64()?,
            layout: Layout {
                block_size: input.u32()?,
                segment_slots: input.u32()?,
                segments: input.u32()?,
            },
            mode: *TierMode::ALL.get(usize::from(input.u8()?))?,
            phase: *[Phase::Void, Phase::Open, Phase::Drained, Phase::Forced]
                .get(usize::from(input.u8()?))?,
            is_marked: flag(input)?,
            is_settled: flag(input)?,
            checkpoint: counter(input)?,
            durable: counter(input)?,
            drained: counter(input)?,
            origin_size: input.u64()?,
            origin_id: digest(input)?,
            origin_stamp: digest(input)?,
            landmarks: (0..input.u8()?).map(|_| landmark(input)).collect::<Option<_>>()?,
            origin_name: input.text()?,
        };
        let blocks = superblock.layout.is_possible().then(|| superblock.codec().origin_blocks)?;
        let is_sane = blocks <= Entry::BLOCK_LIMIT
            && superblock.landmarks.len() <= 32
            && superblock.landmarks.iter().all(|landmark| landmark.block < blocks);
        is_sane.then(|| Box::new(superblock))
    }
}
