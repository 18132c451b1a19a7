//! How the detector's tables file a block.

/// The tables file a block under its segment: this many aligned neighbours.
pub(super) const SEGMENT_BLOCKS: u64 = u32::BITS as u64;

/// Mixes a block's file and segment. The high half picks a set, and the low half is a tag.
#[inline]
pub(super) fn hash_segment(file: u32, block: u64) -> u64 {
    let key = (block / SEGMENT_BLOCKS) ^ u64::from(file).wrapping_mul(0xd6e8_feb8_6659_fd93);
    key.wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

/// The set, of `sets`, that the high half of `hash` picks.
#[inline]
pub(super) fn set_index(hash: u64, sets: usize) -> usize {
    (((hash >> 32) * sets as u64) >> 32) as usize
}
