//! MBR and GPT partition tables, numbered as Linux numbers them.
//!
//! The table may be damaged or crafted, so every count is bounded and every sum saturates. The
//! crates for these formats trust both, and are made for editing tables besides.

use anyhow::{Result, bail};
use bufcache::Cache;

use super::probe::read;

/// The likeliest first.
const SECTOR_SIZES: [u64; 4] = [512, 4096, 2048, 1024];
const MOST_LOGICAL: usize = 250;
const MOST_ENTRY_BYTES: u64 = 1 << 20;

const EXTENDED: [u8; 3] = [0x05, 0x0f, 0x85];
const PROTECTIVE: u8 = 0xee;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Partition {
    pub(super) number: u32,
    pub(super) offset: u64,
    pub(super) length: u64,
    pub(super) name: String,
}

/// The part of an image that a table describes.
#[derive(Clone, Copy)]
struct Region<'c> {
    cache: &'c Cache,
    start: u64,
    length: u64,
    sector: u64,
}

impl Region<'_> {
    fn read(self, first_sector: u64, bytes: u64) -> bufcache::Result<Vec<u8>> {
        let offset = first_sector.saturating_mul(self.sector).min(self.length);
        read(self.cache, self.start + offset, bytes.min(self.length - offset))
    }
}

/// The partitions of the `length` bytes at `start`, with offsets from there, once for each sector
/// size that the table allows. A GPT allows one, an MBR any, and without a table there is no reading.
pub(super) fn readings(cache: &Cache, start: u64, length: u64) -> Result<Vec<Vec<Partition>>> {
    let regions = SECTOR_SIZES.map(|sector| Region { cache, start, length, sector });
    let Some(primary) = boot_record(regions[0], 0)? else { return Ok(Vec::new()) };
    if !primary.iter().any(|entry| entry.kind == PROTECTIVE) {
        return regions.into_iter().map(|region| list_mbr(region, &primary)).collect();
    }
    for region in regions {
        let backup = (length / region.sector).saturating_sub(1);
        for header in [1, backup] {
            if let Some(partitions) = list_gpt(region, header)? {
                return Ok(vec![partitions]);
            }
        }
    }
    bail!("both copies of its GPT partition table are damaged; `gdisk` may repair them")
}

/// A little-endian number of up to eight bytes.
fn number(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |sum, &byte| sum << 8 | u64::from(byte))
}

struct Entry {
    kind: u8,
    start: u64,
    sectors: u64,
}

impl Entry {
    fn partition(&self, number: u32, base: u64, sector: u64) -> Option<Partition> {
        let (offset, length) = ((base + self.start) * sector, self.sectors * sector);
        let is_data = self.sectors > 0 && !EXTENDED.contains(&self.kind);
        is_data.then(|| Partition { number, offset, length, name: String::new() })
    }
}

fn boot_record(region: Region, sector: u64) -> Result<Option<Vec<Entry>>> {
    let bytes = region.read(sector, 512)?;
    let Some([entries @ .., 0x55, 0xaa]) = bytes.get(446..512) else { return Ok(None) };
    let entry = |raw: &[u8]| {
        let entry =
            Entry { kind: raw[4], start: number(&raw[8..12]), sectors: number(&raw[12..16]) };
        matches!(raw[0], 0 | 0x80).then_some(entry)
    };
    Ok(entries.chunks(16).map(entry).collect())
}

fn list_mbr(region: Region, primary: &[Entry]) -> Result<Vec<Partition>> {
    let mut found: Vec<_> =
        (1..).zip(primary).filter_map(|(n, entry)| entry.partition(n, 0, region.sector)).collect();
    let Some(extended) = primary.iter().find(|entry| EXTENDED.contains(&entry.kind)) else {
        return Ok(found);
    };

    // Each logical partition has a record of its own, which points at the next.
    let (mut visited, mut sector, mut next_number) = (Vec::new(), extended.start, 5);
    while !visited.contains(&sector)
        && visited.len() < MOST_LOGICAL
        && let Some(entries) = boot_record(region, sector)?
    {
        visited.push(sector);
        if let Some(partition) = entries[0].partition(next_number, sector, region.sector) {
            found.push(partition);
            next_number += 1;
        }
        if EXTENDED.contains(&entries[1].kind) {
            sector = extended.start + entries[1].start;
        }
    }
    Ok(found)
}

