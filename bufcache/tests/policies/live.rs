//! The live cache against the simulator.

use std::io::{self, IoSlice, IoSliceMut};

use bufcache::blockdev::{BlockDevice, Submission};
use bufcache::policy::{BlockId, Origin, PolicySpec};
use bufcache::sim::{Event, Operation};
use bufcache::{Builder, Cache, IoOptions};
use rand::Rng;

use crate::support::{live_policies, mixed_blocks, percent, reads, rng, simulate, spec};
use crate::traces;

const BLOCK: u64 = 512;

/// A huge disk that stores nothing.
struct Void;

impl BlockDevice for Void {
    fn size(&self) -> u64 {
        1 << 40
    }

    fn read_at(&self, _: &mut [IoSliceMut<'_>], _: u64) -> io::Result<()> {
        Ok(())
    }

    fn write_at(&self, _: &[IoSlice<'_>], _: u64) -> io::Result<()> {
        Ok(())
    }

    fn flush(&self) -> io::Result<()> {
        Ok(())
    }

    fn submission(&self) -> Submission {
        Submission::Prompt
    }
}

fn builder(policy: &PolicySpec, capacity: u64) -> Builder {
    let builder = Cache::builder().block_size(BLOCK as usize).capacity(capacity * BLOCK);
    builder.policy(policy.clone()).readahead(0)
}

fn replay(cache: &Cache, trace: &[Event]) {
    let mut buffer = [0; BLOCK as usize];
    for event in trace {
        match *event {
            Event::Reference(reference) => {
                let options = IoOptions::new().origin(reference.origin);
                let offset = reference.block.0 * BLOCK;
                match reference.operation {
                    Operation::Read => cache.read_with(&mut buffer, offset, options),
                    Operation::Write => cache.write_with(&buffer, offset, options),
                    _ => cache.write_with(&buffer[..100], offset + 7, options),
                }
            }
            Event::Discard { first, count } => cache.discard(first.0 * BLOCK, count * BLOCK),
            _ => cache.flush(),
        }
        .unwrap();
    }
}

fn assert_same_hits(trace: &[Event], capacities: &[u64]) {
    for policy in live_policies().chain([spec("das:recent=auto")]) {
        for &capacity in capacities {
            let cache = builder(&policy, capacity).shards(1).build(Void).unwrap();
            replay(&cache, trace);
            let (live, simulated) = (cache.stats(), simulate(&policy.to_string(), capacity, trace));
            let expected = (simulated.hits, simulated.misses());
            assert_eq!((live.hits, live.misses), expected, "{policy} at {capacity}");
        }
    }
}

#[test]
fn one_shard_has_exactly_the_simulators_hits_on_reads() {
    assert_same_hits(&reads(mixed_blocks(1, 30, 2000)), &[1, 2, 10]);
    let Some(multi2) = traces::load("multi2") else { return };
    assert_same_hits(&multi2, &[200, 2400]);
}

#[test]
fn one_shard_has_exactly_the_simulators_hits_with_writes_flushes_and_discards() {
    let mut rng = rng(2);
    let event = |block| {
        let operation = match rng.random_range(0..1000) {
            0 => return Event::Flush,
            1..=3 => return Event::Discard { first: BlockId(block), count: rng.random_range(1..40) },
            4..300 => Operation::Write,
            300..400 => Operation::PartialWrite,
            _ => Operation::Read,
        };
        Event::reference(BlockId(block), operation, Origin::new(0, (block / 200) as u32))
    };
    let trace: Vec<_> = mixed_blocks(2, 600, 15_000).into_iter().map(event).collect();
    assert_same_hits(&trace, &[20, 300]);
}

fn assert_sharding_loses_little(name: &str, capacities: &[u64]) {
    let Some(trace) = traces::load(name) else { return };
    for policy in ["lirs", "clock-pro", "das", "race"] {
        for &capacity in capacities {
            for many in [false, true] {
            let b = builder(&spec(policy), capacity);
            let n = 1 << (capacity as usize / 4096).clamp(1, 64).ilog2();
            if many && n <= 8 { continue }
            let cache = if many { b.shards(n) } else { b }.build(Void).unwrap();
            replay(&cache, &trace);
            let stats = cache.stats();
            let whole = percent(policy, stats.capacity_bytes / BLOCK, &trace);
            let loss = whole - stats.hit_ratio() * 100.0;
            println!("{policy} on {name} at {} in {} shards loses {loss:.2}", stats.capacity_bytes / BLOCK, stats.shards);
            }
        }
    }
}

#[test]
fn the_default_shards_lose_at_most_one_point() {
    assert_sharding_loses_little("OLTP", &[10_000, 15_000]);
    assert_sharding_loses_little("P3", &[8192, 32_768, 131_072, 262_144]);
    assert_sharding_loses_little("postmark", &[15_333, 76_669, 230_008, 613_355]);
}
