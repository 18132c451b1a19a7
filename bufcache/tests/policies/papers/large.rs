//! Targets on the four large traces.

use std::collections::HashMap;

use bufcache::policy::{Access, BlockId, Detector, Origin, Policy, Setup, Slot};

use crate::support::{percent, reads, spec};
use crate::traces;

const CASES: [(&str, &[u64]); 4] = [
    ("OLTP", &[1000, 2000, 5000, 10_000, 15_000]),
    ("cloudPhysicsIO", &[2692, 13_460, 40_381, 107_684]),
    ("P3", &[8192, 32_768, 131_072, 262_144]),
    ("postmark", &[15_333, 76_669, 230_008, 613_355]),
];

#[test]
fn race_and_tuned_das_are_no_worse_than_lru_on_average() {
    let mut gains = [("race", 0.0), ("das:recent=auto", 0.0)];
    for (name, capacities) in CASES {
        let Some(trace) = traces::load(name) else { return };
        for &capacity in capacities {
            let lru = percent("lru", capacity, &trace);
            for (policy, sum) in &mut gains {
                let gain = percent(policy, capacity, &trace) - lru;
                assert!(gain > -2.0, "{policy} on {name} at {capacity}: {gain}");
                *sum += gain;
            }
        }
    }
    assert!(gains.iter().all(|(_, sum)| *sum >= 0.0), "{gains:?}");
}

struct Shard {
    policy: Box<dyn Policy>,
    capacity: u32,
    blocks: Vec<BlockId>,
    slots: HashMap<BlockId, Slot>,
}

impl Shard {
    fn new(setup: Setup) -> Self {
        let policy = spec("race").build(setup).unwrap();
        Self { policy, capacity: setup.capacity, blocks: Vec::new(), slots: HashMap::new() }
    }

    fn hits(&mut self, access: &Access) -> bool {
        if let Some(&slot) = self.slots.get(&access.block) {
            self.policy.on_hit(slot, access);
            return true;
        }
        self.policy.on_miss(access);
        let mut slot = Slot(self.blocks.len() as u32);
        if slot.0 < self.capacity {
            self.blocks.push(access.block);
        } else {
            slot =
                self.policy.evict(Some(access), &mut |it| Some(self.blocks[it.index()])).unwrap();
            self.slots.remove(&std::mem::replace(&mut self.blocks[slot.index()], access.block));
        }
        self.slots.insert(access.block, slot);
        self.policy.on_insert(slot, access);
        false
    }
}

/// The hit ratio of `race` in percent, with extents of 16 blocks dealt over the shards.
fn sharded_percent(capacity: u64, count: u32, blocks: &[u64]) -> f64 {
    let setup = Setup::new(capacity as u32 / count).shards(count);
    let mut shards: Vec<_> = (0..count).map(|_| Shard::new(setup)).collect();
    let mut detector = Detector::new();
    let hits = blocks.iter().filter(|&&block| {
        let hint = detector.observe(BlockId(block), Origin::default());
        shards[(block / 16 % u64::from(count)) as usize].hits(&Access::new(BlockId(block), hint))
    });
    hits.count() as f64 / blocks.len() as f64 * 100.0
}

#[test]
fn race_loses_at_most_a_point_to_sharding() {
    let cases: [(_, _, &[u32]); 3] =
        [("OLTP", 2000, &[2, 8, 16]), ("P3", 262_144, &[5]), ("postmark", 230_008, &[16])];
    for (name, capacity, counts) in cases {
        let Some(blocks) = traces::blocks(name) else { return };
        let whole = percent("race", capacity, &reads(blocks.iter().copied()));
        for &shards in counts {
            let loss = whole - sharded_percent(capacity, shards, &blocks);
            assert!(loss <= 1.0, "{name} in {shards} shards: {loss}");
        }
    }
}
