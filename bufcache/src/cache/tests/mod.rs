//! The promises of [`Cache`], tested on a disk that the tests control.

mod cursors;
mod durability;
mod editing;
mod faults;
mod hints;
mod learning;
mod limits;
mod model;
mod pools;
mod readahead;
mod reading;
mod reconfiguring;
mod resizing;
mod settings;
mod simulation;
mod writing;

use std::future::Future;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use super::rig::disk::{BLOCK, Op, TestDisk};
use crate::{Builder, Cache};

/// An LRU cache that does nothing unless it is asked or out of room.
fn quiet(blocks: u64) -> Builder {
    Cache::builder()
        .capacity(blocks * BLOCK)
        .policy("lru".parse().unwrap())
        .readahead(0)
        .dirty_watermarks(99, 99, 100)
        .dirty_age(Duration::MAX)
}

/// Shrinks the reserve to eight frames, so that a test can exhaust it.
fn with_least_reserve(mut builder: Builder) -> Builder {
    builder.settings.reserve_eighth = 0;
    builder
}

fn over_disk(builder: Builder, blocks: u64) -> (Cache, Arc<TestDisk>) {
    let disk = TestDisk::new(blocks * BLOCK);
    (builder.build(Arc::clone(&disk)).unwrap(), disk)
}

fn filled(byte: u8, blocks: u64) -> Vec<u8> {
    vec![byte; (blocks * BLOCK) as usize]
}

fn read(cache: &Cache, block: u64, blocks: u64) -> Vec<u8> {
    let mut bytes = filled(0xee, blocks);
    cache.read_at(&mut bytes, block * BLOCK).unwrap();
    bytes
}

fn poll<F: Future>(future: &mut Pin<Box<F>>) -> Poll<F::Output> {
    future.as_mut().poll(&mut Context::from_waker(Waker::noop()))
}

/// Polls `future` once, which must leave it waiting.
#[track_caller]
fn start<F: Future>(future: F) -> Pin<Box<F>> {
    let mut future = Box::pin(future);
    assert!(poll(&mut future).is_pending(), "it did not wait");
    future
}

fn finish<F: Future>(future: F) -> F::Output {
    crate::signal::block_on(future, || false)
}

/// Waits for the background writer. The limit only turns a hang into a failure.
#[track_caller]
fn eventually(has_happened: impl Fn() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !has_happened() {
        assert!(Instant::now() < deadline, "gave up waiting");
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// Runs `case` for `count` seeds, or for as many as `BUFCACHE_SEEDS` says, or only for
/// `BUFCACHE_SEED`. A failure shows its seed.
fn for_each_seed(count: u64, case: impl Fn(u64)) {
    let setting = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().expect(name));
    let all = 0..setting("BUFCACHE_SEEDS").unwrap_or(count);
    for seed in setting("BUFCACHE_SEED").map_or(all, |seed| seed..seed + 1) {
        let run = std::panic::AssertUnwindSafe(|| case(seed));
        assert!(std::panic::catch_unwind(run).is_ok(), "to repeat it, set BUFCACHE_SEED={seed}");
    }
}

/// Closes the cache, and checks that nothing leaked.
fn close_and_check(cache: &Cache) {
    cache.close().unwrap();
    cache.engine().table.check();
}
