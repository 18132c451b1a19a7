//! What the papers report, and what is asked of `das:recent=auto`, on small traces.

use rand::Rng;

use crate::support::{percent, reads, rng, simulate};
use crate::traces;

fn assert_figures(trace: &str, capacity: u64, figures: &[(&str, &str)]) {
    let Some(events) = traces::load(trace) else { return };
    for (policy, figure) in figures {
        assert_eq!(format!("{:.1}", percent(policy, capacity, &events)), *figure, "{policy}");
    }
}

#[test]
fn dwrp_reproduces_its_papers_table_and_so_does_lru() {
    let mut rng = rng(1);
    let traces: Vec<_> =
        (0..1000).map(|_| reads((0..100).map(|_| rng.random_range(0..11)))).collect();
    for (capacity, published) in [(2, 17.9), (4, 35.5), (6, 52.6), (8, 68.7)] {
        for policy in ["dwrp", "lru"] {
            let sum: f64 = traces.iter().map(|trace| percent(policy, capacity, trace)).sum();
            let mean = sum / traces.len() as f64;
            assert!((mean - published).abs() <= 1.0, "{policy} at {capacity}: {mean}");
        }
    }
}

#[test]
fn dwrp_is_far_behind_wrp_on_cpp() {
    assert_figures("cpp", 50, &[("dwrp", "9.8"), ("wrp", "46.6")]);
}

#[test]
fn das_beats_lru_on_cpp_and_is_far_behind_it_on_sprite() {
    assert_figures("cpp", 50, &[("das", "40.4"), ("lru", "9.3")]);
    assert_figures("sprite", 350, &[("das", "27.2"), ("lru", "65.3")]);
}

#[test]
fn tuned_das_comes_within_three_points_of_lru_on_sprite() {
    let Some(sprite) = traces::load("sprite") else { return };
    for capacity in [100, 350, 600, 1000] {
        let gap = percent("das:recent=auto", capacity, &sprite) - percent("lru", capacity, &sprite);
        assert!(gap > -3.0, "{gap} at {capacity}");
    }
}

#[test]
fn tuned_das_keeps_the_gain_on_loops() {
    let cases: [(_, &[u64]); 4] = [
        ("cs", &[200, 600, 1000, 1300]),
        ("gli", &[250, 500, 1000, 1500]),
        ("ps", &[100, 350, 700, 1500]),
        ("loop", &[256, 512]),
    ];
    for (name, capacities) in cases {
        let Some(trace) = traces::load(name) else { return };
        for &capacity in capacities {
            let gap =
                percent("das:recent=auto", capacity, &trace) - percent("das", capacity, &trace);
            assert!(gap > -1.5, "{name} at {capacity}: {gap}");
        }
    }
}

#[test]
fn tuned_das_gives_up_blocks_that_were_once_hot() {
    let hot = (0..20_000).map(|time| time % 90);
    let trace = reads(hot.chain((0..60_000).map(|time| 1000 + time % 150)));
    assert!(percent("das", 100, &trace) < 26.0);
    assert!(percent("das:recent=auto", 100, &trace) > 50.0);
}

#[test]
fn ncr_classes_a_block_by_its_last_two_reuse_distances() {
    let references = |policy, blocks: Vec<u64>| {
        let parts = simulate(policy, 10, &reads(blocks)).partitions;
        parts.iter().map(|part| (part.name, part.references)).collect::<Vec<_>>()
    };
    let passes: Vec<_> = (0..100).map(|time| time % 20).collect();
    let classed = [("sequential", 20), ("looping", 60), ("other", 20)];
    assert_eq!(references("ncr", passes.clone()), classed);
    assert!(references("ncr:history=0", passes)[0].1 > 40, "evicted blocks must be forgotten");
}

#[test]
fn ncr_beats_lru_on_gli() {
    assert_figures("gli", 1000, &[("ncr", "31.3"), ("lru", "11.2")]);
}

#[test]
fn ncr_refuses_partitions_that_exceed_the_cache() {
    let error = "ncr:sequential=60%".parse::<bufcache::policy::PolicySpec>().unwrap_err();
    assert!(error.to_string().contains("more than 100%"), "{error}");
}
