use std::collections::{HashMap, HashSet};
use std::path::Path;

use super::pattern::Access;
use super::workload::Workload;

fn references(text: &str) -> Vec<Access> {
    Workload::parse(text).unwrap().collect()
}

fn blocks(text: &str) -> Vec<u64> {
    references(text).iter().map(|reference| reference.block).collect()
}

/// How often each block is referred to, most often first.
fn popularity(text: &str) -> Vec<f64> {
    let mut counts = HashMap::<u64, f64>::new();
    blocks(text).into_iter().for_each(|block| *counts.entry(block).or_default() += 1.0);
    let mut counts: Vec<_> = counts.into_values().collect();
    counts.sort_by(|a, b| b.total_cmp(a));
    counts
}

#[test]
fn loops_repeat_and_scans_do_not() {
    assert_eq!(blocks("loop:blocks=3:passes=2"), [0, 1, 2, 0, 1, 2]);
    assert_eq!(blocks("loop:blocks=3:refs=4"), [0, 1, 2, 0]);
    assert_eq!(blocks("scan:refs=4"), [0, 1, 2, 3]);
}

#[test]
fn only_the_seed_changes_the_blocks() {
    for name in ["uniform", "zipf", "two-pools", "clusters"] {
        let with = |more: &str| blocks(&format!("{name}:refs=200{more}"));
        assert_eq!(with(":seed=7"), with(":seed=7:writes=30%"), "{name}");
        assert_ne!(with(":seed=7"), with(":seed=8"), "{name}");
    }
}

#[test]
fn every_generator_stays_within_its_blocks() {
    for name in ["uniform", "zipf", "zipf:theta=0", "zipf:theta=1", "loop", "two-pools", "clusters"]
    {
        for limit in [2, 7, 1 << 32] {
            let blocks = blocks(&format!("{name}:blocks={limit}:refs=3000"));
            assert_eq!(blocks.len(), 3000);
            assert!(blocks.iter().all(|&block| block < limit), "{name}");
        }
    }
    assert_eq!(blocks("zipf:blocks=1:refs=2"), [0, 0]);
}

#[test]
fn uniform_favours_no_block() {
    let counts = popularity("uniform:blocks=10:refs=50000");
    assert!(counts[0] < 5300.0 && counts[9] > 4700.0, "{counts:?}");
}

#[test]
fn zipf_popularity_falls_with_rank_to_the_power_theta() {
    let counts = popularity("zipf:blocks=100:refs=100000:theta=1.5");
    assert!((counts[0] / counts[3] - 8.0).abs() < 0.5, "{counts:?}");
    assert_eq!(counts.len(), 100);
}

#[test]
fn the_hot_pool_gets_its_share() {
    let blocks = blocks("two-pools:blocks=1000:refs=20000:hot=10%:share=80%");
    let hot = blocks.iter().filter(|&&block| block < 100).count();
    assert!(hot.abs_diff(16_000) < 300, "{hot}");
}

#[test]
fn clusters_reuse_recent_blocks_and_move_on() {
    let blocks = blocks("clusters:blocks=1G:refs=20000:span=20:reuse=75%");
    let reused = blocks.windows(161).filter(|window| window[..160].contains(&window[160])).count();
    assert!(reused.abs_diff(14_880) < 300, "{reused}");
    let start: HashSet<_> = blocks[..100].iter().collect();
    assert!(!blocks[19_000..].iter().any(|block| start.contains(block)));
}

#[test]
fn writes_get_their_share() {
    let writes = references("scan:writes=25%").iter().filter(|one| one.is_write).count();
    assert!(writes.abs_diff(2500) < 150, "{writes}");
}

#[test]
fn commas_interleave_and_pluses_follow() {
    let all = references("scan:blocks=3000,scan:blocks=1000+scan:blocks=5:file=1");
    let of = |n| all.iter().filter(move |one| one.generator == n);
    assert!(of(1).map(|one| one.block).eq(0..3000) && of(2).map(|one| one.block).eq(0..1000));
    let early = all[..2000].iter().filter(|one| one.file == 2).count();
    assert!(early.abs_diff(500) < 60, "{early}");
    assert!(all[4000..].iter().map(|one| (one.generator, one.file)).eq([(3, 1); 5]));
}

#[test]
fn mistakes_are_named() {
    for (text, expected) in [
        ("zipff", "did you mean zipf?"),
        ("", "the generators are uniform, zipf"),
        ("loop+", "no generator \"\""),
        ("zipf:thetta=1", "did you mean theta?"),
        ("zipf:blocks=5,refs=9", "joined by ':'"),
        ("zipf:theta=nan", "from 0 to 10"),
        ("loop:1000", "expected key=value"),
        ("loop:blocks=0", "from 1 to 4,294,967,296"),
        ("loop:blocks=1:blocks=2", "given twice"),
        ("loop:blocks=4G:passes=1G", "more than 68,719,476,736 references"),
        ("loop:passes=2:refs=9", "not both"),
        ("scan:blocks=5:refs=9", "each block once"),
        ("uniform:writes=30", "from 0% to 100%"),
        ("two-pools:blocks=1", "at least 2"),
        (&"scan+".repeat(1000), "at most 1000"),
    ] {
        let problem = Workload::parse(text).unwrap_err();
        assert!(problem.contains(expected), "{text}: {problem}");
    }
}

#[test]
fn paths_are_not_generators() {
    for path in ["loop", "loop.trace", "./gen:loop", "traces/zipf:1"] {
        assert!(Workload::named_by(Path::new(path)).unwrap().is_none(), "{path}");
    }
    for text in ["gen:loop", "loop:blocks=5"] {
        assert!(Workload::named_by(Path::new(text)).unwrap().is_some(), "{text}");
    }
}
