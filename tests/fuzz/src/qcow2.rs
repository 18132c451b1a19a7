//! A qcow2 image. Whatever its bytes, reading and writing it never panics, hangs or swells.
//!
//! Dictionary: blockdev/src/qcow2/header.rs

use std::io::{IoSlice, IoSliceMut, Write};
use std::sync::Arc;

use bufcache_blockdev::{BlockDevice, MemoryDevice, OpenOptions, Zeroing};
use flate2::Compression;
use flate2::write::DeflateEncoder;

use crate::Target;

inventory::submit!(Target { module: module_path!(), run, seeds });

const CLUSTER: usize = 512;

fn open(bytes: Vec<u8>, read_only: bool) -> Option<Arc<dyn BlockDevice>> {
    let (container, options) =
        (Arc::new(MemoryDevice::from_bytes(bytes)), OpenOptions::new().read_only(read_only));
    let with_backing =
        |_| options.open_qcow2(container.clone(), Some(Arc::new(MemoryDevice::new(3000))));
    options.open_qcow2(container.clone(), None).or_else(with_backing).ok()
}

fn run(input: &[u8]) -> bool {
    let mut roomy = input.to_vec();
    roomy.resize(input.len().max(64 << 10), 0);
    let mut is_sound = true;
    for (bytes, read_only) in [(input.to_vec(), true), (roomy, false)] {
        let Some(image) = open(bytes, read_only) else { return false };
        let length = image.size().min(2000);
        for offset in [0, (image.size() - length) / 2, image.size() - length] {
            let mut bytes = vec![7; length as usize];
            if !read_only {
                is_sound &= image.write_zeroes(offset, length / 2, Zeroing::default()).is_ok();
                is_sound &= image.write_at(&[IoSlice::new(&bytes)], offset).is_ok();
                is_sound &= image.discard(offset, length).is_ok() & image.flush().is_ok();
            }
            is_sound &= image.read_at(&mut [IoSliceMut::new(&mut bytes)], offset).is_ok();
            is_sound &= image.extent(offset, length).is_ok();
        }
    }
    is_sound
}

/// Sets big-endian fields, each given as its offset, width and value.
fn set(bytes: &mut [u8], fields: &[(usize, usize, usize)]) {
    for &(at, width, value) in fields {
        bytes[at..at + width].copy_from_slice(&value.to_be_bytes()[8 - width..]);
    }
}

/// A header, a refcount table and block, an L1 and an L2 table, a plain and a compressed cluster.
fn image(packed: &[u8]) -> Vec<u8> {
    let mut bytes = vec![0; 7 * CLUSTER];
    set(&mut bytes, &[(0, 4, 0x5146_49fb), (4, 4, 3), (20, 4, 9), (24, 8, 100_000), (36, 4, 4)]);
    set(
        &mut bytes,
        &[(40, 8, 3 * CLUSTER), (48, 8, CLUSTER), (56, 4, 1), (96, 4, 4), (100, 4, 112)],
    );
    set(&mut bytes, &[(CLUSTER, 8, 2 * CLUSTER), (3 * CLUSTER, 8, (1 << 63) | (4 * CLUSTER))]);
    for (index, entry) in
        [(1 << 63) | (5 * CLUSTER), (1 << 62) | (6 * CLUSTER), 1].into_iter().enumerate()
    {
        set(&mut bytes, &[(4 * CLUSTER + 8 * index, 8, entry)]);
    }
    (0..7).for_each(|cluster| set(&mut bytes, &[(2 * CLUSTER + 2 * cluster, 2, 1)]));
    bytes[6 * CLUSTER..][..packed.len()].copy_from_slice(packed);
    bytes
}

fn seeds() -> Vec<Vec<u8>> {
    let mut encoder = DeflateEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(&[9; CLUSTER]).unwrap();
    let deflated = image(&encoder.finish().unwrap());

    let mut zstd = image(&zstd::bulk::compress(&[9; CLUSTER], 1).unwrap());
    set(&mut zstd, &[(72, 8, 1 << 3), (104, 1, 1)]);
    let mut overlay = deflated.clone();
    set(
        &mut overlay,
        &[(8, 8, 136), (16, 4, 1), (112, 4, 0xe279_2aca), (116, 4, 3), (120, 3, 0x72_6177)],
    );
    vec![deflated, zstd, overlay]
}
