//! The entry of every slot, and an index from a block to the slot with its newest version.
//!
//! This is nearly all of the tier's memory: 11 bytes for a slot, and 6.5 for the index.

use crate::policy::parts::{HashIndex, hash};
use crate::policy::{BlockId, DiskId, Slot};
use crate::tier::format::{Entry, Kind};

/// What is known of a block's use. None of it is stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Usage {
    /// It has been read since it came to this slot.
    pub(crate) was_hit: bool,
    /// The policy wants to keep it.
    pub(crate) is_favoured: bool,
    /// A scan wrote it to a full tier, so it leaves as soon as it is clean.
    pub(crate) is_transient: bool,
}

/// An entry and its usage. The disk and the block take 48 bits, the kind three, and flags four.
#[derive(Clone, Copy, Default)]
#[repr(C, packed)]
struct Packed {
    value: u32,
    block_low: u32,
    /// The disk, and below it the four highest bits of the block.
    block_high: u16,
    bits: u8,
}

const _: () = assert!(Entry::BLOCK_LIMIT == 1 << 36 && Entry::DISK_LIMIT == 1 << 12);

impl Packed {
    fn block(self) -> u64 {
        let high = u64::from(self.block_high);
        (high >> 4) * DiskId::BLOCKS + ((high & 15) << 32) + u64::from(self.block_low)
    }

    fn flag(self, bit: u8) -> bool {
        self.bits >> bit & 1 == 1
    }
}

pub(super) struct Slots {
    packed: Vec<Packed>,
    index: HashIndex<5>,
    /// A bit for each slot that is in the index.
    live: Vec<u8>,
}

impl Slots {
    pub(super) fn new(count: u32) -> Self {
        Self {
            packed: vec![Packed::default(); count as usize],
            index: HashIndex::with_room(count),
            live: vec![0; count as usize / 8],
        }
    }

    pub(super) fn entry(&self, slot: Slot) -> Entry {
        let packed = self.packed[slot.index()];
        let kind = Kind::ALL[usize::from(packed.bits & 7)];
        Entry { kind, block: packed.block(), value: packed.value, follows_flush: packed.flag(3) }
    }

    pub(super) fn usage(&self, slot: Slot) -> Usage {
        let packed = self.packed[slot.index()];
        Usage { was_hit: packed.flag(4), is_favoured: packed.flag(5), is_transient: packed.flag(6) }
    }

    /// A slot that is live must keep its block.
    pub(super) fn set(&mut self, slot: Slot, entry: Entry, usage: Usage) {
        let flags = [entry.follows_flush, usage.was_hit, usage.is_favoured, usage.is_transient];
        let bits = flags.iter().zip(3..).map(|(&flag, bit)| u8::from(flag) << bit).sum::<u8>();
        self.packed[slot.index()] = Packed {
            value: entry.value,
            block_low: entry.block as u32,
            block_high: entry.disk().0 << 4 | (entry.block >> 32) as u16,
            bits: bits | entry.kind as u8,
        };
    }

    pub(super) fn find(&self, block: u64) -> Option<Slot> {
        self.index.find(hash(BlockId(block)), |slot| self.packed[slot.index()].block() == block)
    }

    pub(super) fn prefetch(&self, block: u64) {
        self.index.prefetch(hash(BlockId(block)));
    }

    pub(super) fn is_live(&self, slot: Slot) -> bool {
        self.live[slot.index() / 8] >> (slot.0 % 8) & 1 == 1
    }

    pub(super) fn live_bits(&self) -> &[u8] {
        &self.live
    }

    /// Adds a slot whose block is not in the index.
    pub(super) fn link(&mut self, slot: Slot) {
        self.index.insert(hash(BlockId(self.packed[slot.index()].block())), slot);
        self.live[slot.index() / 8] |= 1 << (slot.0 % 8);
    }

    pub(super) fn unlink(&mut self, slot: Slot) {
        self.index.remove(hash(BlockId(self.packed[slot.index()].block())), slot);
        self.live[slot.index() / 8] &= !(1 << (slot.0 % 8));
    }
}
