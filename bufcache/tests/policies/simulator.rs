//! What the simulator counts.

use std::time::Duration;

use bufcache::policy::{BlockId, Origin, PolicySpec, Setup, registry};
use bufcache::sim::{Error, Event, NextUses, Operation, Outcome, Simulator, Timing};

use crate::support::{live_policies, mixed_blocks, reads, simulate, spec};

fn discard(first: u64, count: u64) -> Event {
    Event::Discard { first: BlockId(first), count }
}

#[test]
fn only_a_write_of_a_whole_block_reads_nothing() {
    let partial = Event::reference(BlockId(3), Operation::PartialWrite, Origin::default());
    let report = simulate("lru", 8, &[Event::read(1), Event::write(2), partial, Event::read(2)]);
    assert_eq!((report.hits, report.writes, report.disk_reads), (1, 2, 2));
}

#[test]
fn a_dirty_block_is_written_back_once_by_its_eviction_or_a_flush() {
    let mut cache = Simulator::new(&spec("lru"), 2).unwrap();
    cache.feed(&[Event::write(1), Event::write(1), Event::write(2)]);
    let eviction = cache.step(Event::read(3));
    assert!(matches!(eviction, Outcome::Miss { victim: Some(BlockId(1)), wrote_back: true, .. }));
    assert!(matches!(cache.step(Event::Flush), Outcome::Flushed { blocks: 1, .. }));
    assert_eq!(cache.step(Event::read(2)), Outcome::Hit);

    cache.feed(&[Event::write(4), Event::read(5)]);
    let report = cache.report();
    assert_eq!((report.write_backs, report.dirty_blocks), (2, 1));
}

#[test]
fn a_discard_of_any_length_frees_its_blocks_and_writes_nothing() {
    for (count, dropped) in [(0, 0), (2, 2), (5, 5), (1 << 40, 6), (u64::MAX, 7)] {
        let mut cache = Simulator::new(&spec("lirs"), 10).unwrap();
        cache.feed(&(0..9).chain([u64::MAX]).map(Event::write).collect::<Vec<_>>());
        let outcome = cache.step(discard(3, count));
        assert!(matches!(outcome, Outcome::Discarded { blocks, .. } if blocks == dropped));
        assert!(matches!(cache.step(discard(3, count)), Outcome::Discarded { blocks: 0, .. }));

        cache.feed(&reads(100..100 + dropped));
        let report = cache.report();
        assert_eq!((report.write_backs, report.dirty_blocks), (0, 10 - dropped));
    }
}

#[test]
fn opt_does_not_keep_a_block_that_is_discarded_before_its_next_use() {
    let mut trace = reads([1, 2, 3]);
    trace.extend([discard(1, 1), Event::read(1), Event::read(2)]);
    let future = NextUses::of(&trace);
    assert_eq!((future.references(), future.distinct_blocks()), (5, 3));
    assert_eq!(simulate("opt", 2, &trace).hits, 1);
}

#[test]
fn a_warmup_fills_the_cache_and_is_not_counted() {
    let mut trace = reads(mixed_blocks(1, 100, 3000));
    trace.insert(10, Event::Flush);
    let (all, start) = (simulate("ncr", 40, &trace), simulate("ncr", 40, &trace[..1001]));
    for batch in [1, 7, 1001, 5000] {
        let mut cache = Simulator::new(&spec("ncr"), 40).unwrap().warmup(1000);
        trace.chunks(batch).for_each(|events| cache.feed(events));
        let report = cache.report();
        assert_eq!((report.references, report.hits), (2000, all.hits - start.hits));
        assert_eq!(report.partitions.iter().map(|part| part.references).sum::<u64>(), 2000);
    }
}

#[test]
fn a_warmup_longer_than_the_trace_leaves_ratios_of_zero() {
    let mut cache = Simulator::new(&spec("lru"), 4).unwrap().warmup(100);
    cache.feed(&reads([1, 1, 1]));
    let (report, timing) = (cache.report(), Timing::from_nanos(1.0, 2.0));
    assert_eq!(report.references, 0);
    assert_eq!(
        [report.hit_ratio(), report.gain(timing), report.mean_access_nanos(timing)],
        [0.0; 3]
    );
}

#[test]
fn access_time_and_gain_match_the_ncr_papers_example() {
    let report = simulate("lru", 6, &reads((0..27).map(|time| time % 6)));
    let timing = Timing::new(Duration::from_nanos(15), Duration::from_nanos(100));
    assert_eq!((report.misses(), report.access_nanos(timing)), (6, 1005.0));
    assert_eq!(format!("{:.1}", report.gain(timing) * 100.0), "62.8");
}

#[test]
fn any_capacity_above_the_footprint_misses_each_block_once() {
    let trace = reads((0..30_000).map(|time| (time % 10_000) << 40));
    for info in registry() {
        for capacity in [10_000, 1 << 31, u64::MAX] {
            assert_eq!(simulate(info.name, capacity, &trace).misses(), 10_000, "{}", info.name);
        }
    }
}

#[test]
fn a_simulation_that_cannot_start_says_why() {
    assert!(matches!(Simulator::new(&spec("lru"), 0), Err(Error::NoCapacity)));
    assert!(matches!(Simulator::new(&spec("opt"), 5), Err(Error::NeedsFuture(_))));
}

#[test]
fn a_policy_plugged_in_from_outside_runs_like_a_built_in_one() {
    let trace = reads(mixed_blocks(5, 100, 3000));
    for inner in live_policies() {
        let expected = simulate(inner.name(), 30, &trace);
        let outside = PolicySpec::custom("mine", move |setup: Setup| inner.build(setup).unwrap());
        let mut cache = Simulator::new(&outside.with_hints(), 30).unwrap();
        cache.feed(&trace);
        assert_eq!(cache.report(), expected);
    }
}
