//! What a cache takes from the system. This is a program of its own, so that no other test has memory
//! in the process.

use std::io::{self, IoSlice, IoSliceMut};

use bufcache::blockdev::BlockDevice;
use bufcache::{Cache, Prefetch};

const SIZE: u64 = 64 << 40;
const BLOCKS: u64 = 16_384;

/// Each block starts with its offset.
struct Huge;

impl BlockDevice for Huge {
    fn size(&self) -> u64 {
        SIZE
    }

    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()> {
        buffers[0][..8].copy_from_slice(&offset.to_le_bytes());
        Ok(())
    }

    fn write_at(&self, _: &[IoSlice<'_>], _: u64) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn flush(&self) -> io::Result<()> {
        Ok(())
    }
}

fn resident_mib() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("RssAnon:")).unwrap();
    line.split_whitespace().next().unwrap().parse::<u64>().unwrap() >> 10
}

#[test]
fn memory_follows_what_is_cached_however_it_is_scattered_over_64_tib() {
    let before = resident_mib();
    let cache = Cache::builder().prefetch(Prefetch::Off).build(Huge).unwrap();
    let numbers = (0..BLOCKS).map(|step| step.wrapping_mul(0x9e37_79b9_7f4a_7c15) % (SIZE >> 12));
    for number in numbers.clone().chain(numbers) {
        assert_eq!(cache.read_block(number).unwrap()[..8], (number << 12).to_le_bytes());
    }
    assert_eq!((cache.stats().misses, cache.stats().hits), (BLOCKS, BLOCKS));

    // The data, up to 18 MiB that are taken ahead, and the records.
    let grown = resident_mib() - before;
    assert!((64..=64 + 18 + 12).contains(&grown), "{grown} MiB");
}
