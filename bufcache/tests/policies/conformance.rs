//! What every registered policy promises, at its defaults and at the ends of its parameters.

use bufcache::policy::{Parameter, PolicySpec, registry};
use rand::Rng;

use crate::driver::Driver;
use crate::support::{live_policies, mixed_blocks, percent, reads, rng, simulate};

/// The ends of a parameter's range and its words, taken from its description.
fn extremes(parameter: &Parameter) -> Vec<String> {
    let accepts = parameter.accepts();
    accepts.split(' ').map(|word| format!("{}={word}", parameter.name)).collect()
}

/// Every live policy at its defaults, and with each valid extreme of each parameter.
fn variants() -> Vec<PolicySpec> {
    let settings = registry().iter().flat_map(|info| {
        info.parameters.iter().flat_map(extremes).map(|setting| format!("{}:{setting}", info.name))
    });
    live_policies().chain(settings.filter_map(|text| text.parse().ok())).collect()
}

/// References mixed with every kind of disturbance, with the invariants checked after each step.
fn disturb(spec: &PolicySpec, seed: u64, steps: usize) -> Driver {
    let mut rng = rng(seed);
    let largest = [1, 3, 12, 50][seed as usize % 4];
    let mut driver = Driver::new(spec, rng.random_range(1..=largest));
    for block in mixed_blocks(seed, u64::from(largest) * 2, steps) {
        driver.refer(block);
        let residents = driver.residents();
        let some = residents.get(rng.random_range(0..residents.len().max(1))).copied();
        match rng.random_range(0..200) {
            0 => driver.resize(rng.random_range(1..=largest)),
            1..=2 => driver.busy.clear(),
            3 => driver.busy.extend(residents),
            4..=13 => driver.remove(some.unwrap_or(block)),
            14..=29 => driver.busy.extend(some),
            _ => {}
        }
        driver.check();
    }
    driver
}

#[test]
fn invariants_hold_through_declines_removals_and_resizes() {
    for spec in variants() {
        let seeds = if spec.to_string().contains(':') { 8 } else { 40 };
        for seed in 0..seeds {
            let mut driver = disturb(&spec, seed, 1500);
            driver.busy.clear();
            while driver.evict(None) {}
            assert_eq!(driver.residents(), [], "{} lost track of blocks", driver.name);
        }
    }
}

#[test]
fn the_same_calls_give_the_same_victims() {
    for spec in live_policies() {
        assert_eq!(disturb(&spec, 7, 3000).evicted, disturb(&spec, 7, 3000).evicted, "{spec}");
    }
}

#[test]
fn a_cache_of_one_block_hits_exactly_the_immediate_repeats() {
    let blocks = mixed_blocks(1, 6, 2000);
    let repeats = blocks.windows(2).filter(|pair| pair[0] == pair[1]).count() as u64;
    for spec in variants() {
        let report = simulate(&spec.to_string(), 1, &reads(blocks.clone()));
        assert_eq!(report.hits, repeats, "{spec}");
    }
}

#[test]
fn a_miss_costs_few_offers_when_most_frames_are_busy() {
    for spec in live_policies() {
        for busy_percent in [50, 90, 99] {
            let mut driver = Driver::new(&spec, 2000);
            driver.refer_all(mixed_blocks(2, 3000, 20_000));
            // The busy blocks are the ones that the policy likes least, which is the worst case.
            let mut twin = Driver::new(&spec, 2000);
            twin.refer_all(mixed_blocks(2, 3000, 20_000));
            twin.evicted.clear();
            while twin.evict(None) {}
            driver.busy.extend(&twin.evicted[..20 * busy_percent]);

            (driver.offers, driver.evicted) = (0, Vec::new());
            driver.refer_all(mixed_blocks(3, 3000, 20_000).iter().map(|block| block + (1 << 30)));
            let offers_a_miss = driver.offers as f64 / driver.evicted.len() as f64;
            assert!(offers_a_miss < 4.0, "{spec}, {busy_percent}% busy: {offers_a_miss} offers");
            driver.check();
        }
    }
}

#[test]
fn a_cache_with_every_frame_busy_refuses_and_then_recovers() {
    for spec in live_policies() {
        let mut driver = Driver::new(&spec, 20);
        driver.refer_all(mixed_blocks(4, 40, 500));
        let before = driver.residents();
        driver.busy.extend(&before);
        assert!((5000..5010).all(|block| !driver.refer(block)), "{spec}");
        assert_eq!(driver.residents(), before, "{spec}");

        driver.busy.remove(&before[7]);
        assert!(driver.refer(5000), "{spec}");
        assert_eq!(driver.evicted.last(), Some(&before[7]), "{spec}");
        driver.check();
    }
}

#[test]
fn a_declined_victim_leaves_once_it_is_free() {
    for spec in live_policies() {
        let mut twin = Driver::new(&spec, 50);
        twin.refer_all(0..51);
        let victim = twin.evicted[0];

        let mut driver = Driver::new(&spec, 50);
        driver.busy.insert(victim);
        driver.refer_all(0..60);
        driver.busy.clear();
        driver.refer_all(60..110);
        assert!(driver.evicted.contains(&victim), "{spec}");
    }
}

#[test]
fn a_resized_or_emptied_cache_does_about_as_well_as_a_new_one() {
    let skewed = |seed| {
        let mut rng = rng(seed);
        (0..60_000).map(move |_| (rng.random::<f64>().powi(4) * 4000.0) as u64)
    };
    let late_hits = |mut driver: Driver| {
        driver.refer_all(skewed(2));
        driver.hits = 0;
        driver.refer_all(skewed(3));
        driver.check();
        driver.hits as f64 / 600.0
    };
    for spec in live_policies() {
        let new = late_hits(Driver::new(&spec, 400));
        for earlier in [20, 400, 3000] {
            let mut driver = Driver::new(&spec, earlier);
            driver.refer_all(skewed(1));
            if earlier == 400 {
                driver.residents().into_iter().for_each(|block| driver.remove(block));
            }
            driver.resize(400);
            let used = late_hits(driver);
            // WRP favours long reuse distances, which only the larger cache could observe.
            let allowed = if spec.name() == "wrp" { 8.0 } else { 3.0 };
            assert!(used > new - allowed, "{spec} after {earlier} blocks: {used}% against {new}%");
        }
    }
}

#[test]
fn no_policy_beats_opt() {
    for seed in 0..12 {
        let trace = reads(mixed_blocks(seed, 100, 3000));
        let bound = percent("opt", 5 + seed * 6, &trace);
        for spec in live_policies() {
            assert!(percent(spec.name(), 5 + seed * 6, &trace) <= bound, "{spec}, seed {seed}");
        }
    }
}
