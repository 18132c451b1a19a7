//! The superblock: what the tier is, and where its recovery starts.

use bufcache_blockdev::AlignedBuffer;

use super::bytes::{Reader, Writer};
use super::envelopes::Codec;
use super::layout::{Layout, Position, SUPERBLOCK_BYTES};
use crate::tier::mode::TierMode;

const MAGIC: &[u8; 16] = b"bufcache ssd\r\n\x1a\0";

const MBR_SIGNATURE: [u8; 2] = [0x55, 0xaa];

/// The magic, the version and the checksum of the rest.
const PREAMBLE_BYTES: usize = 24;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    /// It holds nothing, whatever the rest of the SSD says.
    Void,
    Open,
    /// The SSD failed in `through` mode, and the origins were then changed without it.
    Failed,
    /// A forced drain has begun on a damaged log. That may have gaps and stale copies, so it serves
    /// only for forced drains.
    Forced,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Superblock {
    /// Counts the writes of the superblock. The copy with the higher one counts.
    pub(crate) generation: u64,
    /// The copy that may be overwritten, because the other one is whole. This is not stored.
    pub(crate) spare_copy: u64,
    /// The SSD failed to read the other copy, which may be newer. This is not stored.
    pub(crate) may_be_outdated: bool,
    /// Names the tier in its origins' marks. It stays when the tier is emptied.
    pub(crate) tier_id: u64,
    /// Counts the times that a disk was opened, so that an old copy of the tier is noticed. A label
    /// may have a later one.
    pub(crate) run: u64,
    /// Random, and new whenever the tier is emptied.
    pub(crate) nonce: u64,
    pub(crate) layout: Layout,
    pub(crate) mode: TierMode,
    pub(crate) phase: Phase,
    /// Some label may say that its disk has dirty data.
    pub(crate) may_be_dirty: bool,
    /// The number of the checkpoint that recovery starts from.
    pub(crate) checkpoint: u64,
    /// All of the log before this is durable.
    pub(crate) durable: Position,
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

    /// That of a tier which holds nothing.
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
            may_be_dirty: false,
        }
    }

    pub(crate) fn codec(&self) -> Codec {
        Codec { layout: self.layout, nonce: self.nonce }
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
        out.u16(self.layout.pages).u8(self.mode as u8).u8(self.phase as u8);
        out.u8(self.may_be_dirty.into()).u64(self.checkpoint).u64(self.durable);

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
        let superblock = Self {
            generation: input.counter()?,
            spare_copy: 0,
            may_be_outdated: false,
            tier_id: input.u64()?,
            run: input.counter()?,
            nonce: input.u64()?,
            layout: Layout {
                block_size: input.u32()?,
                segment_slots: input.u32()?,
                segments: input.u32()?,
                pages: input.u16()?,
            },
            mode: *TierMode::ALL.get(usize::from(input.u8()?))?,
            phase: *[Phase::Void, Phase::Open, Phase::Failed, Phase::Forced]
                .get(usize::from(input.u8()?))?,
            may_be_dirty: input.flag()?,
            checkpoint: input.counter()?,
            durable: input.counter()?,
        };
        superblock.layout.is_possible().then(|| Box::new(superblock))
    }
}
