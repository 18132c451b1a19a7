//! The bytes of a warm file, as docs/operating.md lays them out. Version 1 stays readable for ever.

use std::ops::Range;

pub(super) const MAGIC: &[u8; 16] = b"\x89bufcache-warm\r\n";
pub(super) const CHECKSUM: usize = 4;
const VERSION: u32 = 2;

/// No cache holds more.
const MOST_BLOCKS: u64 = 1 << 31;

/// The most runs in the order of a start.
pub(super) const MOST_START_RUNS: usize = 1 << 16;

/// The most disks in a file.
pub(super) const MOST_DISKS: usize = 1 << 16;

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
    #[error("has format version {0}, and this bufcache reads only versions 1 and {VERSION}")]
    Version(u32),
}

/// What is remembered of one disk. Its runs have been checked, and stay encoded, which takes far
/// less memory.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BlockList {
    /// The export's name.
    pub(super) name: String,
    pub image: Image,
    block_size: u32,
    cached: Vec<u8>,
    start: Vec<u8>,
}

pub fn encode<'l>(lists: impl IntoIterator<Item = &'l BlockList>) -> Vec<u8> {
    let mut bytes = [&MAGIC[..], &VERSION.to_le_bytes()].concat();
    for BlockList { name, image, block_size, cached, start } in lists {
        bytes.extend(block_size.to_le_bytes());
        bytes.extend([image.size, image.name, image.file].map(u64::to_le_bytes).as_flattened());
        for field in [name.as_bytes(), cached, start] {
            put_number(&mut bytes, field.len() as u64);
            bytes.extend(field);
        }
    }
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

pub fn decode(bytes: &[u8]) -> Result<Vec<BlockList>, Flaw> {
    let (content, checksum) = bytes.split_last_chunk::<CHECKSUM>().ok_or(Flaw::Damaged)?;
    let is_intact = crc32fast::hash(content) == u32::from_le_bytes(*checksum);
    let mut rest = content.strip_prefix(MAGIC).filter(|_| is_intact).ok_or(Flaw::Damaged)?;
    let mut lists = Vec::new();
    match u32::from_le_bytes(take(&mut rest)?) {
        1 => {
            let list = BlockList::take_header(&mut rest)?;
            lists.push(BlockList { cached: rest.to_vec(), ..list });
        }
        VERSION => {
            while !rest.is_empty() && lists.len() <= MOST_DISKS {
                let list = BlockList::take_header(&mut rest)?;
                let mut field = || take_field(&mut rest).ok_or(Flaw::Damaged);
                let name = String::from_utf8(field()?).map_err(|_| Flaw::Damaged)?;
                lists.push(BlockList { name, cached: field()?, start: field()?, ..list });
            }
        }
        other => return Err(Flaw::Version(other)),
    }
    let is_sound = lists.len() <= MOST_DISKS && lists.iter().all(BlockList::is_sound);
    if is_sound { Ok(lists) } else { Err(Flaw::Damaged) }
}

impl BlockList {
    /// The `cached` blocks must rise. The runs of `start` may come in any order, and none is empty.
    pub fn new(
        name: &str,
        image: Image,
        block_size: u32,
        cached: &[u64],
        start: &[Range<u64>],
    ) -> Self {
        let mut list =
            Self { name: name.into(), image, block_size, cached: Vec::new(), start: Vec::new() };
        let mut end = 0;
        for run in cached.chunk_by(|block, next| block + 1 == *next) {
            put_number(&mut list.cached, run[0] - end);
            put_number(&mut list.cached, run.len() as u64);
            end = run[0] + run.len() as u64;
        }
        end = 0;
        for run in start.iter().take(MOST_START_RUNS) {
            put_number(&mut list.start, 2 * run.start.abs_diff(end) - u64::from(run.start < end));
            put_number(&mut list.start, run.end - run.start);
            end = run.end;
        }
        list
    }

    fn take_header(bytes: &mut &[u8]) -> Result<Self, Flaw> {
        let block_size = u32::from_le_bytes(take(bytes)?);
        let mut field = || take(bytes).map(u64::from_le_bytes);
        let image = Image { size: field()?, name: field()?, file: field()? };
        Ok(Self::new("", image, block_size, &[], &[]))
    }

    fn is_sound(&self) -> bool {
        let fits = |mut rest: &[u8], take_run: TakeRun, most_runs: usize| {
            let (mut end, mut blocks) = (0, 0);
            for _ in 0..most_runs {
                if rest.is_empty() {
                    break;
                }
                let Some(run) = take_run(&mut rest, &mut end) else { return false };
                blocks += run.end - run.start;
                if end > self.image.size.div_ceil(self.block_size.into()) || blocks > MOST_BLOCKS {
                    return false;
                }
            }
            rest.is_empty()
        };
        self.block_size.is_power_of_two()
            && (512..=1 << 20).contains(&self.block_size)
            && fits(&self.cached, take_run, usize::MAX)
            && fits(&self.start, take_jump, MOST_START_RUNS)
    }

    /// The bytes of the image that were cached, rising, and none empty.
    pub(super) fn cached(&self) -> impl Iterator<Item = Range<u64>> {
        self.byte_ranges(&self.cached, take_run)
    }

    /// The bytes of the image that its start read, in that order, and none empty.
    pub(super) fn start(&self) -> impl Iterator<Item = Range<u64>> {
        self.byte_ranges(&self.start, take_jump)
    }

    fn byte_ranges(&self, mut runs: &[u8], take_run: TakeRun) -> impl Iterator<Item = Range<u64>> {
        let offset = |block: u64| block.saturating_mul(self.block_size.into()).min(self.image.size);
        let mut end = 0;
        std::iter::from_fn(move || take_run(&mut runs, &mut end))
            .map(move |run| offset(run.start)..offset(run.end))
    }
}

type TakeRun = fn(&mut &[u8], &mut u64) -> Option<Range<u64>>;

fn take_field(bytes: &mut &[u8]) -> Option<Vec<u8>> {
    let length = usize::try_from(take_number(bytes)?).ok()?;
    bytes.split_off(..length).map(<[u8]>::to_vec)
}

/// A run that lies before or after one that ended at `end`. Odd numbers lead back.
fn take_jump(bytes: &mut &[u8], end: &mut u64) -> Option<Range<u64>> {
    let start = match take_number(bytes)? {
        jump if jump % 2 == 0 => end.checked_add(jump / 2)?,
        jump => end.checked_sub(jump.div_ceil(2))?,
    };
    *end = start.checked_add(take_number(bytes).filter(|&length| length > 0)?)?;
    Some(start..*end)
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

    const VERSION_1: &[u8] = include_bytes!("version-1.warm");
    const VERSION_2: &[u8] = include_bytes!("version-2.warm");
    const IMAGE: Image = Image { size: 1 << 45, name: 0x0123_4567_89ab_cdef, file: 42 };
    const BLOCKS: [u64; 6] = [0, 1, 2, 300, 1 << 32, (1 << 32) + 1];
    const START: [Range<u64>; 3] = [300..301, 0..2, 1 << 32..(1 << 32) + 2];

    fn sealed(content: &[u8]) -> Vec<u8> {
        [content, &crc32fast::hash(content).to_le_bytes()].concat()
    }

    #[test]
    fn version_1_is_read_as_one_disk_without_a_name_or_a_start() {
        let lists = decode(VERSION_1).unwrap();
        assert_eq!(lists, [BlockList::new("", IMAGE, 4096, &BLOCKS, &[])]);
        assert!(lists[0].cached().flat_map(|at| at.start >> 12..at.end >> 12).eq(BLOCKS));
    }

    #[test]
    fn version_2_is_read_and_written_as_ever() {
        let lists = [
            BlockList::new("system", IMAGE, 4096, &BLOCKS, &START),
            BlockList::new("dätä", Image { size: 1000, name: 1, file: 2 }, 512, &[1], &[]),
        ];
        assert_eq!(decode(VERSION_2).unwrap(), lists);
        assert_eq!(encode(&lists), VERSION_2);
        assert!(lists[0].start().map(|at| at.start >> 12..at.end >> 12).eq(START));
    }

    #[test]
    fn every_flipped_bit_and_every_cut_is_noticed() {
        for fixture in [VERSION_1, VERSION_2] {
            for bit in 0..8 * fixture.len() {
                let mut bytes = fixture.to_vec();
                bytes[bit / 8] ^= 1 << (bit % 8);
                assert_eq!(decode(&bytes), Err(Flaw::Damaged));
                assert_eq!(decode(&fixture[..bit / 8]), Err(Flaw::Damaged));
            }
        }
    }

    #[test]
    fn nonsense_under_a_right_checksum_is_refused() {
        let past_the_end = [0x80, 0x80, 0x80, 0x80, 0x40, 1];
        let too_many = [0, 0x81, 0x80, 0x80, 0x80, 0x08];
        for runs in [&[4][..], &[4, 0], &[0xff; 20], &past_the_end, &too_many] {
            let as_start = [&VERSION_2[..48], &[0, 0, runs.len() as u8], runs].concat();
            for content in [[&VERSION_1[..48], runs].concat(), as_start] {
                assert_eq!(decode(&sealed(&content)), Err(Flaw::Damaged), "{runs:?}");
            }
        }
        let (before_zero, not_text, cut_short) = ([0, 0, 2, 1, 1], [1, 0xff, 0, 0], [0, 9, 0]);
        for fields in [&before_zero[..], &not_text, &cut_short] {
            assert_eq!(decode(&sealed(&[&VERSION_2[..48], fields].concat())), Err(Flaw::Damaged));
        }
        assert_eq!(decode(&encode([&BlockList::new("", IMAGE, 0, &[], &[])])), Err(Flaw::Damaged));
        let newer = sealed(&[&MAGIC[..], &[3, 0, 0, 0]].concat());
        assert_eq!(decode(&newer), Err(Flaw::Version(3)));
    }
}
