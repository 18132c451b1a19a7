//! The fuzz target for a warm file. The input lacks the checksum, which no mutation would keep.
//!
//! Dictionary: tools/src/operate/warm

use bufcache_tools::fuzzing::{BlockList, Image, WarmPlan, decode, encode};

use crate::Target;

inventory::submit!(Target { module: module_path!(), run, seeds });

/// A plan's time follows the image's size, which a real file must match.
const LARGEST_WALKED: u64 = 1 << 26;

fn seeds() -> Vec<Vec<u8>> {
    let image = Image { size: (1 << 24) + 77, name: 1, file: 2 };
    let list = |name| BlockList::new(name, image, 4096, &[0, 1, 2, 300, 4095, 4096], &[7..9, 1..8]);
    let version_1 = include_bytes!("../../../tools/src/operate/warm/version-1.warm");
    let unsealed = |file: &[u8]| file[..file.len() - size_of::<u32>()].to_vec();
    vec![unsealed(&encode(&[list("a"), list("b")])), unsealed(version_1)]
}

fn run(input: &[u8]) -> bool {
    let file = [input, &crc32fast::hash(input).to_le_bytes()].concat();
    let Ok(lists) = decode(&file) else { return false };
    assert_eq!(decode(&encode(&lists)).as_ref(), Ok(&lists));
    for (block_size, room) in [(512, 20), (4096, 1000), (1 << 20, 3)] {
        for list in &lists {
            let (plan, size) = (WarmPlan::new(list, block_size, room), list.image.size);
            assert!(plan.size() <= room);
            if size <= LARGEST_WALKED {
                let start = plan.start().0.iter().cloned().flatten();
                let mut blocks: Vec<_> = start.chain(plan.other_blocks()).collect();
                assert_eq!(blocks.len() as u64, plan.size());
                blocks.sort_unstable();
                assert!(blocks.is_sorted_by(|block, next| block < next));
                assert!(blocks.last().is_none_or(|last| last * block_size < size));
            }
        }
    }
    true
}
