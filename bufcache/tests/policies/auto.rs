//! What `auto` promises. Its memory is held in `memory`, and its sharding in `live`.

use bufcache::policy::BlockId;
use bufcache::sim::Event;
use rand::Rng;

use crate::driver::Driver;
use crate::support::{live_policies, percent, reads, rng, simulate, spec};
use crate::traces::{self, Row};

#[test]
fn auto_is_ahead_of_the_best_on_average_and_never_one_point_under_lru() {
    let Some(rows) = traces::reference() else { return };
    let mut gaps = Vec::new();
    for rows in rows.chunk_by(|a, b| a.trace == b.trace) {
        let name = rows[0].trace.as_str();
        let trace = traces::load(name).unwrap();
        for lru in rows.iter().filter(|row| row.policy == "lru") {
            let auto = percent("auto", lru.capacity, &trace);
            assert!(auto >= lru.percent() - 1.0, "{name} at {}: {auto}", lru.capacity);
            if !["loop", "scan", "zigzag", "backf"].contains(&name) {
                let rivals =
                    rows.iter().filter(|row| row.capacity == lru.capacity && row.policy != "opt");
                gaps.push(rivals.map(Row::percent).fold(0.0, f64::max) - auto);
            }
        }
    }
    assert_eq!(gaps.len(), 55);
    let mean = gaps.iter().sum::<f64>() / 55.0;
    assert!(mean <= -0.1, "{mean} points behind");
}

#[test]
fn auto_is_never_one_point_under_lru_in_a_cache_that_fills_only_a_few_times() {
    let Some(trace) = traces::load("cloudPhysicsIO") else { return };
    for share in [20, 30, 45, 50, 55, 60, 70, 85] {
        let capacity = 269_210 * share / 100;
        let gain = percent("auto", capacity, &trace) - percent("lru", capacity, &trace);
        println!("{gain:+.2} at {share}%");
        assert!(gain >= -1.0, "{gain} at {share}%");
    }
}

#[test]
fn auto_is_never_one_point_under_lru_on_recorded_databases_and_file_systems() {
    for (name, footprint) in [("postgres", 29_595), ("sqlite", 19_940), ("ext4", 125_684)] {
        let trace = reads(traces::recorded(name));
        let gains = [1, 5, 15, 40].map(|share| {
            let capacity = footprint * share / 100;
            percent("auto", capacity, &trace) - percent("lru", capacity, &trace)
        });
        assert!(gains.iter().all(|&gain| gain >= -1.0), "{name}: {gains:?}");
        assert!(gains.iter().sum::<f64>() > 0.0, "{name}: {gains:?}");
    }
}

/// A loop of 1.5 times `capacity`, then a working set that drifts, then steady popularity.
fn phases(capacity: u64) -> Vec<Event> {
    let (mut rng, length, scale) = (rng(capacity), 30 * capacity, capacity as f64);
    let mut blocks: Vec<_> = (0..length).map(|time| time % (capacity * 3 / 2)).collect();
    blocks.extend((0..length).map(|time| {
        let lag = -rng.random::<f64>().ln() * scale / 4.0;
        7 * ((1 << 24) + time / 3 - lag as u64)
    }));
    blocks.extend((0..length).map(|_| {
        let rank = rng.random::<f64>().powi(4) * scale * 20.0;
        (1 << 32) + 7 * rank as u64
    }));
    reads(blocks)
}

#[test]
fn auto_beats_all_but_race_when_loops_give_way_to_recency_and_then_frequency() {
    for capacity in [500, 5000] {
        let trace = phases(capacity);
        let auto = percent("auto", capacity, &trace);
        for rival in live_policies().filter(|rival| rival.name() != "auto") {
            let theirs = percent(rival.name(), capacity, &trace);
            let allowed = if rival.name() == "race" { 1.0 } else { 0.0 };
            assert!(auto > theirs - allowed, "at {capacity}: {auto}, and {rival} {theirs}");
        }
    }
}

#[test]
fn a_run_that_is_soon_read_back_is_kept_until_then() {
    let trace = reads((10_000..60_000).flat_map(|block| [block, block - 2000]));
    assert!(percent("auto", 5000, &trace) > percent("lru", 5000, &trace) - 0.1);
}

#[test]
fn a_loop_on_another_disk_takes_over_within_about_two_passes() {
    for capacity in [1000, 20_000] {
        let length = capacity * 9 / 10;
        let turn = |turn: u64| (0..10 * length).map(move |time| (turn % 2) << 48 | (time % length));
        let misses = simulate("auto", capacity, &reads((0..6).flat_map(turn))).misses();
        assert!(misses <= 6 * 2 * length, "{misses} misses at {capacity}");
    }
}

#[test]
fn sweeps_back_and_forth_cost_nothing_against_lru() {
    for length in [300, 3000, 30_000] {
        let trace = reads((0..4).flat_map(|_| (0..length).chain((0..length).rev())));
        let gain = percent("auto", length / 2, &trace) - percent("lru", length / 2, &trace);
        assert!(gain > -1.0, "{gain} with {length} blocks");
    }
}

#[test]
fn blocks_that_are_discarded_and_used_again_do_not_turn_auto_from_a_loop() {
    let turn = |time: u64| {
        let scratch = 1_000_000 + time % 640;
        let discard = Event::Discard { first: BlockId(scratch), count: 1 };
        [Event::read(time % 12_000), Event::read(scratch), discard]
    };
    let trace: Vec<_> = (0..120_000).flat_map(turn).collect();
    let hits = simulate("auto", 8000, &trace).hits;
    assert!(hits > 8 * 7000, "{hits} hits in ten passes");
}

#[test]
fn a_loop_takes_over_a_cache_that_is_full_of_popular_blocks() {
    let mut rng = rng(3);
    let popular = (0..200_000).map(|_| (1 << 20) + (rng.random::<f64>().powi(4) * 1e5) as u64);
    let mut driver = Driver::new(&spec("auto"), 8000);
    driver.refer_all(popular.chain((0..48_000).map(|time| time % 12_000)));
    driver.hits = 0;
    driver.refer_all(0..12_000);
    assert!(driver.hits >= 7200, "{} hits in the fifth pass", driver.hits);
}

#[test]
fn auto_finds_a_loop_again_after_a_resize() {
    let mut driver = Driver::new(&spec("auto"), 20_000);
    driver.refer_all((0..24_000).map(|time| time % 12_000));
    driver.resize(8000);
    driver.refer_all((0..24_000).map(|time| time % 12_000));
    driver.hits = 0;
    driver.refer_all(0..12_000);
    assert!(driver.hits >= 7200, "{} hits", driver.hits);
    driver.check();
}