fn crc32(bytes: &[u8]) -> u64 {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum().into()
}

/// Reads the table whose header is in sector `at`, if it is whole.
fn list_gpt(region: Region, at: u64) -> Result<Option<Vec<Partition>>> {
    let sector = region.sector;
    let mut header = region.read(at, sector)?;
    if header.len() < 92 || !header.starts_with(b"EFI PART") {
        return Ok(None);
    }
    let (header_size, header_crc) = (number(&header[12..16]) as usize, number(&header[16..20]));
    let (count, entry_size) = (number(&header[80..84]), number(&header[84..88]));
    header[16..20].fill(0);
    if header.get(..header_size.max(92)).map(crc32) != Some(header_crc)
        || entry_size < 128
        || count * entry_size > MOST_ENTRY_BYTES
    {
        return Ok(None);
    }
    let entries = region.read(number(&header[72..80]), count * entry_size)?;
    if crc32(&entries) != number(&header[88..92]) {
        return Ok(None);
    }

    let partition = |(place, entry): (u32, &[u8])| {
        let (first, last) = (number(&entry[32..40]), number(&entry[40..48]));
        let name = entry[56..128].chunks(2).map(|unit| number(unit) as u16);
        (entry[..16] != [0; 16] && first <= last).then(|| Partition {
            number: place,
            offset: first.saturating_mul(sector),
            length: (last - first).saturating_add(1).saturating_mul(sector),
            name: String::from_utf16_lossy(&name.take_while(|&unit| unit != 0).collect::<Vec<_>>()),
        })
    };
    Ok(Some((1..).zip(entries.chunks_exact(entry_size as usize)).filter_map(partition).collect()))
}

#[cfg(test)]
mod tests {
    use bufcache::blockdev::MemoryDevice;

    use super::*;

    fn put_record(image: &mut [u8], sector: usize, entries: &[(u8, u32, u32)]) {
        let record = &mut image[sector * 512..][..512];
        for (raw, (kind, start, sectors)) in record[446..].chunks_mut(16).zip(entries) {
            raw[4] = *kind;
            raw[8..12].copy_from_slice(&start.to_le_bytes());
            raw[12..16].copy_from_slice(&sectors.to_le_bytes());
        }
        record[510..].copy_from_slice(&[0x55, 0xaa]);
    }

    fn list_of(image: Vec<u8>) -> Result<Vec<Partition>> {
        let cache = Cache::builder().build(MemoryDevice::from_bytes(image)).unwrap();
        Ok(readings(&cache, 0, cache.size())?.remove(0))
    }

    #[test]
    fn a_chain_of_logical_partitions_that_loops_is_followed_once() {
        let mut image = vec![0; 64 * 512];
        put_record(&mut image, 0, &[(0x83, u32::MAX, u32::MAX), (0x05, 10, 50)]);
        put_record(&mut image, 10, &[(0x83, 1, 4), (0x05, 20, 5)]);
        put_record(&mut image, 30, &[(0x83, 2, 4), (0x05, 0, 5)]);
        let found: Vec<_> =
            list_of(image).unwrap().iter().map(|p| (p.number, p.offset / 512)).collect();
        assert_eq!(found, [(1, u64::from(u32::MAX)), (5, 11), (6, 32)]);
    }

    #[test]
    fn a_gpt_that_claims_billions_of_entries_is_damaged() {
        let mut image = vec![0; 64 * 512];
        put_record(&mut image, 0, &[(PROTECTIVE, 1, 63)]);
        let header = &mut image[512..604];
        header[..8].copy_from_slice(b"EFI PART");
        header[12] = 92;
        header[72..88].fill(0xff);
        let crc = crc32(header) as u32;
        header[16..20].copy_from_slice(&crc.to_le_bytes());
        assert!(list_of(image).unwrap_err().to_string().contains("damaged"));
    }
}
