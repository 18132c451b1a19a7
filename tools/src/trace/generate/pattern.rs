//! The patterns that a generator can follow. Each yields block numbers below its `blocks`.

use rand::Rng;
use rand_distr::{Distribution, Exp1, Zipf};
use rand_xoshiro::Xoshiro256PlusPlus;

/// A pattern with its parameters and its position.
#[derive(Clone, Debug)]
pub(super) enum Pattern {
    Uniform,
    /// `stride` scatters the ranks, so that popular blocks are not neighbours.
    Zipf {
        ranks: Zipf<f64>,
        stride: u64,
    },
    /// Every block in order, and then again. A scan is a loop that ends after one pass.
    Loop,
    /// The first `hot_blocks` get `hot_share` of the references.
    TwoPools {
        hot_blocks: u64,
        hot_share: f64,
    },
    /// With probability `reuse`, repeats a reference from `span` ago on average.
    Clusters {
        reuse: f64,
        span: f64,
        recent: Vec<u64>,
    },
}

/// How far back a cluster reaches, in spans. Fewer than one draw in 2,900 lies beyond.
const CLUSTER_REACH: f64 = 8.0;

impl Pattern {
    pub(super) fn zipf(blocks: u64, theta: f64) -> Self {
        let ranks = Zipf::new(blocks as f64, theta).expect("blocks and theta were checked");
        let golden_section = (blocks as f64 * 0.618) as u64;
        let stride = (golden_section..).find(|&stride| gcd(stride, blocks) == 1);
        Self::Zipf { ranks, stride: stride.expect("blocks + 1 shares no factor with blocks") }
    }

    /// The block of the reference that has `index` others before it.
    pub(super) fn block(&mut self, index: u64, blocks: u64, rng: &mut Xoshiro256PlusPlus) -> u64 {
        match self {
            Self::Uniform => rng.random_range(0..blocks),
            Self::Zipf { ranks, stride } => {
                let rank = ranks.sample(rng) as u128 - 1;
                (rank * u128::from(*stride) % u128::from(blocks)) as u64
            }
            Self::Loop => index % blocks,
            Self::TwoPools { hot_blocks, hot_share } => {
                let is_hot = rng.random_bool(*hot_share);
                rng.random_range(if is_hot { 0..*hot_blocks } else { *hot_blocks..blocks })
            }
            Self::Clusters { reuse, span, recent } => {
                let reach = (*span * CLUSTER_REACH) as u64;
                let distance: f64 = Exp1.sample(rng);
                let distance = 1 + (distance * *span) as u64;
                let block = if rng.random_bool(*reuse) && distance <= index.min(reach) {
                    recent[((index - distance) % reach) as usize]
                } else {
                    rng.random_range(0..blocks)
                };
                match recent.get_mut((index % reach) as usize) {
                    Some(oldest) => *oldest = block,
                    None => recent.push(block),
                }
                block
            }
        }
    }
}

fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}

/// One generated reference.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Access {
    /// The address space, from 1. Each generator has its own unless told otherwise.
    pub(crate) file: u32,
    /// The position of the generator in the text, from 1.
    pub(crate) generator: u32,
    pub(crate) block: u64,
    pub(crate) is_write: bool,
}

/// One generator of a workload.
#[derive(Clone, Debug)]
pub(super) struct Generator {
    pub(super) pattern: Pattern,
    pub(super) blocks: u64,
    pub(super) references: u64,
    pub(super) write_share: f64,
    pub(super) file: u32,
    pub(super) position: u32,
    pub(super) done: u64,
    pub(super) block_rng: Xoshiro256PlusPlus,
    /// Apart from the other, so that `writes` does not change which blocks are referred to.
    pub(super) write_rng: Xoshiro256PlusPlus,
}

impl Generator {
    pub(super) fn left(&self) -> u64 {
        self.references - self.done
    }

    pub(super) fn next(&mut self) -> Access {
        let block = self.pattern.block(self.done, self.blocks, &mut self.block_rng);
        self.done += 1;
        let is_write = self.write_share > 0.0 && self.write_rng.random_bool(self.write_share);
        Access { file: self.file, generator: self.position, block, is_write }
    }
}
