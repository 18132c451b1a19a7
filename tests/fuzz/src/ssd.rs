//! The fuzz target for the recovery of an SSD tier. The input is a list of changes to a tier that
//! was killed with dirty data. Whatever they make of it, it must open or be refused, and then serve
//! reads, drain and close, with no panic and no hang.
//!
//! A change has five bytes: which of the tier's own blocks, an offset in it (two bytes), the new
//! value, and whether to mend the checksum, which no mutation would keep.
//!
//! Dictionary: bufcache/src/tier/format

use std::collections::HashMap;
use std::io::{self, IoSlice, IoSliceMut, Read};
use std::sync::{Arc, LazyLock, Mutex};

use bufcache::tier::{StoredTier, TierMode, TierOptions};
use bufcache_blockdev::{BlockDevice, MemoryDevice, Submission};

use crate::Target;

inventory::submit!(Target { module: module_path!(), run, seeds });

const BLOCK: usize = 4096;

static SAMPLE: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let fixture = include_bytes!("../../../bufcache/src/tier/tests/version-1.tier.zst");
    zstd::decode_all(&fixture[..]).unwrap()
});

/// The superblocks, and every block that begins an envelope, but for the pages with no label.
static OWN_BLOCKS: LazyLock<Vec<usize>> = LazyLock::new(|| {
    let is_own = |&block: &usize| block < 2 || SAMPLE[block * BLOCK + 8..][..8] == *nonce();
    let is_used = |&block: &usize| SAMPLE[block * BLOCK..][24..BLOCK] != [0; BLOCK - 24];
    (0..SAMPLE.len() / BLOCK).filter(is_own).filter(is_used).collect()
});

fn nonce() -> &'static [u8] {
    &SAMPLE[48..56]
}

/// The sample, with the blocks that differ from it.
#[derive(Default)]
struct Overlay(Mutex<HashMap<usize, Vec<u8>>>);

impl Overlay {
    fn edit(&self, block: usize, edit: impl FnOnce(&mut [u8])) {
        let original = || SAMPLE[block * BLOCK..][..BLOCK].to_vec();
        edit(self.0.lock().unwrap().entry(block).or_insert_with(original));
    }
}

impl BlockDevice for Overlay {
    fn size(&self) -> u64 {
        SAMPLE.len() as u64
    }

    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()> {
        let (changed, mut offset) = (self.0.lock().unwrap(), offset as usize);
        for mut rest in buffers.iter_mut().map(|buffer| &mut **buffer) {
            while !rest.is_empty() {
                let original = &SAMPLE[offset / BLOCK * BLOCK..][..BLOCK];
                let block = changed.get(&(offset / BLOCK)).map_or(original, Vec::as_slice);
                let count = (&block[offset % BLOCK..]).read(rest)?;
                (rest, offset) = (&mut rest[count..], offset + count);
            }
        }
        Ok(())
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<()> {
        let mut offset = offset as usize;
        for mut rest in buffers.iter().map(|buffer| &**buffer) {
            while !rest.is_empty() {
                self.edit(offset / BLOCK, |block| {
                    offset += rest.read(&mut block[offset % BLOCK..]).unwrap();
                });
            }
        }
        Ok(())
    }

    fn flush(&self) -> io::Result<()> {
        Ok(())
    }

    fn submission(&self) -> Submission {
        Submission::Prompt
    }
}

fn seeds() -> Vec<Vec<u8>> {
    vec![vec![0, 24, 0, 99, 1, 2, 60, 0, 1, 0]]
}

fn changed(input: &[u8]) -> Arc<Overlay> {
    let ssd = Overlay::default();
    for &[which, low, high, value, mends] in input.as_chunks().0 {
        let number = OWN_BLOCKS[usize::from(which) % OWN_BLOCKS.len()];
        ssd.edit(number, |block| {
            block[usize::from(u16::from_le_bytes([low, high])) % BLOCK] = value;
            let first = u32::from_le_bytes(nonce()[..4].try_into().unwrap());
            let (place, initial) = if number < 2 { (20, 0) } else { (0, first) };
            let mut hasher = crc32fast::Hasher::new_with_initial(initial);
            hasher.update(&block[place + 4..]);
            if mends % 4 != 0 {
                block[place..][..4].copy_from_slice(&hasher.finalize().to_le_bytes());
            }
        });
    }
    Arc::new(ssd)
}

/// The sample's origin, in which each block is filled with its number plus one.
fn origin() -> MemoryDevice {
    static BYTES: LazyLock<Vec<u8>> = LazyLock::new(|| {
        (1..=1024u32).flat_map(|number| number.to_le_bytes().repeat(BLOCK / 4)).collect()
    });
    MemoryDevice::from_bytes(BYTES.clone())
}

fn run(input: &[u8]) -> bool {
    let options = TierOptions::new("/ssd").mode(TierMode::Ordered);
    let Ok(tier) = options.build(changed(input), origin()) else {
        if let Ok(stored) = StoredTier::on(changed(input), "/ssd".into()) {
            for disk in stored.status().map(|status| status.disks).unwrap_or_default() {
                let _ = stored.drain(&disk, origin(), true, |_| ());
            }
        }
        return false;
    };
    let mut bytes = vec![0; 64 * BLOCK];
    let _ = tier.read_at(&mut [IoSliceMut::new(&mut bytes)], 90 * BLOCK as u64);
    let _ = tier.write_at(&[IoSlice::new(&bytes)], 0);
    tier.close().is_ok()
}
