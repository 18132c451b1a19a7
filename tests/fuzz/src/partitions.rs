//! The fuzz target for an image's partition table and superblocks. The checksums of a GPT are put
//! right first, since no mutation would keep them.
//!
//! Dictionary: tools/src/serve/mount

use bufcache::Cache;
use bufcache::blockdev::MemoryDevice;
use bufcache_tools::fuzzing::{Selection, choose_volume};

use crate::Target;

inventory::submit!(Target { module: module_path!(), run, seeds });

const SECTOR: usize = 512;
const IMAGE: usize = 8 * SECTOR;

fn put(image: &mut [u8], offset: usize, bytes: &[u8]) {
    image[offset..][..bytes.len()].copy_from_slice(bytes);
}

fn seeds() -> Vec<Vec<u8>> {
    let record = |image: &mut [u8], sector: usize, kind: u8, start: u8, sectors: u8| {
        put(image, sector * SECTOR + 450, &[kind, 0, 0, 0, start, 0, 0, 0, sectors]);
        put(image, sector * SECTOR + 510, &[0x55, 0xaa]);
    };
    let mut mbr = vec![0; 3 * SECTOR + 4];
    put(&mut mbr, 3 * SECTOR, b"XFSB");
    let mut gpt = mbr.clone();

    record(&mut mbr, 0, 0x05, 1, 7);
    record(&mut mbr, 1, 0x83, 2, 2);

    record(&mut gpt, 0, 0xee, 1, 7);
    put(&mut gpt, SECTOR, b"EFI PART\0\0\x01\0\x5c");
    put(&mut gpt, SECTOR + 72, &[2, 0, 0, 0, 0, 0, 0, 0, 2, 0, 0, 0, 128]);
    for (offset, byte) in [(0, 1), (32, 3), (40, 4), (56, b'a')] {
        gpt[2 * SECTOR + offset] = byte;
    }
    let mut ext4 = vec![0; 3 * SECTOR];
    put(&mut ext4, 1080, b"\x53\xef");
    vec![mbr, gpt, ext4]
}

fn run(input: &[u8]) -> bool {
    let mut image = input.to_vec();
    image.resize(IMAGE, 0);
    if image[SECTOR..].starts_with(b"EFI PART") {
        seal(&mut image);
    }
    let builder = Cache::builder().capacity(IMAGE as u64).block_size(SECTOR);
    let cache = builder.build(MemoryDevice::from_bytes(image)).unwrap();
    let whole = Selection::default();
    let selections = [
        whole,
        Selection { partition: Some(1), ..whole },
        Selection { partition: Some(5), ..whole },
        Selection { offset: SECTOR as u64, size_limit: Some(5 * SECTOR as u64), ..whole },
    ];
    let volumes = selections.map(|selection| choose_volume(&cache, selection));
    for volume in volumes.iter().flatten().map(|choice| &choice.volume) {
        // To a loop device, a length of zero means all the rest.
        assert!(volume.length > 0 && volume.offset + volume.length <= cache.size(), "{volume:?}");
    }
    volumes[0].is_ok()
}

fn seal(image: &mut [u8]) {
    let field =
        |at: usize| u32::from_le_bytes(*image[SECTOR + at..].first_chunk().unwrap()) as usize;
    let (header, start) =
        (field(12).clamp(92, SECTOR), field(72).saturating_mul(SECTOR).min(IMAGE));
    let length = field(80).saturating_mul(field(84)).min(IMAGE - start);
    let entries = crc32fast::hash(&image[start..][..length]);
    put(image, SECTOR + 88, &entries.to_le_bytes());
    put(image, SECTOR + 16, &[0; 4]);
    let header = crc32fast::hash(&image[SECTOR..][..header]);
    put(image, SECTOR + 16, &header.to_le_bytes());
}
