use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;

const FILE_SPAN: u64 = 1 << 32;

fn read(detector: &mut Detector, blocks: impl IntoIterator<Item = u64>) -> Vec<Hint> {
    blocks.into_iter().map(|block| detector.observe(BlockId(block), Origin::default())).collect()
}

fn read_file(detector: &mut Detector, file: u32, blocks: u64, context: u32) -> Vec<Hint> {
    let first = u64::from(file) * FILE_SPAN;
    (first..first + blocks)
        .map(|block| detector.observe(BlockId(block), Origin::new(file, context)))
        .collect()
}

fn share(hints: &[Hint], pattern: Pattern) -> f64 {
    hints.iter().filter(|hint| hint.pattern == pattern).count() as f64 / hints.len() as f64
}

fn all_loop_with(hints: &[Hint], period: u32) -> bool {
    hints.iter().all(|hint| hint.pattern == Pattern::Looping && hint.period.abs_diff(period) <= 2)
}

#[test]
fn a_scan_is_sequential_after_about_a_hundred_blocks() {
    let hints = read(&mut Detector::new(), 7..100_000);
    assert_eq!(share(&hints[..100], Pattern::Other), 1.0);
    assert_eq!(share(&hints[102..], Pattern::Sequential), 1.0);
}

#[test]
fn a_loop_of_any_length_is_known_from_its_second_pass() {
    for length in [3, 31, 32, 33, 1000, 1_000_000] {
        let mut detector = Detector::new();
        read(&mut detector, 30..30 + length);
        for _ in 0..2 {
            assert!(all_loop_with(&read(&mut detector, 30..30 + length), length as u32));
        }
    }
}

#[test]
fn a_period_is_an_exponential_average() {
    let mut detector = Detector::new();
    read(&mut detector, (0..100).chain(0..100).chain(5000..5200));
    assert!(all_loop_with(&read(&mut detector, 0..100), 200));
}

#[test]
fn a_loop_is_found_when_entered_in_the_middle() {
    let mut detector = Detector::new();
    read(&mut detector, 0..1000);
    assert_eq!(share(&read(&mut detector, 500..900)[2..], Pattern::Looping), 1.0);
}

#[test]
fn hundreds_of_interleaved_loops_are_all_found() {
    let mut detector = Detector::new();
    let pass = || (0..200).flat_map(|step| (0..300).map(move |stream| stream * 10_007 + step));
    read(&mut detector, pass());
    assert!(share(&read(&mut detector, pass()), Pattern::Looping) > 0.99);
}

#[test]
fn unaligned_requests_do_not_break_a_run() {
    let mut detector = Detector::new();
    let pass = || (0..500).flat_map(|block| [block, block + 1]);
    assert!(share(&read(&mut detector, pass()), Pattern::Sequential) > 0.75);
    assert!(all_loop_with(&read(&mut detector, pass()), 1000));
}

#[test]
fn random_references_are_other_with_or_without_a_context() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    for (blocks, context) in [(1000, 0), (1000, 9), (1 << 30, 0), (1 << 30, 9)] {
        let mut detector = Detector::new();
        let origin = Origin::new(0, context);
        let hints: Vec<_> = (0..50_000)
            .map(|_| detector.observe(BlockId(random.random_range(0..blocks)), origin))
            .collect();
        assert!(share(&hints, Pattern::Other) > 0.95, "{blocks} blocks, context {context}");
    }
}

#[test]
fn a_context_that_looped_is_known_on_its_first_pass_over_a_new_file() {
    let mut detector = Detector::new();
    for _ in 0..4 {
        read_file(&mut detector, 1, 200, 7);
    }
    assert!(all_loop_with(&read_file(&mut detector, 2, 200, 7), 200));
    assert_eq!(share(&read_file(&mut detector, 3, 200, 8), Pattern::Looping), 0.0);
}

#[test]
fn a_context_that_reads_many_small_files_once_is_sequential() {
    let mut detector = Detector::new();
    let hints: Vec<_> = (1..500).flat_map(|file| read_file(&mut detector, file, 10, 7)).collect();
    assert!(share(&hints, Pattern::Sequential) > 0.95);
}

#[test]
fn a_loop_over_files_of_one_block_is_found() {
    let mut detector = Detector::new();
    let mut pass = || (1..=500).flat_map(|file| read_file(&mut detector, file, 1, 0)).collect();
    let (first, second): (Vec<_>, Vec<_>) = (pass(), pass());
    assert_eq!(share(&first, Pattern::Looping), 0.0);
    assert!(all_loop_with(&second, 500));
}

#[test]
fn the_same_blocks_of_another_file_are_no_loop() {
    let mut detector = Detector::new();
    for file in 1..20 {
        for block in 0..200 {
            let hint = detector.observe(BlockId(block), Origin::new(file, 0));
            assert_ne!(hint.pattern, Pattern::Looping);
        }
    }
}

#[test]
fn periods_hold_where_the_clock_and_the_block_numbers_end() {
    let mut detector = Detector { now: u32::MAX - 700, ..Detector::new() };
    read(&mut detector, u64::MAX - 499..=u64::MAX);
    for _ in 0..3 {
        assert!(all_loop_with(&read(&mut detector, u64::MAX - 499..=u64::MAX), 500));
    }
}
