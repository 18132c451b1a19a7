//! Restarts with `--warm-file`.

use std::fs;

use rustix::process::Signal;

use super::*;
use crate::mount::{MIB, Site, have_fuse};
use crate::serve::rig::{Rig, Server};

/// Waits for the preload, and returns how many blocks it read.
fn preloaded(target: &Path) -> u64 {
    eventually("the preload is done", || stats(target)["preload"]["done"] != false);
    stats(target)["preload"]["loaded_blocks"].as_u64().unwrap_or(0)
}

fn serve(rig: &Rig, options: &str) -> Server {
    let options = format!("--warm-file warm --readahead 0 {options}");
    rig.serve(&options.split_whitespace().collect::<Vec<_>>())
}

/// Leaves a warm file that lists the second mebibyte.
fn warm_up(rig: &Rig) {
    let server = serve(rig, "");
    server.connect().read(1 << 20, 1 << 20);
    server.stop();
}

#[test]
fn a_warm_restart_is_within_5_points_on_a_zipf_load_and_a_cold_one_is_not() {
    if !have_fuse() {
        return;
    }
    let site = Site::new(128 * MIB);
    let mount = |options: &str| {
        let mut command =
            site.mount_command(&format!("--raw --cache-size 16M --policy lirs {options}"));
        command.current_dir(&site.scratch).succeeds();
    };
    let hit_ratio = |seed, count| {
        let before = counter(&site.folder, "hits");
        read_blocks(&site.open_disk(), zipf(seed, 1 << 15, count));
        (counter(&site.folder, "hits") - before) as f64 / count as f64
    };

    mount("--warm-file warm");
    hit_ratio(1, 30_000);
    let before = hit_ratio(2, 4000);
    site.unmount();
    mount("--warm-file warm");
    assert_eq!(preloaded(&site.folder), 4096);
    let warm = hit_ratio(3, 4000);
    site.unmount();
    mount("");
    let cold = hit_ratio(3, 4000);

    println!("hit ratios: before {before}, warm {warm}, cold {cold}");
    assert!(warm > before - 0.05 && cold < before - 0.15);
}

#[test]
fn a_preload_reads_todays_data_into_any_block_size_and_capacity() {
    let rig = Rig::sparse(4 << 20);
    warm_up(&rig);
    let (saved, bytes) = (fs::read(rig.file("warm")).unwrap(), random_bytes(1, 4 << 20));
    assert!(saved.len() < 64);
    fs::write(rig.image(), &bytes).unwrap();

    for (options, blocks) in [("", 256), ("--block-size 64K", 16), ("--block-size 1K", 1024)] {
        let server = serve(&rig, options);
        assert_eq!(preloaded(&rig.socket()), blocks);
        assert!(server.connect().read(1 << 20, 1 << 20) == bytes[1 << 20..2 << 20]);
        assert_eq!(counter(&rig.socket(), "misses"), 0);
        server.stop();
    }
    let _server = serve(&rig, "--cache-size 256K");
    assert_eq!(preloaded(&rig.socket()), 64);
}

#[test]
fn the_preload_follows_the_order_of_the_last_start_even_if_that_only_hit() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    let mut rig = Rig::sparse(32 << 20);
    let log = rig.file("disk.log");
    rig.put_behind_nbdkit(&["log"], &[&format!("logfile={}", log.display())]);
    // Each is as long as what is preloaded at a time.
    let parts_fetched = || -> Vec<u64> {
        let text = fs::read_to_string(&log).unwrap();
        let offsets =
            text.lines().filter_map(|line| line.split_once(" offset=0x")?.1.split_once(' '));
        offsets.map(|(offset, _)| u64::from_str_radix(offset, 16).unwrap() >> 21).collect()
    };
    let start = |reads: &[u64]| {
        let (before, server) = (parts_fetched().len(), serve(&rig, ""));
        preloaded(&rig.socket());
        let mut fetched = parts_fetched().split_off(before);
        fetched.dedup();
        reads.iter().for_each(|part| drop(server.connect().read(part << 21, 2 << 20)));
        server.stop();
        fetched
    };
    assert_eq!(start(&[9, 2, 12, 5]), [0; 0]);
    assert_eq!(start(&[]), [9, 2, 12, 5]);
    assert_eq!(start(&[12, 9]), [9, 2, 12, 5]);
    assert_eq!(start(&[]), [12, 9, 2, 5]);
}

