//! `bufcache replay`.

use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use rand::{Rng, SeedableRng};
use rustix::process::{Pid, Signal, kill_process};

use super::{column, command, iolog, names_in, plain_trace, records};
use crate::support::{Run, assert_mentions, eventually, have_tools, random_bytes, scratch};

fn replay(folder: &Path, options: &str) -> Command {
    let mut replay = command(&format!("replay {options}"));
    replay.env("TMPDIR", folder);
    replay
}

/// Ragged reads and writes, streams, trims and syncs, on files that overlap in their offsets.
fn rough_trace(folder: &Path, requests: u64) -> PathBuf {
    let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
    let mut text = String::new();
    for time in 0..requests {
        let file = ["a", "b", "c"][rng.random_range(0..3)];
        let offset = rng.random_range(0..4_u64).pow(12) + rng.random_range(0..200_000);
        let length = rng.random_range(1..20_000);
        match rng.random_range(0..200) {
            0 => writeln!(text, "{time} {file} sync 0 0"),
            1..3 => writeln!(text, "{time} {file} trim {offset} {}", 3 * length),
            3..50 => writeln!(text, "{time} {file} write {offset} {length}"),
            50..90 => writeln!(text, "{time} loop read {} 8192", time % 150 * 8192),
            _ => writeln!(text, "{time} {file} read {offset} {length}"),
        }
        .unwrap();
    }
    iolog(folder, &text)
}

#[test]
fn one_shard_at_depth_1_has_exactly_the_simulators_hits_for_every_policy() {
    let folder = scratch();
    let trace = rough_trace(folder.path(), 500);
    let options = "--policy all --blocks 150";
    let mut simulated = records(command(&format!("sim {options}")).arg(&trace));
    simulated.retain(|row| row["policy"] != "opt");
    let mut live =
        replay(folder.path(), &format!("{options} --shards 1 --depth 1 --no-baseline --verify"));
    let live = records(live.arg(&trace));

    let counts = |rows: &[serde_json::Value]| -> Vec<_> {
        rows.iter()
            .map(|row| ["policy", "references", "hits"].map(|field| row[field].to_string()))
            .collect()
    };
    assert_eq!(counts(&live), counts(&simulated));
}

#[test]
fn block_numbers_past_any_disk_keep_their_hits() {
    let folder = scratch();
    let trace = plain_trace(
        folder.path(),
        "far.txt",
        (0..600).map(|step| u64::MAX - step * step % 61 * (1 << 57)),
    );
    let options = "--policy lru,arc --cache-size 50%";
    let live = records(
        replay(folder.path(), &format!("{options} --shards 1 --no-baseline --verify")).arg(&trace),
    );
    assert_eq!(
        column(&live, "hits"),
        column(&records(command(&format!("sim {options}")).arg(&trace)), "hits")
    );
}

#[test]
fn every_read_is_right_at_depth_in_every_write_mode() {
    let folder = scratch();
    let trace = rough_trace(folder.path(), 1500);
    for options in [
        "--write-mode back",
        "--write-mode through --io sync",
        "--write-mode around --block-size 16K",
    ] {
        let mut replay =
            replay(folder.path(), &format!("--verify --depth 8 --blocks 4,200 {options}"));
        let rows = records(replay.arg(&trace));
        assert!(rows.len() == 3 && rows.iter().all(|row| row["verified"] == true));
        assert!(column(&rows, "references").windows(2).all(|pair| pair[0] == pair[1]));
    }
}

#[test]
fn each_miss_is_a_disk_read_and_no_cache_is_the_baseline() {
    let folder = scratch();
    let mut replay =
        replay(folder.path(), "gen:loop:blocks=100 --policy lru --blocks 50,100 --readahead 0");
    assert_mentions(
        &replay.succeeds(),
        &["generated format", "scratch image of 400 KiB", "\nnone ", "p99", "90.00%"],
    );
    let rows = records(&mut replay);
    assert_eq!(column(&rows, "cache_blocks"), [0, 50, 100]);
    assert_eq!(column(&rows, "disk_read_bytes"), [1000 * 4096, 1000 * 4096, 100 * 4096]);
    let shares = |field: &str| Vec::from_iter(rows.iter().map(|row| row[field].as_f64().unwrap()));
    assert_eq!([shares("saved_ratio"), shares("waited_ratio")], [[0.0, 0.0, 0.9], [1.0, 1.0, 0.1]]);
    assert!(rows.iter().all(|row| row["read_p50_ns"].as_u64() <= row["read_p99_ns"].as_u64()));
    assert!(names_in(folder.path()).is_empty());
}

#[test]
fn writes_and_syncs_reach_the_disk() {
    let folder = scratch();
    let trace = iolog(
        folder.path(),
        "0 a write 0 4096\n1 a write 0 4096\n2 a sync 0 0\n3 a write 8192 4096\n",
    );
    let rows =
        records(replay(folder.path(), "- --blocks 64").stdin(fs::File::open(trace).unwrap()));
    assert_eq!(column(&rows, "disk_write_bytes"), [3 * 4096, 2 * 4096]);
    assert_eq!([column(&rows, "syncs"), column(&rows, "disk_syncs")], [[1, 1], [2, 2]]);
}

