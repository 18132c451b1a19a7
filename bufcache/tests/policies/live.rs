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

fn one_shard(policy: &PolicySpec, capacity: u64) -> Cache {
    let builder = Cache::builder().block_size(BLOCK as usize).capacity(capacity * BLOCK);
    builder.policy(policy.clone()).shards(1).readahead(0).build(Void).unwrap()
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

/// A cache of `capacity` blocks of 4 KiB that has read `blocks`.
fn read_all(builder: Builder, capacity: u64, blocks: &[u64]) -> Cache {
    let cache = builder.capacity(capacity * 4096).readahead(0).build(Void).unwrap();
    blocks.iter().for_each(|&block| drop(cache.read_block(block).unwrap()));
    cache
}

fn assert_same_hits(trace: &[Event], capacities: &[u64]) {
    for policy in live_policies().chain([spec("das:recent=auto")]) {
        for &capacity in capacities {
            let cache = one_shard(&policy, capacity);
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
            1..20 => return Event::Discard { first: BlockId(block), count: 1 + block % 300 },
            20..300 => Operation::Write,
            300..400 => Operation::PartialWrite,
            _ => Operation::Read,
        };
        Event::reference(BlockId(block), operation, Origin::new(0, (block / 200) as u32))
    };
    let trace: Vec<_> = mixed_blocks(2, 600, 15_000).into_iter().map(event).collect();
    assert_same_hits(&trace, &[20, 300]);
}

#[test]
fn the_default_shards_lose_at_most_one_point() {
    // On postmark this size is the hardest: many blocks return just as they leave the HIR queue.
    for (name, capacity) in [("OLTP", 15_000), ("P3", 32_768), ("postmark", 76_669)] {
        let Some(blocks) = traces::blocks(name) else { return };
        let trace = reads(blocks.iter().copied());
        for policy in ["auto", "lirs", "clock-pro", "das", "race"] {
            let stats = read_all(Cache::builder().policy(spec(policy)), capacity, &blocks).stats();
            let loss = percent(policy, capacity, &trace) - stats.hit_ratio() * 100.0;
            println!("{policy} on {name} in {} shards loses {loss:.2} points", stats.shards);
            assert!(loss <= 1.0, "{policy} on {name}");
        }
    }
}

#[test]
fn a_loop_of_one_and_a_half_caches_hits_60_percent_from_its_third_pass_in_any_shards() {
    for (capacity, shards) in [(1024, 1), (8192, 1), (8192, 8), (65_536, 4), (49_152, 3)] {
        let pass: Vec<_> = (0..capacity * 3 / 2).collect();
        let cache = read_all(Cache::builder().shards(shards), capacity, &pass.repeat(2));
        for number in 3..=5 {
            let before = cache.stats().hits;
            pass.iter().for_each(|&block| drop(cache.read_block(block).unwrap()));
            let share = (cache.stats().hits - before) as f64 / pass.len() as f64;
            assert!(share >= 0.6, "{capacity} blocks in {shards} shards, pass {number}: {share}");
        }
        let explanation = cache.stats().explanation.unwrap();
        assert!(!explanation.starts_with("recency") && explanation.ends_with("recency 0%"));
    }
}

/// `auto` misses the aim of two points, since a sample of the blocks hides the short runs.
#[test]
fn the_live_curve_follows_the_simulator() {
    for (name, capacity) in
        [("OLTP", 8192), ("P3", 65_536), ("postmark", 32_768), ("cloudPhysicsIO", 32_768)]
    {
        let Some(blocks) = traces::blocks(name) else { return };
        let trace = reads(blocks.iter().copied());
        for policy in ["auto", "lirs"] {
            let builder = Cache::builder().policy(spec(policy)).monitored(true);
            let cache = read_all(builder, capacity, &blocks);

            let error = |point: &bufcache::CurvePoint| {
                let hits = percent(policy, point.capacity_bytes / 4096, &trace);
                point.miss_ratio * 100.0 - (100.0 - hits)
            };
            let errors: Vec<_> = cache.miss_ratio_curve().iter().map(error).collect();
            println!("{policy} on {name} is off by {errors:.2?} points");
            let allowed = if policy == "auto" { 3.0 } else { 2.0 };
            assert!(errors.len() == 5 && errors.iter().all(|error| error.abs() <= allowed));
        }
    }
}

/// From the first thousand references on, when the curve is at its worst.
#[test]
fn the_live_curve_knows_how_far_it_may_be_off() {
    let (mut points, mut within_margin, mut reliable, mut worst) = (0, 0, 0, 0.0_f64);
    for name in ["OLTP", "P3", "postmark", "cloudPhysicsIO"] {
        let Some(blocks) = traces::blocks(name) else { return };
        for (length, capacity) in [(1000, 8192), (20_000, 8192), (150_000, 8192), (150_000, 65_536)]
        {
            let start = &blocks[..length];
            let trace = reads(start.iter().copied());
            for policy in ["auto", "lru"] {
                let builder = Cache::builder().policy(spec(policy)).monitored(true);
                for point in read_all(builder, capacity, start).miss_ratio_curve() {
                    let truth = 1.0 - percent(policy, point.capacity_bytes / 4096, &trace) / 100.0;
                    let error = (point.miss_ratio - truth).abs();
                    assert!(length > 1000 || !point.is_reliable());
                    points += 1;
                    within_margin += u32::from(error <= point.margin);
                    reliable += u32::from(point.is_reliable());
                    worst = if point.is_reliable() { worst.max(error) } else { worst };
                }
            }
        }
    }
    println!(
        "{within_margin} of {points} within their margin; {reliable} reliable, off by {worst:.3} at worst"
    );
    assert!(within_margin * 10 >= points * 9 && reliable * 2 >= points && worst <= 0.05);
}
