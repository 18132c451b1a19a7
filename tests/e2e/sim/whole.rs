//! `sim` with the options of the whole cache.

use std::fmt::Write;
use std::path::{Path, PathBuf};

use rand::{Rng, SeedableRng};
use serde_json::Value;

use super::{column, command, iolog, plain_trace, records};
use crate::support::{Run, assert_mentions, scratch};

/// A scattered order and a scan that both repeat, a hot set that is read and written, and a journal
/// of small appends with syncs. It uses about 14 MiB.
fn mixed_trace(folder: &Path) -> PathBuf {
    let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
    let order: Vec<u64> = (0..500).map(|_| rng.random_range(0..100_000)).collect();
    let (mut text, mut steps) = (String::new(), [0; 3]);
    for time in 0..5000 {
        let mut step = |which: usize| {
            steps[which] += 1;
            steps[which]
        };
        let hot = rng.random_range(0..30_u64).pow(2) * 8192 + rng.random_range(0..8) * 512;
        match rng.random_range(0..100) {
            0 => writeln!(text, "{time} journal sync 0 0"),
            1..10 => writeln!(text, "{time} journal write {} 1536", step(0) * 1536),
            10..50 => writeln!(text, "{time} data read {} 12288", order[step(1) % 500] * 4096),
            50..70 => writeln!(text, "{time} table read {} 16384", step(2) % 450 * 16384),
            70..85 => writeln!(text, "{time} index write {hot} 8192"),
            _ => writeln!(text, "{time} index read {hot} 4096"),
        }
        .unwrap();
    }
    iolog(folder, &text)
}

fn number(row: &Value, field: &str) -> f64 {
    row[field].as_f64().expect(field)
}

#[test]
fn it_is_within_2_points_of_replay_in_hits_and_10_percent_in_bytes() {
    let folder = scratch();
    mixed_trace(folder.path());
    for options in [
        "job.iolog --blocks 400 --prefetch off",
        "job.iolog --blocks 400 --prefetch sequential --write-mode through",
        "job.iolog --blocks 400 --prefetch learned --write-mode around",
        "job.iolog --blocks 100 --prefetch learned --readahead 256K --block-size 16K",
        "job.iolog --blocks 200 --prefetch learned --ssd-size 32M",
        "gen:zipf:blocks=8000:refs=12000 --blocks 100 --prefetch off --ssd-size 8M",
    ] {
        let simulated =
            &records(command(&format!("sim --policy auto {options}")).current_dir(&folder))[0];
        let tier = if options.contains("ssd") { "--ssd tier" } else { "" };
        let mut replay =
            command(&format!("replay --no-baseline --dirty-age 3600 {tier} {options}"));
        let live = &records(replay.current_dir(&folder).env("TMPDIR", folder.path()))[0];

        let references = number(live, "references");
        for field in ["hits", "readahead_hits"] {
            let (ours, theirs) = (number(simulated, field), number(live, field));
            assert!((ours - theirs).abs() <= 0.02 * references, "{options}: {ours}, {theirs}");
        }
        let block_size = number(simulated, "cache_bytes") / number(simulated, "cache_blocks");
        for direction in ["read", "write"] {
            let ours = block_size * number(simulated, &format!("disk_{direction}_blocks"));
            let theirs = number(live, &format!("disk_{direction}_bytes"));
            println!("{options}: {direction} {ours} against {theirs}");
            assert!((ours - theirs).abs() <= 0.1 * theirs);
        }
    }
}

#[test]
fn the_options_add_columns_at_the_end_and_prefetching_changes_no_hit() {
    let folder = scratch();
    let trace = mixed_trace(folder.path());
    let sim = |options: &str| {
        records(command(&format!("sim --policy lirs,opt --blocks 400 {options}")).arg(&trace))
    };
    let [plain, off, sequential, learned, disabled] = [
        "",
        "--prefetch off",
        "--prefetch sequential",
        "--prefetch LEARNED",
        "--prefetch learned --readahead 0",
    ]
    .map(sim);
    let fields = |rows: &[Value]| Vec::from_iter(rows[0].as_object().unwrap().keys().cloned());
    assert!(fields(&learned).starts_with(&fields(&plain)));
    assert!(!fields(&plain).contains(&"waiting_reads".to_owned()));
    assert_eq!(column(&learned, "hits"), column(&plain, "hits"));
    assert_eq!(disabled, off);

    let waits = [&off, &sequential, &learned].map(|rows| number(&rows[0], "waiting_reads"));
    assert!(waits[1] < 0.9 * waits[0] && waits[2] < 0.7 * waits[1], "{waits:?}");
}

#[test]
fn a_request_waits_once_and_pieces_that_cover_a_block_need_no_read() {
    let folder = scratch();
    let requests = "0 a read 0 16384\n1 a read 8192 16384\n2 a read 0 100\n\
                    3 b write 0 1000\n4 b write 1000 3096\n5 b write 4096 512\n6 b write 0 4096\n";
    let trace = iolog(folder.path(), requests);
    let counts = |mode: &str| {
        let mut sim = command(&format!("sim --policy lru --blocks 20 --write-mode {mode}"));
        let row = &records(sim.arg(&trace))[0];
        ["read_requests", "waiting_reads", "hits", "disk_read_blocks", "disk_write_blocks"]
            .map(|field| number(row, field) as u64)
    };
    assert_eq!(counts("back"), [3, 2, 5, 7, 2]);
    assert_eq!(counts("through"), [3, 2, 5, 8, 4]);
    assert_eq!(counts("around"), [3, 2, 3, 9, 4]);
}

#[test]
fn a_page_cache_passes_on_its_misses_and_its_write_backs() {
    let workload = "sim gen:zipf:blocks=2000:writes=20% --policy lru";
    let above = &records(&mut command(&format!("{workload} --cache-size 1M")))[0];
    let below = &records(&mut command(&format!("{workload} --blocks 500 --page-cache 1M")))[0];
    let passed = number(above, "disk_reads") + number(above, "write_backs");
    assert_eq!(number(below, "references"), passed);
    assert_eq!(below["read_requests"], above["disk_reads"]);

    let advice = command(&format!("{workload} --page-cache 1M")).succeeds();
    assert_mentions(&advice, &["below a page cache of 1 MiB", "bufcache mount IMAGE DIR"]);
}

#[test]
fn the_advice_names_the_options_that_pay() {
    let folder = scratch();
    let mut sim = command("sim --policy lru,lirs --blocks 300 --prefetch sequential");
    let output = sim.arg(mixed_trace(folder.path())).succeeds();
    let output = output.split_whitespace().collect::<Vec<_>>().join(" ");
    let expected = ["waiting reads", "With --prefetch learned,", "--write-mode around", "SSD tier"];
    assert_mentions(&output, &expected);

    let random =
        command("sim gen:uniform:blocks=5000:refs=5000 --policy lru --prefetch off").succeeds();
    assert_mentions(&random, &["Prefetching saves next to no waits"]);
}

#[test]
fn block_numbers_at_the_end_of_their_range_do_no_harm() {
    let folder = scratch();
    let blocks = (0..3).flat_map(|_| (0..100).chain(u64::MAX - 99..=u64::MAX));
    let trace = plain_trace(folder.path(), "far.txt", blocks);
    let mut sim = command("sim --policy lru,opt --blocks 200 --prefetch learned --ssd-size 1T");
    let rows = records(sim.args(["--page-cache", "8K"]).arg(trace));
    assert_eq!((column(&rows, "hits"), column(&rows, "references")), (vec![400; 2], vec![600; 2]));
}
