//! Threads that meet at each of the cache's delicate points. Every request is checked against the
//! model, and a run in which all threads sleep, or one spins, fails too.

use std::ops::Range;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use super::explore::{BLOCKS, Stage, explore, random_number, tiny};
use crate::WriteMode;
use crate::cache::rig::checked::Request::{self, *};
use crate::cache::rig::checked::{Reconfigure, live_policies};
use crate::cache::rig::disk::{BLOCK, Op};
use crate::cache::rig::history::CELL;

fn block(number: u64) -> Range<u64> {
    number * BLOCK..(number + 1) * BLOCK
}

fn piece(number: u64) -> Range<u64> {
    number * CELL..(number + 1) * CELL
}

fn flush() -> Request {
    Flush(0..BLOCKS * BLOCK)
}

#[test]
fn the_frame_word_keeps_readers_and_writers_of_a_block_apart() {
    explore(200, || {
        let stage = Stage::new(tiny(4));
        stage.run([Write(block(0))]);
        stage.race([
            vec![Update(0), Write(piece(1))],
            vec![Update(0)],
            vec![Hold(0), Read(block(0))],
        ]);
        stage.finish();
    });
}

#[test]
fn threads_that_miss_one_block_share_one_read() {
    explore(200, || {
        let stage = Stage::new(tiny(4));
        stage.race([vec![Read(block(0))], vec![Read(piece(1))], vec![Hold(0)]]);
        assert_eq!(stage.disk().log(Op::Read), [(0, 1)]);
        stage.finish();
    });
}

#[test]
fn a_shared_read_that_fails_leaves_nobody_waiting_and_nothing_cached() {
    explore(100, || {
        let stage = Stage::new(tiny(4));
        stage.disk().fail_block(Op::Read, 0);
        stage.race([
            vec![Read(0..2 * BLOCK)],
            vec![Hold(1)],
            vec![Write(piece(1)), Read(block(0))],
        ]);
        stage.finish();
    });
}

#[test]
fn eviction_never_takes_a_frame_from_under_a_pin() {
    explore(200, || {
        let stage = Stage::new(tiny(1));
        stage.run([Read(block(0))]);
        stage.race([
            vec![Hold(0)],
            vec![Read(block(0)), Hold(1)],
            vec![Read(block(1)), Write(block(2))],
        ]);
        stage.finish();
    });
}

#[test]
fn a_revocation_finds_every_hazard_pointer() {
    explore(400, || {
        let stage = Stage::new(tiny(1));
        // A thread's first hit biases the frame.
        stage.run([Write(block(0)), Read(block(0))]);
        if random_number().is_multiple_of(2) {
            stage.run([flush()]);
        }
        let revoke = match random_number() % 4 {
            0 => vec![Update(0)],
            1 => vec![Read(block(1)), Read(block(1))],
            2 => vec![Discard(block(0)), Write(block(1))],
            _ => vec![Reconfigure(Reconfigure::DropClean), Read(block(1))],
        };
        stage.race([vec![Hold(0), Hold(0)], vec![Read(block(0)), Hold(0)], revoke]);
        stage.finish();
    });
}

#[test]
fn a_late_hit_reaches_no_slot_that_its_block_has_left() {
    explore(400, || {
        let stage = Stage::new(tiny(1));
        stage.run([Read(block(0))]);
        // The reader's log fills, so it comes to trust the slots that it names.
        let reads = (0..5).map(|_| Read(block(0))).collect();
        stage.race([reads, vec![Reconfigure(Reconfigure::DropClean), Discard(block(0))]]);
        stage.finish();
    });
}

#[test]
fn a_shrink_leaves_a_frame_under_a_hazard_pointer_its_bytes() {
    explore(100, || {
        let stage = Stage::new(tiny(12));
        stage.run([Read(0..12 * BLOCK), Read(block(11))]);
        stage.race([vec![Reconfigure(Reconfigure::Resize(2))], vec![Hold(11), Hold(11)]]);
        stage.finish();
    });
}

#[test]
fn a_block_that_is_rewritten_during_its_write_back_is_written_again() {
    explore(200, || {
        let stage = Stage::new(tiny(4).dirty_watermarks(0, 0, 100));
        stage.race([
            vec![Write(block(0)), Write(piece(0)), flush()],
            vec![Write(piece(1)), Fua(piece(2))],
        ]);
        stage.finish();
    });
}

#[test]
fn each_of_several_flushes_covers_what_had_finished_before_it() {
    explore(200, || {
        let stage = Stage::new(tiny(4));
        stage.run([Write(block(0))]);
        stage.race([vec![flush()], vec![Write(block(0)), flush()], vec![Fua(block(1)), flush()]]);
        stage.finish();
    });
}

