//! Bad blocks, and callers that misbehave.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc;
use std::task::Wake;

use parking_lot::Mutex;

use super::*;

#[test]
fn bad_blocks_keep_no_neighbour_dirty_and_are_named() {
    let (cache, disk) = over_disk(quiet(1000), 600);
    cache.write_at(&filled(1, 600), 0).unwrap();
    let bad = [0, 100, 101, 255, 599];
    bad.iter().for_each(|&block| disk.fail_block(Op::Write, block));
    let error = cache.flush().unwrap_err().to_string();

    assert_eq!(cache.stats().dirty_blocks, 5);
    let is_saved =
        |&block: &u64| disk.durable()[(block * BLOCK) as usize..][..4096] == filled(1, 1);
    assert!((0..600).filter(|block| !is_saved(block)).eq(bad));
    let ranges = "bytes 0-4095, 409600-417791, 1044480-1048575, 2453504-2457599";
    assert!(error.contains(ranges), "{error}");
    disk.heal();
    close_and_check(&cache);
}

#[test]
fn a_long_bad_stretch_hides_no_healthy_block() {
    let (cache, disk) = over_disk(quiet(5000), 4000);
    cache.write_at(&filled(1, 4000), 0).unwrap();
    (0..1500).for_each(|block| disk.fail_block(Op::Write, block));
    assert!(cache.flush().is_err());
    assert_eq!(cache.stats().dirty_blocks, 1500);
}

#[test]
fn the_background_writer_too_gets_past_a_bad_block() {
    let (cache, disk) = over_disk(quiet(1000).dirty_age(Duration::ZERO), 256);
    disk.fail_block(Op::Write, 77);
    disk.hold(Op::Write);
    cache.write_at(&filled(1, 256), 0).unwrap();
    disk.release();
    eventually(|| cache.stats().dirty_blocks == 1);
}

#[test]
fn a_disk_that_fails_everything_is_not_tried_block_by_block() {
    let (cache, disk) = over_disk(quiet(20_000), 16_384);
    cache.write_at(&filled(1, 16_384), 0).unwrap();
    disk.fail(Op::Write);
    assert!(cache.flush().is_err());
    assert!(disk.log(Op::Write).len() < 10_000);
    disk.heal();
}

#[test]
fn a_disk_that_is_slow_to_fail_is_not_waited_for_again_and_again() {
    let (cache, disk) = over_disk(quiet(300), 256);
    cache.write_at(&filled(1, 256), 0).unwrap();
    disk.fail_block(Op::Write, 0);
    disk.hold(Op::Write);
    let cache = cache.to_async();
    let flush = start(cache.flush());
    for _ in 0..2 {
        crate::clock::skip_to(crate::clock::now() + Duration::from_secs(60));
        disk.step();
    }
    let still_held = disk.held();
    disk.release();
    assert!(finish(flush).is_err());
    assert_eq!((still_held, cache.stats().dirty_blocks), (0, 128));
}

#[test]
fn a_panic_in_an_update_leaves_the_block_as_it_was() {
    let (cache, disk) = over_disk(quiet(8), 3);
    cache.write_at(&filled(1, 1), BLOCK).unwrap();
    let pinned = cache.read_block(2).unwrap();
    let expected = read(&cache, 0, 3);
    for block in 0..3 {
        let half_done = |bytes: &mut [u8]| {
            bytes[..100].fill(9);
            panic!("the edit fails");
        };
        assert!(catch_unwind(AssertUnwindSafe(|| cache.update_block(block, half_done))).is_err());
    }
    drop(pinned);
    assert!(read(&cache, 0, 3) == expected);
    close_and_check(&cache);
    assert!(*disk.durable() == expected);
}

/// A task that is run on the spot by whoever wakes it.
struct Inline(Mutex<Option<Pin<Box<dyn Future<Output = ()> + Send>>>>);

impl Wake for Inline {
    fn wake(self: Arc<Self>) {
        let (waker, mut task) = (Waker::from(Arc::clone(&self)), self.0.lock().take());
        if let Some(future) = &mut task
            && future.as_mut().poll(&mut Context::from_waker(&waker)).is_pending()
        {
            *self.0.lock() = task;
        }
    }
}

#[test]
fn the_last_handle_can_be_dropped_inside_a_completion() {
    let (cache, disk) = over_disk(quiet(8), 3);
    cache.write_at(&filled(1, 1), 0).unwrap();
    disk.hold(Op::Read);
    let cache = crate::AsyncCache::from(cache);
    let task = async move {
        // A second read is still in flight when the first one ends.
        drop(start(cache.read_block(1)));
        drop(start(cache.read_block(2)));
        drop(cache.read_block(1).await);
    };
    Arc::new(Inline(Mutex::new(Some(Box::pin(task))))).wake();

    let (its_disk, (done, has_ended)) = (Arc::clone(&disk), mpsc::channel());
    std::thread::spawn(move || {
        its_disk.release();
        done.send(())
    });
    has_ended.recv_timeout(Duration::from_secs(20)).expect("the completion waits for itself");
    eventually(|| Arc::strong_count(&disk) == 1);
    assert!(disk.durable().starts_with(&filled(1, 1)));
}
