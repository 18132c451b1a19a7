//! Several policies and cache sizes in one call, as `sim` and `replay` take them.

use std::collections::HashSet;
use std::str::FromStr;

use bufcache::policy::{PolicySpec, SpecError, registry};

use super::{count, size};
use crate::support::message::UsageError;
use crate::support::text;

const MAX_SIZES: usize = 1000;

/// One item of `--policy`.
#[derive(Clone, Debug)]
pub(crate) enum PolicyChoice {
    All,
    One(PolicySpec),
}

impl FromStr for PolicyChoice {
    type Err = SpecError;

    fn from_str(text: &str) -> Result<Self, SpecError> {
        if text.trim().eq_ignore_ascii_case("all") {
            Ok(Self::All)
        } else {
            text.parse().map(Self::One)
        }
    }
}

/// Where the policies will run, which decides what `all` means.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Use {
    Simulated,
    Live,
}

/// The policies chosen, in order and each once.
pub(crate) fn policies(choices: &[PolicyChoice], usage: Use) -> Vec<PolicySpec> {
    let all = registry().iter().filter(|info| usage == Use::Simulated || !info.is_simulator_only());
    let all: Vec<PolicySpec> = all.filter_map(|info| info.name.parse().ok()).collect();
    let mut seen = HashSet::new();
    let chosen = choices.iter().flat_map(|choice| match choice {
        PolicyChoice::All => &all[..],
        PolicyChoice::One(policy) => std::slice::from_ref(policy),
    });
    chosen.filter(|policy| seen.insert(policy.to_string())).cloned().collect()
}

/// Whether `policy` must know the whole trace beforehand.
pub(crate) fn is_opt(policy: &PolicySpec) -> bool {
    policy.info().is_some_and(|info| info.is_simulator_only())
}

/// A cache size as the user gave it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum CacheSize {
    Blocks(u64),
    Bytes(u64),
    /// A share of the trace's footprint.
    Share(f64),
}

#[derive(Clone, Debug, clap::Args)]
#[command(about = None, long_about = None)]
pub(crate) struct SizeOptions {
    /// Cache sizes in blocks, such as 50,100
    #[arg(long, value_name = "N,...", value_delimiter = ',', value_parser = parse_blocks)]
    blocks: Vec<CacheSize>,

    /// Cache sizes in bytes or as shares of the trace's footprint, such as 64M,10%
    #[arg(long, value_name = "SIZE,...", value_delimiter = ',', value_parser = parse_cache_size)]
    cache_size: Vec<CacheSize>,
}

impl SizeOptions {
    /// The sizes given, each of which holds at least one block.
    pub(crate) fn checked(&self, block_size: usize) -> Result<Vec<CacheSize>, UsageError> {
        let sizes = [&self.blocks[..], &self.cache_size].concat();
        if sizes.len() > MAX_SIZES {
            return Err(UsageError(format!("at most {MAX_SIZES} cache sizes can be compared")));
        }
        for size in &sizes {
            if let CacheSize::Bytes(bytes) = *size
                && bytes < block_size as u64
            {
                return Err(UsageError(format!(
                    "--cache-size {bytes} is in bytes, and less than one block of {}; \
                     add a unit such as M, or use --blocks",
                    text::bytes(block_size as u64)
                )));
            }
        }
        Ok(sizes)
    }
}

impl CacheSize {
    /// The size in blocks, unless that takes a footprint and there is none.
    fn in_blocks(self, block_size: usize, footprint: Option<u64>) -> Option<u64> {
        match self {
            Self::Blocks(blocks) => Some(blocks),
            Self::Bytes(bytes) => Some(bytes / block_size as u64),
            Self::Share(share) => Some(((share * footprint? as f64).round() as u64).max(1)),
        }
    }
}

/// The sizes in blocks, rising and each once, unless that takes a footprint and there is none.
pub(crate) fn in_blocks(
    sizes: &[CacheSize],
    block_size: usize,
    footprint: Option<u64>,
) -> Option<Vec<u64>> {
    let blocks = sizes.iter().map(|size| size.in_blocks(block_size, footprint));
    let mut blocks = blocks.collect::<Option<Vec<_>>>()?;
    blocks.sort_unstable();
    blocks.dedup();
    Some(blocks)
}

fn parse_blocks(text: &str) -> Result<CacheSize, String> {
    if text.contains('%') {
        return parse_cache_size(text);
    }
    if text.len() == 3 && text.starts_with('0') {
        return Err("commas separate sizes; write a number without them".to_owned());
    }
    match count::parse(text).map_err(|problem| format!("{problem}; --cache-size takes bytes"))? {
        0 => Err("a cache holds at least one block".to_owned()),
        blocks @ ..=0x100_0000_0000 => Ok(CacheSize::Blocks(blocks)),
        _ => Err("a cache holds at most 2^40 blocks".to_owned()),
    }
}

fn parse_cache_size(text: &str) -> Result<CacheSize, String> {
    if !text.contains('%') {
        return size::parse(text).map(CacheSize::Bytes);
    }
    let share = count::parse_percentage(text).filter(|&share| share > 0.0 && share <= 100.0);
    share.map(CacheSize::Share).ok_or_else(|| "a share is above 0% and at most 10000%".to_owned())
}