#[test]
fn a_discard_is_not_undone_by_write_back_or_by_a_read_in_flight() {
    explore(200, || {
        let stage = Stage::new(tiny(4));
        stage.run([Write(block(0))]);
        stage.race([
            vec![Discard(0..2 * BLOCK), Read(0..2 * BLOCK)],
            vec![flush()],
            vec![Read(block(1))],
        ]);
        stage.finish();
    });
}

#[test]
fn a_discard_finds_the_blocks_that_a_shrink_is_moving() {
    explore(200, || {
        let stage = Stage::new(tiny(12));
        stage.run([Read(0..12 * BLOCK)]);
        stage.race([
            vec![Reconfigure(Reconfigure::Resize(2))],
            vec![Discard(8 * BLOCK..12 * BLOCK)],
        ]);
        stage.finish();
    });
}

#[test]
fn streams_that_race_leave_the_writers_their_part_of_the_reserve() {
    explore(60, || {
        let stage = Stage::new(tiny(2).readahead(2 * BLOCK));
        let starts = [0, 6, 12, 18];
        let stream = |first| vec![Read(first * BLOCK..(first + 3) * BLOCK), Read(block(first + 3))];
        stage.race(starts.map(stream));
        let stats = stage.cache().stats();
        let waiting = stats.readahead_blocks - stats.readahead_used - stats.readahead_wasted;
        assert!(waiting <= 3, "{waiting} blocks wait in a budget of 3");
        stage.finish();
    });
}

#[test]
fn a_write_that_races_with_a_close_is_durable_or_refused() {
    explore(200, || {
        let stage = Stage::new(tiny(4));
        stage.run([Write(block(0))]);
        stage.race([vec![Close], vec![Write(block(0)), Write(piece(40))], vec![Discard(block(2))]]);
        stage.finish();
    });
}

#[test]
fn a_truncation_is_not_undone_by_requests_in_flight() {
    explore(150, || {
        let stage = Stage::new(tiny(4));
        stage.run([Write(block(1)), Write(block(2))]);
        stage.race([
            vec![SetSize(BLOCK + CELL), SetSize(3 * BLOCK), Read(0..3 * BLOCK)],
            vec![Write(BLOCK..3 * BLOCK), Flush(0..BLOCK + CELL)],
            vec![Read(BLOCK..3 * BLOCK), Discard(block(2))],
        ]);
        stage.finish();
    });
}

#[test]
fn a_guard_that_changes_nothing_loses_no_other_change() {
    explore(150, || {
        let stage = Stage::new(tiny(1));
        stage.race([
            vec![Guard(0, false), Guard(0, false)],
            vec![Write(piece(1)), flush(), Guard(0, true)],
            vec![Hold(0), Read(block(1))],
        ]);
        stage.finish();
    });
}

#[test]
fn a_disk_leaves_while_another_takes_its_frames() {
    explore(100, || {
        let staying = Stage::new(tiny(2));
        let leaving = staying.beside();
        leaving.run([Write(block(0)), Read(block(1))]);
        let others = leaving.spawn([vec![Close], vec![Hold(1), Read(block(2)), Write(block(3))]]);
        staying.race([vec![Write(block(0)), Read(0..3 * BLOCK)]]);
        others.into_iter().for_each(|thread| thread.join().unwrap());
        drop(leaving);
        staying.finish();
    });
}

#[test]
fn the_writer_stops_even_while_it_waits_for_a_failed_disk() {
    explore(100, || {
        let stage = Stage::new(tiny(4).dirty_watermarks(0, 0, 100));
        stage.disk().fail(Op::Write);
        stage.run([Write(block(0)), flush(), flush()]);
        stage.finish();
    });
}

#[test]
fn any_requests_on_any_cache_keep_the_promises() {
    explore(200, || {
        let random = &mut Random::seed_from_u64(random_number());
        let mut builder = tiny(random.random_range(2..6))
            .policy(live_policies().choose(random).unwrap().clone())
            .write_mode(*WriteMode::ALL.choose(random).unwrap())
            .readahead(random.random_range(0..2) * 2 * BLOCK)
            .dirty_watermarks(25, 50, 90);
        builder.settings.shards = *[None, Some(1), Some(2)].choose(random).unwrap();
        let stage = Stage::new(builder);
        let mut request = |_| Request::random(random, stage.cache(), &mut 0);
        stage.race([(); 3].map(|()| (0..3).map(&mut request).collect()));
        stage.finish();
    });
}
