//! Write guards, owned pins, and a storage engine's hooks.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};

use parking_lot::Mutex;

use super::*;
use crate::{DiskOptions, Error, Hooks};

/// A log that says how far it was flushed before each write, and a checksum in each last byte.
#[derive(Clone, Default)]
struct Engine(Arc<Mutex<Log>>);

#[derive(Default)]
struct Log {
    durable: u64,
    is_failing: bool,
    sealed: Vec<(u64, u64)>,
}

fn sum(number: u64, block: &[u8]) -> u8 {
    block[..block.len() - 1].iter().fold(number as u8, |sum, &byte| sum.wrapping_add(byte))
}

impl Hooks for Engine {
    fn flush_log(&self, lsn: u64) -> io::Result<()> {
        let mut log = self.0.lock();
        if log.is_failing {
            return Err(io::Error::other("the log's disk is full"));
        }
        log.durable = log.durable.max(lsn);
        Ok(())
    }

    fn seal(&self, number: u64, block: &mut [u8]) {
        let log = &mut *self.0.lock();
        log.sealed.push((number, log.durable));
        block[block.len() - 1] = sum(number, block);
    }

    fn verify(&self, number: u64, block: &[u8]) -> io::Result<()> {
        let is_sound = block.last() == Some(&sum(number, block));
        is_sound.then_some(()).ok_or(io::ErrorKind::InvalidData.into())
    }
}

fn hooked(blocks: u64) -> (Cache, Arc<TestDisk>, Engine) {
    let engine = Engine::default();
    let (cache, disk) =
        over_disk(quiet(blocks).disk_options(DiskOptions::new().hooks(engine.clone())), 32);
    (cache, disk, engine)
}

fn log_change(cache: &Cache, number: u64, lsn: u64) {
    let mut block = cache.new_block(number).unwrap();
    block[0] = lsn as u8;
    block.set_lsn(lsn);
}

#[test]
fn a_block_that_was_not_changed_stays_clean() {
    let (cache, disk) = over_disk(quiet(8), 8);
    let pin = cache.read_block(1).unwrap();
    drop(cache.write_block(0).unwrap());
    cache.write_block(1).unwrap().copy_from_slice(&pin);
    cache.update_block(2, |_| ()).unwrap();
    cache.write_block(3).unwrap()[0] = 0;
    // A change that was there before the guard is not forgotten.
    drop(cache.write_block(3).unwrap());
    drop(pin);

    assert_eq!(read(&cache, 0, 3), TestDisk::original_blocks(0, 3));
    close_and_check(&cache);
    assert_eq!(disk.log(Op::Write), [(3, 1)]);
}

#[test]
fn blocks_that_lie_side_by_side_come_as_one_slice() {
    let cache = quiet(8).build(TestDisk::new(4 * BLOCK + 100)).unwrap();
    cache.prefetch(0, cache.size()).unwrap();
    let blocks = [0, 1, 3, 4, 2].map(|number| cache.read_block(number).unwrap());
    let expected = [0..2 * BLOCK, 3 * BLOCK..cache.size(), 2 * BLOCK..3 * BLOCK];
    assert!(crate::Block::slices(&blocks, 0..usize::MAX).eq(expected.map(TestDisk::original)));
    let expected = [3 * BLOCK + 5..cache.size(), 2 * BLOCK..2 * BLOCK + 7];
    let part = 2 * BLOCK as usize + 5..3 * BLOCK as usize + 107;
    assert!(crate::Block::slices(&blocks, part).eq(expected.map(TestDisk::original)));
}

#[test]
fn a_new_block_is_zeros_and_costs_no_read() {
    let disk = TestDisk::new(2 * BLOCK + 100);
    let cache = quiet(1).build(Arc::clone(&disk)).unwrap();
    cache.write_at(&filled(7, 1), 0).unwrap();
    cache.flush().unwrap();
    for (number, length) in [(1, BLOCK as usize), (2, 100)] {
        let block = cache.new_block(number).unwrap();
        assert_eq!((block.number(), &*block), (number, &vec![0; length][..]));
    }
    assert!(matches!(cache.new_block(3), Err(Error::OutOfRange { .. })));
    close_and_check(&cache);
    assert!(disk.log(Op::Read).is_empty() && disk.written()[BLOCK as usize..] == [0; 4196]);
}

#[test]
fn requests_wait_for_a_guard_and_see_all_of_its_change_or_none() {
    let (cache, disk) = over_disk(quiet(8), 8);
    let (waiting, old) = (cache.to_async(), cache.read_block_owned(0).unwrap());
    let mut guard = cache.write_block(0).unwrap();
    guard[0] = 0;
    let (reader, flush) = (start(waiting.read_block(0)), start(waiting.flush()));
    std::thread::spawn(move || guard.fill(0)).join().unwrap();

    assert!(*finish(reader).unwrap() == filled(0, 1) && *old == TestDisk::original_blocks(0, 1));
    finish(flush).unwrap();
    assert_eq!(disk.durable()[..BLOCK as usize], filled(0, 1));
}

