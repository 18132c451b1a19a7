//! The fuzz target for a guest's requests. The input is the guest's memory, which begins with a
//! table of descriptors.
//!
//! Dictionary: tools/src/serve/vhost/decode.rs

use std::sync::LazyLock;

use bufcache::Cache;
use bufcache::blockdev::MemoryDevice;
use bufcache_tools::fuzzing::{VirtioCommand, decode_virtio};
use vm_memory::{Bytes, GuestAddress, GuestMemoryMmap};

use crate::Target;

inventory::submit!(Target { module: module_path!(), run, seeds });

const DISK: u64 = (1 << 20) + 77;
const MEMORY: usize = 8192;
const QUEUE: u16 = 4;

static CACHE: LazyLock<Cache> = LazyLock::new(|| {
    Cache::builder().capacity(32 << 10).build(MemoryDevice::new(DISK as _)).unwrap()
});

fn seeds() -> Vec<Vec<u8>> {
    let descriptor = |address: u64, length: u64, flags: u64, next: u64| {
        [address, length | flags << 32 | next << 48]
    };
    let request = |kind: u64, data: [u64; 2]| {
        let chain = [descriptor(64, 16, 1, 1), data, descriptor(200, 1, 2, 0)];
        let words = [descriptor(16, 48, 4, 0), chain[0], chain[1], chain[2], [kind, 8], [8, 16]];
        words.as_flattened().iter().flat_map(|word| word.to_le_bytes()).collect()
    };
    vec![
        request(0, descriptor(3584, 1024, 3, 2)),
        request(1, descriptor(1024, 512, 1, 2)),
        request(13, descriptor(80, 16, 1, 2)),
    ]
}

/// A request is whole sectors of the disk, has all its data or none, and has a place for its status.
fn run(input: &[u8]) -> bool {
    let halves = [0, MEMORY / 2].map(|start| (GuestAddress(start as u64), MEMORY / 2));
    let memory = GuestMemoryMmap::from_ranges(&halves).unwrap();
    _ = memory.write(input, GuestAddress(0));
    let decoded = decode_virtio(&CACHE, &memory, (GuestAddress(0), QUEUE), 0);
    let (VirtioCommand::Request(request, data), status) = decoded else { return false };
    let (start, end) = (request.bytes.start, request.bytes.end);
    let is_flush = (start, end, data.length()) == (0, DISK, 0);
    assert!(is_flush || (start <= end && end <= DISK && (start | end).is_multiple_of(512)));
    assert!([0, end - start].contains(&data.length()));
    assert!(status.is_some_and(|status| status.0 < MEMORY as u64));
    true
}