#[test]
fn a_start_that_is_larger_than_the_cache_is_still_fetched_ahead() {
    let rig = Rig::sparse(16 << 20);
    let misses = || {
        let server = rig.serve(&["--warm-file", "warm", "--cache-size", "256K"]);
        preloaded(&rig.socket());
        let mut client = server.connect();
        (1..1000_u64).for_each(|step| drop(client.read(step.pow(3) % 4091 * 4096, 4096)));
        let misses = counter(&rig.socket(), "misses");
        drop(client);
        server.stop();
        misses
    };
    let (cold, warm) = (misses(), misses());
    assert!(cold > 900 && warm < 200, "{cold}, {warm}");
}

#[test]
fn regular_saves_outlast_a_kill() {
    let rig = Rig::sparse(4 << 20);
    serve(&rig, "").stop();
    let mut server = serve(&rig, "--warm-interval 0.02");
    let empty = fs::read(rig.file("warm")).unwrap();
    server.connect().read(0, 4096);
    eventually("the block is saved", || fs::read(rig.file("warm")).unwrap() != empty);
    server.process.signal(Signal::KILL);
    server.process.exit_code();

    let _server = serve(&rig, "");
    assert_eq!(preloaded(&rig.socket()), 1);
}

#[test]
fn a_slow_preload_holds_up_neither_requests_nor_the_stop_and_keeps_its_list() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    let mut rig = Rig::sparse(64 << 20);
    rig.put_behind_nbdkit(&["delay"], &["rdelay=200ms"]);
    let server = serve(&rig, "");
    let mut client = server.connect();
    (0..64).for_each(|part| client.write(part << 20, &[1; 1 << 20]));
    drop(client);
    server.stop();
    let saved = fs::read(rig.file("warm")).unwrap();

    let server = serve(&rig, "");
    assert_eq!(server.connect().read(63 << 20, 1), [1]);
    assert_eq!(stats(&rig.socket())["preload"]["done"], false);
    server.stop();
    assert_eq!(fs::read(rig.file("warm")).unwrap(), saved);
}

#[test]
fn a_damaged_or_foreign_file_costs_a_warning_and_one_cold_start() {
    let (rig, other) = (Rig::sparse(4 << 20), Rig::sparse(4 << 20));
    warm_up(&rig);
    warm_up(&other);
    let good = fs::read(rig.file("warm")).unwrap();
    let flipped = |place: usize| [&good[..place], &[!good[place]], &good[place + 1..]].concat();
    let starts_cold = |bytes: &[u8], cause: &str| {
        fs::write(rig.file("warm"), bytes).unwrap();
        let server = serve(&rig, "");
        assert_mentions(&server.log(), &["warning", "starting cold", cause]);
        assert_eq!(counter(&rig.socket(), "disk_reads"), 0);
        server.connect().read(0, 4096);
        server.stop();

        let server = serve(&rig, "");
        assert_eq!((preloaded(&rig.socket()), server.log()), (1, String::new()));
        server.stop();
    };

    for bytes in [&flipped(0), &flipped(49), &good[..good.len() - 1], &[]] {
        starts_cold(bytes, "damaged");
    }
    starts_cold(&fs::read(other.file("warm")).unwrap(), "another image");
    File::options().write(true).open(rig.image()).unwrap().set_len(8 << 20).unwrap();
    starts_cold(&good, "another size");
}

#[test]
fn neither_the_image_nor_any_other_file_is_overwritten() {
    let (rig, bytes) = Rig::filled(1 << 20);
    fs::hard_link(rig.image(), rig.file("alias")).unwrap();
    let start = |path| rig.command().args(["--run", "true", "--warm-file", path]).fails(2);
    assert_mentions(&start("alias"), &["is the image"]);
    assert_mentions(&start("."), &["not a plain file"]);
    assert!(fs::read(rig.image()).unwrap() == bytes);

    fs::write(rig.file("warm"), "somebody's notes").unwrap();
    let server = serve(&rig, "");
    assert_mentions(&server.log(), &["starting cold", "left as it is"]);
    server.stop();
    assert_eq!(fs::read(rig.file("warm")).unwrap(), b"somebody's notes");
}
