//! What the tests of policies share: running a trace, and making a random one.

use bufcache::policy::{PolicySpec, registry};
use bufcache::sim::{Event, NextUses, Outcome, Report, Simulator};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

pub fn spec(text: &str) -> PolicySpec {
    text.parse().unwrap_or_else(|error| panic!("{text}: {error}"))
}

/// Every registered policy that can run a live cache, at its defaults.
pub fn live_policies() -> impl Iterator<Item = PolicySpec> {
    registry().iter().filter(|info| !info.is_simulator_only()).map(|info| spec(info.name))
}

pub fn rng(seed: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed)
}

pub fn reads(blocks: impl IntoIterator<Item = u64>) -> Vec<Event> {
    blocks.into_iter().map(Event::read).collect()
}

fn simulator(policy: &str, capacity: u64, trace: &[Event]) -> Simulator {
    let policy = spec(policy);
    Simulator::new(&policy, capacity)
        .or_else(|_| Simulator::with_future(&policy, capacity, &NextUses::of(trace)))
        .unwrap()
}

pub fn simulate(policy: &str, capacity: u64, trace: &[Event]) -> Report {
    let mut simulator = simulator(policy, capacity, trace);
    simulator.feed(trace);
    simulator.report()
}

/// The hit ratio in percent.
pub fn percent(policy: &str, capacity: u64, trace: &[Event]) -> f64 {
    simulate(policy, capacity, trace).hit_ratio() * 100.0
}

/// The block that each reference evicts.
pub fn victims(policy: &str, capacity: u64, blocks: &[u64]) -> Vec<Option<u64>> {
    let trace = reads(blocks.iter().copied());
    let mut simulator = simulator(policy, capacity, &trace);
    let victim = |outcome| match outcome {
        Outcome::Miss { victim: Some(block), .. } => Some(block.0),
        _ => None,
    };
    trace.iter().map(|&event| victim(simulator.step(event))).collect()
}

/// Phases of loops, scans, skewed and uniform references and repeats, over about `span` blocks.
pub fn mixed_blocks(seed: u64, span: u64, len: usize) -> Vec<u64> {
    let mut rng = rng(seed);
    let mut blocks = Vec::with_capacity(len);
    let mut unseen = 1 << 20;
    while blocks.len() < len {
        let (first, width) = (rng.random_range(0..span), rng.random_range(1..=span));
        let pattern = rng.random_range(0..5);
        for step in 0..rng.random_range(1..=3 * width) {
            unseen += 1;
            blocks.push(match pattern {
                0 => first + step % width,
                1 => unseen,
                2 => (rng.random::<f64>().powi(3) * span as f64) as u64,
                3 => first + step / 3,
                _ => first + rng.random_range(0..width),
            });
        }
    }
    blocks.truncate(len);
    blocks
}
