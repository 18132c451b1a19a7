//! The fuzz target for a warm file. The input lacks the checksum, which no mutation would keep.
//!
//! Dictionary: tools/src/operate/warm

use bufcache_tools::fuzzing::{BlockList, Image, WarmPlan, encode};

use crate::Target;

inventory::submit!(Target { module: module_path!(), run, seeds });

/// A plan's time follows the image's size, which a real file must match.
const LARGEST_WALKED: u64 = 1 << 26;

fn seeds() -> Vec<Vec<u8>> {
    let image = Image { size: (1 << 24) + 77, name: 1, file: 2 };
    let mut file = encode(image, 4096, &[0, 1, 2, 300, 4095, 4096]);
    file.truncate(file.len() - size_of::<u32>());
    vec![file]
}

fn run(input: &[u8]) -> bool {
    let file = [input, &crc32fast::hash(input).to_le_bytes()].concat();
    for (block_size, room) in [(512, 20), (4096, 1000), (1 << 20, 3)] {
        let Ok(list) = BlockList::decode(file.clone()) else { return false };
        let size = list.image.size;
        let plan = WarmPlan::new(list, block_size, room);
        assert!(plan.size() <= room);
        if size <= LARGEST_WALKED {
            let blocks: Vec<_> = plan.blocks().collect();
            assert_eq!(blocks.len() as u64, plan.size());
            assert!(blocks.is_sorted_by(|block, next| block < next));
            assert!(blocks.last().is_none_or(|last| last * block_size < size));
        }
    }
    true
}