#[test]
fn a_paced_replay_never_runs_ahead_of_the_trace() {
    let folder = scratch();
    let requests: String =
        (0..=20).map(|step| format!("{} a read 0 4096\n", 7_000_000 + step * 100_000)).collect();
    let rows =
        records(replay(folder.path(), "--speed 10 --depth 4").arg(iolog(folder.path(), &requests)));
    assert!(
        rows.iter()
            .all(|row| row["seconds"].as_f64().unwrap() >= 0.2 && row["max_lag_ns"].is_u64())
    );
    assert_mentions(&replay(folder.path(), "gen:scan --speed 1").fails(2), &["has no times"]);
}

#[test]
fn a_given_image_is_written_only_with_destructive() {
    let folder = scratch();
    let (image, before) = (folder.path().join("disk.img"), random_bytes(1, 1 << 20));
    fs::write(&image, &before).unwrap();
    let trace = iolog(
        folder.path(),
        "0 a read 100 9000\n1 a write 40000 100\n2 a trim 0 8192\n3 a read 36864 8192\n",
    );
    let with = |options: &str| {
        let mut replay = replay(folder.path(), &format!("--verify {options} --image"));
        replay.args([&image, &trace]);
        replay
    };

    assert_mentions(&with("").fails(2), &["--destructive", "--read-only"]);
    assert_mentions(&with("--read-only").succeeds(), &["done as reads"]);
    assert!(fs::read(&image).unwrap() == before);

    assert_mentions(&with("--destructive").succeeds(), &["the trace's own offsets"]);
    let after = fs::read(&image).unwrap();
    assert!(after[..40_000] == before[..40_000] && after[40_100..] == before[40_100..]);
    assert_ne!(after[40_000..40_100], before[40_000..40_100]);
}

#[test]
fn an_image_that_is_too_small_or_is_the_trace_is_refused() {
    let folder = scratch();
    let trace = iolog(folder.path(), &"0 a write 0 512\n".repeat(1000));
    let error = replay(folder.path(), "gen:scan --image").arg(&trace).fails(1);
    assert_mentions(&error, &["the trace's blocks need 39.1 MiB"]);
    let error = replay(folder.path(), "--destructive --image").args([&trace, &trace]).fails(2);
    assert_mentions(&error, &["is the trace"]);
}

#[test]
fn no_path_that_the_trace_names_is_touched() {
    if !have_tools(&["strace"]) {
        return;
    }
    let folder = scratch();
    let (precious, log) = (folder.path().join("precious"), folder.path().join("calls"));
    fs::write(&precious, "keep").unwrap();
    let trace =
        iolog(folder.path(), &format!("0 {0} write 0 4\n1 {0} read 0 4\n", precious.display()));
    let mut strace = Command::new("strace");
    strace
        .args(["-f", "-s4096", "-e", "trace=%file", "-o"])
        .arg(&log)
        .args([crate::support::BINARY, "replay"]);
    strace.arg(trace).env("TMPDIR", folder.path()).succeeds();

    let calls = fs::read_to_string(log).unwrap();
    assert!(calls.contains("job.iolog") && !calls.contains("precious"), "{calls}");
    assert_eq!(fs::read_to_string(precious).unwrap(), "keep");
}

#[test]
fn a_signal_stops_it_and_leaves_nothing_behind() {
    for signal in [Signal::INT, Signal::TERM, Signal::KILL] {
        let folder = scratch();
        let trace = iolog(folder.path(), "0 a write 0 4096\n3600000000 a read 0 4096\n");
        let mut replay = replay(folder.path(), "--speed 1");
        let child =
            replay.arg(trace).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        eventually("the replay runs", || {
            let threads = fs::read_dir(format!("/proc/{}/task", child.id())).unwrap().flatten();
            threads
                .flat_map(|thread| fs::read(thread.path().join("comm")))
                .any(|name| name == b"replay\n")
        });
        kill_process(Pid::from_child(&child), signal).unwrap();

        let output = child.wait_with_output().unwrap();
        if signal != Signal::KILL {
            assert_eq!(output.status.code(), Some(1));
            assert_mentions(&String::from_utf8_lossy(&output.stderr), &["interrupted"]);
        }
        assert_eq!(names_in(folder.path()), ["job.iolog"]);
    }
}

#[test]
fn wrong_options_are_refused_before_the_trace_is_read() {
    for (options, expected) in [
        ("--policy opt", "simulator"),
        ("--depth 0", "--depth"),
        ("--speed 0x", "--speed"),
        ("--destructive", "--image"),
        ("--cache-size 1", "less than one block"),
    ] {
        assert_mentions(
            &command(&format!("replay gen:scan:blocks=4G {options}")).fails(2),
            &[expected],
        );
    }
}
