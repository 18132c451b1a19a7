//! What `race` promises on small traces and on made-up loads.

use bufcache::policy::{BlockId, Origin};
use bufcache::sim::{Event, Operation, Report, Simulator};
use rand::Rng;

use crate::support::{percent, reads, rng, simulate, spec};
use crate::traces;

fn passes(first: u64, length: u64, count: u64) -> impl Iterator<Item = u64> {
    (0..length * count).map(move |time| first + time % length)
}

/// The report on what follows the first `warmup` blocks.
fn after_warmup(capacity: u64, warmup: u64, blocks: impl IntoIterator<Item = u64>) -> Report {
    let mut simulator = Simulator::new(&spec("race"), capacity).unwrap().warmup(warmup);
    simulator.feed(&reads(blocks));
    simulator.report()
}

#[test]
fn race_beats_lru_by_fifteen_points_on_looping_and_mixed_traces() {
    let cases: [(_, &[u64]); 6] = [
        ("cs", &[200, 600, 1000, 1300]),
        ("gli", &[250, 500, 1000, 1500, 2000]),
        ("ps", &[100, 350, 700, 1500, 2500]),
        ("multi1", &[200, 800, 1400, 2000]),
        ("multi2", &[200, 600, 1200, 2400]),
        ("multi3", &[400, 1200, 2400, 4000]),
    ];
    let mut gains = Vec::new();
    for (name, capacities) in cases {
        let Some(trace) = traces::load(name) else { return };
        let gain = |&capacity| percent("race", capacity, &trace) - percent("lru", capacity, &trace);
        gains.extend(capacities.iter().map(gain));
    }
    let mean = gains.iter().sum::<f64>() / gains.len() as f64;
    assert!(mean >= 15.0, "{mean}");
}

#[test]
fn race_stays_within_three_points_of_lru_on_sprite() {
    let Some(sprite) = traces::load("sprite") else { return };
    for capacity in [100, 350, 600, 1000] {
        let gap = percent("race", capacity, &sprite) - percent("lru", capacity, &sprite);
        assert!(gap > -3.0, "{gap} at {capacity}");
    }
}

#[test]
fn race_is_close_to_opt_on_a_loop_of_any_length() {
    for length in [510, 1000, 4000, 20_000] {
        let trace = reads(passes(0, length, 8));
        let (race, opt) = (percent("race", 500, &trace), percent("opt", 500, &trace));
        assert!(race > opt - 1.0 && race > opt * 0.8, "{length} blocks: {race} against {opt}");
    }
}

#[test]
fn a_scan_takes_no_frames_from_a_loop_or_from_popular_blocks() {
    let mut rng = rng(1);
    let turn = |time: u64| [1_000_000 + time, time % 300, 5000 + 7 * rng.random_range(0..400)];
    let report = after_warmup(800, 30_000, (0..30_000).flat_map(turn));
    assert!(report.hit_ratio() > 0.66, "{report:?}");

    let [scan, looping, other] = &report.partitions[..] else { panic!("{report:?}") };
    assert_eq!([scan.name, looping.name, other.name], ["sequential", "looping", "other"]);
    assert_eq!([scan.references, looping.references, other.references], [20_000; 3]);
    assert_eq!([scan.blocks, looping.blocks, other.blocks], [100, 300, 400]);
}

#[test]
fn the_loop_with_the_longer_period_gives_way() {
    let blocks = (0..60_000).flat_map(|time| [time % 900, 10_000 + time % 5000]);
    let report = after_warmup(1000, 40_000, blocks);
    assert!(report.hit_ratio() > 0.5, "the short loop is half of all references: {report:?}");
}

#[test]
fn a_loop_that_has_stopped_loses_its_claim() {
    let blocks = passes(0, 900, 50).chain(passes(10_000, 2000, 10));
    let report = after_warmup(1000, 900 * 50 + 2000 * 5, blocks);
    assert!(report.hit_ratio() > 0.48, "half of the new loop fits: {report:?}");
}

#[test]
fn a_scan_that_is_read_back_soon_keeps_its_blocks() {
    let blocks = (1000..50_000).flat_map(|block| [block, block - 600]);
    let report = after_warmup(1000, 10_000, blocks);
    assert!(report.hit_ratio() > 0.49, "every block is read back: {report:?}");
}

#[test]
fn a_load_that_sweeps_back_and_forth_loses_under_nine_points_to_lru() {
    for length in [800, 8000] {
        let trace = reads((0..15).flat_map(|_| (0..length).chain((0..length).rev())));
        let gap = percent("race", length / 2, &trace) - percent("lru", length / 2, &trace);
        assert!(gap > -9.0, "{gap} with {length} blocks");
    }
}

#[test]
fn a_loop_just_too_long_for_the_cache_never_falls_back_on_lru() {
    for first in [0, 1 << 20, 1 << 30, 1 << 40] {
        let report = after_warmup(4096, 4140 * 90, passes(first, 4140, 100));
        assert!(report.hit_ratio() > 0.97, "{report:?}");
    }
}

fn read_file(file: u32, blocks: u64, context: u32) -> impl Iterator<Item = Event> {
    (0..blocks).map(move |offset| {
        let block = BlockId(u64::from(file) << 32 | offset);
        Event::reference(block, Operation::Read, Origin::new(file, context))
    })
}

/// One context loops over a set of files, which is replaced now and then. After each file, another
/// context reads one of the same size that is never read again.
fn looping_program(seed: u64, largest_file: u64, contexts: [u32; 2]) -> Vec<Event> {
    let mut rng = rng(seed);
    let (mut trace, mut unique) = (Vec::new(), 1 << 20..);
    for set in 1..=6 {
        let files = 2400 / largest_file;
        let sizes: Vec<_> = (0..files).map(|_| rng.random_range(1..=largest_file)).collect();
        for _pass in 0..4 {
            for (file, &size) in (set * 10_000..).zip(&sizes) {
                trace.extend(read_file(file, size, contexts[0]));
                trace.extend(read_file(unique.next().unwrap(), size, contexts[1]));
            }
        }
    }
    trace
}

#[test]
fn call_stacks_help_on_a_program_that_loops_over_many_files() {
    for (seed, largest_file) in [(1, 2), (2, 6), (3, 30), (4, 200)] {
        for capacity in [300, 700, 1400] {
            let hits = |contexts| {
                simulate("race", capacity, &looping_program(seed, largest_file, contexts)).hits
            };
            let (stacks, process, nothing) = (hits([1, 2]), hits([1, 1]), hits([0, 0]));
            assert!(stacks > process.max(nothing), "files up to {largest_file}, cache {capacity}");
        }
    }
}
