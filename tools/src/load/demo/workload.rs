//! What the demo asks of the disk. Sizes are in chunks, and relative to the cache.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

pub(crate) const CACHE_BYTES: u64 = 16 << 20;
pub(crate) const IMAGE_BYTES: u64 = 96 << 20;

/// The size of every request.
pub(super) const CHUNK: usize = 64 << 10;

const CACHE: usize = CACHE_BYTES as usize / CHUNK;
const IMAGE: usize = IMAGE_BYTES as usize / CHUNK;
const HOT: usize = CACHE * 3 / 4;

#[derive(Clone, Copy)]
pub(super) enum Step {
    Read(usize),
    Write(usize),
}

pub(crate) struct Workload {
    pub(crate) title: &'static str,
    pub(super) steps: fn() -> Vec<Step>,
}

pub(crate) const WORKLOADS: [Workload; 3] = [
    Workload { title: "A loop half as large again as the cache, read 8 times", steps: a_loop },
    Workload {
        title: "A hot set that takes 80% of the requests; 1 in 10 is a write",
        steps: a_hot_set,
    },
    Workload { title: "A hot set, while a one-off scan reads the rest of the disk", steps: a_scan },
];

fn a_loop() -> Vec<Step> {
    (0..8).flat_map(|_| 0..CACHE * 3 / 2).map(Step::Read).collect()
}

fn a_hot_set() -> Vec<Step> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let step = |_| {
        let range = if random.random_ratio(8, 10) { 0..HOT } else { HOT..IMAGE };
        let chunk = random.random_range(range);
        if random.random_ratio(1, 10) { Step::Write(chunk) } else { Step::Read(chunk) }
    };
    (0..12 * CACHE).map(step).collect()
}

fn a_scan() -> Vec<Step> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(2);
    let mut hot = || random.random_range(0..HOT);
    let mut chunks: Vec<_> = (0..4 * HOT).map(|_| hot()).collect();
    chunks.extend((HOT..IMAGE).flat_map(|scanned| [scanned, hot()]));
    chunks.into_iter().map(Step::Read).collect()
}