#[test]
fn a_discard_or_a_close_that_waits_for_a_guard_does_not_hold_its_holder_up() {
    let (cache, _) = over_disk(quiet(8), 8);
    let (waiting, guard) = (cache.to_async(), cache.write_block(0).unwrap());
    let discard = start(waiting.discard(0, 4 * BLOCK));
    drop(cache.write_block(1).unwrap());
    let close = start(waiting.close());
    assert!(matches!(cache.set_size(BLOCK), Err(Error::Closed)));
    drop(guard);
    finish(close).unwrap();
    assert!(matches!(finish(discard), Err(Error::Closed)));
}

#[test]
fn a_sealed_block_keeps_its_length() {
    let (cache, _, _) = hooked(8);
    assert!(cache.set_size(BLOCK + 1).unwrap_err().to_string().contains("whole blocks"));
    cache.set_size(BLOCK).unwrap();
}

#[test]
fn a_panic_under_a_guard_undoes_its_change() {
    let (cache, disk) = over_disk(quiet(8), 8);
    let change = || {
        let mut guard = cache.write_block(0).unwrap();
        guard.fill(0);
        panic!("halfway");
    };
    assert!(catch_unwind(AssertUnwindSafe(change)).is_err());
    assert_eq!(read(&cache, 0, 1), TestDisk::original_blocks(0, 1));
    close_and_check(&cache);
    assert!(disk.log(Op::Write).is_empty());
}

#[test]
fn more_guards_than_the_dirty_limit_can_be_held_until_no_frame_is_left() {
    let (cache, _) = over_disk(with_least_reserve(quiet(4).dirty_watermarks(0, 0, 25)), 32);
    let guards: Vec<_> = (0..).map_while(|number| cache.new_block(number).ok()).collect();
    assert!(guards.len() > 8 && guards.len() < 32, "{}", guards.len());
    drop(guards);
    close_and_check(&cache);
}

#[test]
fn no_block_is_written_before_its_log_record_is_durable() {
    let (cache, disk, engine) = hooked(8);
    [(5, 10), (1, 20), (5, 30)].into_iter().for_each(|(at, lsn)| log_change(&cache, at, lsn));
    engine.0.lock().is_failing = true;
    let error = cache.flush().unwrap_err().to_string();
    assert!(error.contains("the log's disk is full") && disk.log(Op::Write).is_empty(), "{error}");
    assert_eq!(cache.oldest_dirty_lsn(), Some(10));

    engine.0.lock().is_failing = false;
    close_and_check(&cache);
    let mut sealed = engine.0.lock().sealed.clone();
    sealed.sort_unstable();
    assert!(matches!(sealed[..], [(1, 20..), (5, 30)]), "{sealed:?}");
}

#[test]
fn the_oldest_number_counts_until_its_change_is_durable() {
    let (cache, disk) = over_disk(quiet(8), 8);
    assert_eq!(cache.oldest_dirty_lsn(), None);
    log_change(&cache, 0, 1);
    log_change(&cache, 4, 2);

    disk.hold(Op::Write);
    disk.hold(Op::Sync);
    let waiting = cache.to_async();
    let mut flush = start(waiting.flush_range(0, 1));
    log_change(&cache, 0, 3);
    disk.step();
    assert!(poll(&mut flush).is_pending());
    assert_eq!(cache.oldest_dirty_lsn(), Some(1), "it is written, but not synced");
    disk.release();
    finish(flush).unwrap();
    assert_eq!(cache.oldest_dirty_lsn(), Some(2));

    cache.discard(4 * BLOCK, BLOCK).unwrap();
    assert_eq!(cache.oldest_dirty_lsn(), Some(2), "the discard is not synced either");
    cache.flush_range(0, 0).unwrap();
    assert_eq!(cache.oldest_dirty_lsn(), Some(3));
    cache.flush().unwrap();
    assert_eq!(cache.oldest_dirty_lsn(), None);
}

#[test]
fn a_damaged_block_is_named_and_is_never_cached() {
    let (cache, disk, _) = hooked(8);
    cache.write_at(&filled(7, 3), 0).unwrap();
    cache.flush().unwrap();
    cache.drop_clean();
    disk.written()[BLOCK as usize + 9] ^= 1;

    let error = cache.read_at(&mut filled(0, 3), 0).unwrap_err();
    assert_eq!(error.kind(), io::ErrorKind::InvalidData);
    assert!(error.to_string().contains("block 1 does not verify"), "{error}");
    assert!(cache.write_block(1).is_err());
    assert_eq!([0, 2].map(|number| cache.read_block(number).unwrap()[9]), [7, 7]);
    disk.written()[BLOCK as usize + 9] ^= 1;
    assert_eq!(cache.read_block(1).unwrap()[9], 7);
}
