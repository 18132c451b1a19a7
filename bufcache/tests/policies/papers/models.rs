//! Slow policies that scan every block, as their papers do.

use std::cmp::Reverse;
use std::collections::HashMap;

use crate::support::{mixed_blocks, victims};

/// Checks that `policy` evicts what a new `model` of each size does, reference by reference.
fn assert_matches<M: FnMut(u64, u64) -> Option<u64>>(policy: &str, model: impl Fn(usize) -> M) {
    for seed in 0..70 {
        let capacity = [1, 2, 3, 7, 16, 45, 130][seed as usize % 7];
        let blocks = mixed_blocks(seed, capacity * (1 + seed % 4), 3000);
        let mut refer = model(capacity as usize);
        for ((now, &block), ours) in (1..).zip(&blocks).zip(victims(policy, capacity, &blocks)) {
            assert_eq!(ours, refer(now, block), "{policy}, seed {seed}, reference {now}");
        }
    }
}

#[derive(Clone, Copy)]
struct Weighted {
    block: u64,
    last: u64,
    count: u32,
    distance: f64,
}

fn weighted(
    capacity: usize,
    distance: fn(f64, f64) -> f64,
    weight: fn(f64, f64, f64) -> f64,
) -> impl FnMut(u64, u64) -> Option<u64> {
    let mut cache: Vec<Weighted> = Vec::new();
    move |now, block| {
        if let Some(hit) = cache.iter_mut().find(|it| it.block == block) {
            hit.distance = distance(hit.distance, (now - hit.last) as f64);
            (hit.count, hit.last) = (hit.count + 1, now);
            return None;
        }
        let rank = |it: &Weighted| {
            let weight = weight((now - it.last) as f64, it.count.into(), it.distance);
            (weight.to_bits(), Reverse(it.count), Reverse(it.last))
        };
        let victim = (0..cache.len()).max_by_key(|&at| rank(&cache[at]));
        let victim = victim.filter(|_| cache.len() == capacity).map(|at| cache.remove(at).block);
        cache.push(Weighted { block, last: now, count: 1, distance: 1.0 });
        victim
    }
}

#[test]
fn dwrp_matches_a_scan_for_the_largest_weight() {
    assert_matches("dwrp", |capacity| {
        weighted(capacity, |d, age| (d + age) / 2.0, |age, count, d| age * d / count)
    });
}

#[test]
fn wrp_matches_a_scan_for_the_largest_weight() {
    assert_matches("wrp", |capacity| {
        weighted(capacity, |_, age| age, |age, count, d| age / (count * d))
    });
}

/// The block, the time of its last reference, and its count.
type Counted = (u64, u64, u64);

/// The bottom of `recent` is first.
fn das(capacity: usize, percent: usize) -> impl FnMut(u64, u64) -> Option<u64> {
    let recent_size = (capacity * percent / 100).max(1);
    let (mut recent, mut frequent): (Vec<Counted>, Vec<Counted>) = Default::default();
    move |now, block| {
        let has_room = frequent.len() < capacity - recent_size;
        let mut victim = None;
        if let Some(hit) = frequent.iter_mut().find(|it| it.0 == block) {
            *hit = (block, now, hit.2 + 1);
        } else if let Some(at) = recent.iter().position(|it| it.0 == block) {
            let hit = (block, now, recent.remove(at).2 + 1);
            match frequent.iter_mut().min_by_key(|it| (it.2, it.1)) {
                _ if has_room => frequent.push(hit),
                Some(least) if hit.2 > least.2 => recent.push(std::mem::replace(least, hit)),
                _ => recent.push(hit),
            }
        } else {
            match (recent.len() == recent_size).then(|| recent.remove(0)) {
                Some(bottom) if has_room => frequent.push(bottom),
                bottom => victim = bottom.map(|it| it.0),
            }
            recent.push((block, now, 1));
        }
        victim
    }
}

