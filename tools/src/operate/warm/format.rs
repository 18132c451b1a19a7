//! The bytes of a warm file, as docs/operating.md lays them out. Version 1 stays readable for ever.

use std::ops::Range;

pub(super) const MAGIC: &[u8; 16] = b"\x89bufcache-warm\r\n";
const VERSION: u32 = 1;
const HEADER: usize = 48;
const CHECKSUM: usize = 4;

/// No cache holds more.
const MOST_BLOCKS: u64 = 1 << 31;

/// Which image a list is of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Image {
    pub size: u64,
    /// A digest of its path or address.
    pub name: u64,
    /// A digest of what stays when it is renamed.
    pub file: u64,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Flaw {
    #[error("is damaged")]
    Damaged,
    #[error("has format version {0}, and this bufcache reads only version {VERSION}")]
    Version(u32),
}

/// A file whose every run has been checked. It stays encoded, which takes far less memory.
#[derive(Debug)]
pub struct BlockList {
    pub image: Image,
    block_size: u64,
    runs: Vec<u8>,
}

/// `blocks` must rise.
pub fn encode(image: Image, block_size: u32, blocks: &[u64]) -> Vec<u8> {
    let mut bytes = MAGIC.to_vec();
    bytes.extend([VERSION, block_size].map(u32::to_le_bytes).as_flattened());
    bytes.extend([image.size, image.name, image.file].map(u64::to_le_bytes).as_flattened());
    let mut end = 0;
    for run in blocks.chunk_by(|block, next| block + 1 == *next) {
        put_number(&mut bytes, run[0] - end);
        put_number(&mut bytes, run.len() as u64);
        end = run[0] + run.len() as u64;
    }
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

/// The longest that the list of an image of `size` bytes can be: no run takes more bytes than the
/// blocks that it passes and holds, except the first.
pub(super) fn longest_file(size: u64) -> u64 {
    (HEADER + CHECKSUM) as u64 + 1 + size.div_ceil(512)
}

impl BlockList {
    pub fn decode(mut bytes: Vec<u8>) -> Result<Self, Flaw> {
        let (content, checksum) = bytes.split_last_chunk::<CHECKSUM>().ok_or(Flaw::Damaged)?;
        let is_intact = crc32fast::hash(content) == u32::from_le_bytes(*checksum);
        let mut rest = content.strip_prefix(MAGIC).filter(|_| is_intact).ok_or(Flaw::Damaged)?;
        match u32::from_le_bytes(take(&mut rest)?) {
            VERSION => {}
            other => return Err(Flaw::Version(other)),
        }
        let block_size = u64::from(u32::from_le_bytes(take(&mut rest)?));
        let mut field = || take(&mut rest).map(u64::from_le_bytes);
        let image = Image { size: field()?, name: field()?, file: field()? };
        if !block_size.is_power_of_two() || !(512..=1 << 20).contains(&block_size) {
            return Err(Flaw::Damaged);
        }

        let (mut end, mut blocks) = (0, 0);
        while !rest.is_empty() {
            let run = take_run(&mut rest, &mut end).ok_or(Flaw::Damaged)?;
            blocks += run.end - run.start;
        }
        if end > image.size.div_ceil(block_size) || blocks > MOST_BLOCKS {
            return Err(Flaw::Damaged);
        }
        bytes.truncate(bytes.len() - CHECKSUM);
        bytes.drain(..HEADER);
        Ok(Self { image, block_size, runs: bytes })
    }

    /// The listed parts of the image, rising, and none empty.
    pub(super) fn byte_ranges(&self) -> impl Iterator<Item = Range<u64>> {
        let (mut rest, mut end) = (self.runs.as_slice(), 0);
        let offset = |block: u64| block.saturating_mul(self.block_size).min(self.image.size);
        std::iter::from_fn(move || take_run(&mut rest, &mut end))
            .map(move |run| offset(run.start)..offset(run.end))
    }
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Result<[u8; N], Flaw> {
    let (field, rest) = bytes.split_first_chunk().ok_or(Flaw::Damaged)?;
    *bytes = rest;
    Ok(*field)
}

/// The run that follows one that ended at `end`.
fn take_run(bytes: &mut &[u8], end: &mut u64) -> Option<Range<u64>> {
    let start = end.checked_add(take_number(bytes)?)?;
    *end = start.checked_add(take_number(bytes).filter(|&length| length > 0)?)?;
    Some(start..*end)
}

/// Unsigned LEB128.
fn put_number(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

/// Reads up to 63 bits, which is more than any block number has.
fn take_number(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for shift in (0..63).step_by(7) {
        let byte = *bytes.split_off_first()?;
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    const FIXTURE: &[u8] = include_bytes!("version-1.warm");
    const IMAGE: Image = Image { size: 1 << 45, name: 0x0123_4567_89ab_cdef, file: 42 };
    const BLOCKS: [u64; 6] = [0, 1, 2, 300, 1 << 32, (1 << 32) + 1];

    fn sealed(content: &[u8]) -> Vec<u8> {
        [content, &crc32fast::hash(content).to_le_bytes()].concat()
    }

    #[test]
    fn version_1_is_read_and_written_as_ever() {
        let list = BlockList::decode(FIXTURE.to_vec()).unwrap();
        let blocks: Vec<_> =
            list.byte_ranges().flat_map(|at| at.start >> 12..at.end >> 12).collect();
        assert_eq!((list.image, &*blocks), (IMAGE, &BLOCKS[..]));
        assert_eq!(encode(IMAGE, 4096, &BLOCKS), FIXTURE);
    }

    #[test]
    fn every_flipped_bit_and_every_cut_is_noticed() {
        for bit in 0..8 * FIXTURE.len() {
            let mut bytes = FIXTURE.to_vec();
            bytes[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(BlockList::decode(bytes).err(), Some(Flaw::Damaged));
            assert_eq!(BlockList::decode(FIXTURE[..bit / 8].to_vec()).err(), Some(Flaw::Damaged));
        }
    }

    #[test]
    fn nonsense_under_a_right_checksum_is_refused() {
        let past_the_end = [0x80, 0x80, 0x80, 0x80, 0x20, 1];
        let too_many = [0, 0x81, 0x80, 0x80, 0x80, 0x08];
        for runs in [&[5][..], &[5, 0], &[0xff; 20], &past_the_end, &too_many] {
            let bytes = sealed(&[&FIXTURE[..HEADER], runs].concat());
            assert_eq!(BlockList::decode(bytes).err(), Some(Flaw::Damaged), "{runs:?}");
        }
        assert_eq!(BlockList::decode(encode(IMAGE, 0, &[])).err(), Some(Flaw::Damaged));
        let newer = sealed(&[&MAGIC[..], &[2, 0, 0, 0]].concat());
        assert_eq!(BlockList::decode(newer).err(), Some(Flaw::Version(2)));
    }

    #[test]
    fn the_most_scattered_list_is_within_the_limit() {
        let image = Image { size: 1001 * 512, ..IMAGE };
        let bytes = encode(image, 512, &(0..=1000).step_by(2).collect::<Vec<_>>());
        assert_eq!(bytes.len() as u64, longest_file(image.size));
    }
}
