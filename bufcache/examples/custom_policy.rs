//! Plugs a policy from outside the crate into the simulator and into a live cache.
//!
//! The policy is LIP (Qureshi et al., ISCA 2007): LRU, except that a new block starts as the next
//! victim and must be hit to stay. So part of a loop that is longer than the cache survives.

use std::collections::{BTreeMap, HashMap};
use std::error::Error;

use bufcache::Cache;
use bufcache::blockdev::MemoryDevice;
use bufcache::policy::{Access, Claim, Policy, PolicySpec, Slot};
use bufcache::sim::{Event, Simulator};

const BLOCK_SIZE: u64 = 4096;
const CACHE_BLOCKS: u64 = 1000;
const LOOP_BLOCKS: u64 = 1500;

#[derive(Default)]
struct Lip {
    /// The lowest rank is the next victim. Hits rank above zero, and new blocks below.
    by_rank: BTreeMap<i64, Slot>,
    ranks: HashMap<Slot, i64>,
    now: i64,
}

impl Policy for Lip {
    fn on_hit(&mut self, slot: Slot, _: &Access) {
        self.on_remove(slot);
        self.now += 1;
        self.by_rank.insert(self.now, slot);
        self.ranks.insert(slot, self.now);
    }

    fn evict(&mut self, _: Option<&Access>, claim: &mut Claim<'_>) -> Option<Slot> {
        // The cache declines a block that is in use, and we go on to the next.
        let victim = self.by_rank.values().copied().find(|&slot| claim(slot).is_some())?;
        self.on_remove(victim);
        Some(victim)
    }

    fn on_insert(&mut self, slot: Slot, _: &Access) {
        self.now += 1;
        self.by_rank.insert(-self.now, slot);
        self.ranks.insert(slot, -self.now);
    }

    fn on_remove(&mut self, slot: Slot) {
        if let Some(rank) = self.ranks.remove(&slot) {
            self.by_rank.remove(&rank);
        }
    }

    fn resize(&mut self, _capacity: u32) {}
}

fn main() -> Result<(), Box<dyn Error>> {
    let blocks = || (0..10 * LOOP_BLOCKS).map(|time| time % LOOP_BLOCKS);
    let trace: Vec<Event> = blocks().map(Event::read).collect();
    let lip = PolicySpec::custom("lip", |_setup| Box::new(Lip::default()));

    for policy in ["lru".parse()?, lip] {
        let mut simulator = Simulator::new(&policy, CACHE_BLOCKS)?;
        simulator.feed(&trace);

        let cache = Cache::builder()
            .capacity(CACHE_BLOCKS * BLOCK_SIZE)
            .readahead(0)
            .policy(policy.clone())
            .build(MemoryDevice::new(LOOP_BLOCKS * BLOCK_SIZE))?;
        for block in blocks() {
            cache.read_block(block)?;
        }

        let (simulated, live) = (simulator.report().hits, cache.stats().hits);
        println!("{policy}: {simulated} hits in the simulator, {live} in the live cache");
    }
    Ok(())
}