#[test]
fn das_matches_two_plain_lists() {
    assert_matches("das", |capacity| das(capacity, 10));
    assert_matches("das:recent=60%", |capacity| das(capacity, 60));
}

#[derive(Clone, Copy, Default)]
struct Seen {
    last: u64,
    distance: Option<u64>,
    references: u64,
    /// Sequential, looping or other.
    partition: usize,
}

/// With unbounded history.
fn ncr(capacity: usize, by_frequency: bool) -> impl FnMut(u64, u64) -> Option<u64> {
    let (sequential, looping) = (capacity as i64 / 10, capacity as i64 * 45 / 100);
    let sizes = [sequential, looping, capacity as i64 - sequential - looping];
    let (mut seen, mut cache) = (HashMap::<u64, Seen>::new(), Vec::new());
    move |now, block| {
        let before = seen.get(&block).copied();
        let distance = before.map(|it| now - it.last);
        let partition = match (before.and_then(|it| it.distance), distance) {
            (_, None) => 0,
            (Some(a), Some(b)) if a.abs_diff(b) * 10 <= a.max(b) => 1,
            _ => 2,
        };
        let references = before.map_or(1, |it| it.references + 1);
        seen.insert(block, Seen { last: now, distance, references, partition });
        if cache.contains(&block) {
            return None;
        }

        let members =
            |part| cache.iter().copied().filter(|it| seen[it].partition == part).collect();
        let parts: [Vec<u64>; 3] = [0, 1, 2].map(members);
        let excess = |part: usize| parts[part].len() as i64 - sizes[part];
        let donors = (0..3).filter(|&part| !parts[part].is_empty() && cache.len() == capacity);
        let donor =
            donors.max_by_key(|&part| (excess(part) + i64::from(part == partition), Reverse(part)));
        let rank = |it: &u64| (seen[it].references * u64::from(by_frequency), seen[it].last);
        let victim = donor.and_then(|part| parts[part].iter().copied().min_by_key(rank));
        cache.retain(|&it| Some(it) != victim);
        cache.push(block);
        victim
    }
}

#[test]
fn ncr_matches_a_scan_of_the_needed_partition() {
    assert_matches("ncr:history=10000", |capacity| ncr(capacity, true));
    assert_matches("ncr:history=10000:victim=lru", |capacity| ncr(capacity, false));
}

/// MF-LRU may approximate, so the model follows our victims and counts those that it would not pick.
#[test]
fn mf_lru_nearly_always_evicts_the_least_value() {
    for (p, lambda, k) in [(2.0_f64, 0.5, 5.0), (3.0, 0.01, 2000.0), (2.0, 0.0, 5.0)] {
        let f = |age: f64| p.powf(-lambda * age);
        let g = |age: f64| p.powf(-k * lambda / age);
        let (mut evictions, mut wrong) = (0, 0);
        for seed in 0..20 {
            let capacity = [2, 7, 16, 45][seed as usize % 4];
            let blocks = mixed_blocks(seed, capacity * 3, 2000);
            let ours = victims(&format!("mf-lru:p={p}:lambda={lambda}:k={k}"), capacity, &blocks);
            let mut cache: HashMap<u64, (f64, f64, f64)> = HashMap::new();
            for ((now, block), victim) in (1..).map(f64::from).zip(blocks).zip(ours) {
                let value = |&(last, rf, rff): &_| rf * f(now - last) - g(now - last) * rff;
                if let Some(victim) = victim {
                    let evicted = value(&cache.remove(&victim).unwrap());
                    evictions += 1;
                    wrong += u32::from(cache.values().any(|it| value(it) < evicted - 1e-9));
                }
                let hit = |(last, rf, rff): (f64, f64, f64)| {
                    let rf = 1.0 + rf * f(now - last);
                    (now, rf, rf - g(now - last) * rff)
                };
                cache.insert(block, cache.get(&block).copied().map_or((now, 1.0, 1.0), hit));
            }
        }
        assert!(wrong * 20 < evictions, "lambda={lambda}: {wrong} of {evictions} victims");
    }
}
