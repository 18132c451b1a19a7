//! `serve`, `replay` and `bench` with a tier, and `bufcache ssd`.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;

use rustix::process::Signal;

use super::*;
use crate::serve::rig::{MIB, Rig, Server};

fn serve(rig: &Rig, options: &str) -> Server {
    let options = format!("--ssd tier --ssd-size 32M --cache-size 1M {options}");
    rig.serve(&options.split_whitespace().collect::<Vec<_>>())
}

fn stats(rig: &Rig, format: &str) -> String {
    bufcache().arg("stats").arg(rig.socket()).args(["--output-format", format]).succeeds()
}

fn counter(rig: &Rig, name: &str) -> u64 {
    let stats: serde_json::Value = serde_json::from_str(&stats(rig, "json")).unwrap();
    stats["ssd"][name].as_u64().unwrap()
}

/// A rig whose tier has 8 KiB of sevens at offset 4096, which the image lacks.
fn left_dirty() -> (Rig, Vec<u8>) {
    let (rig, bytes) = Rig::filled(4 * MIB);
    let server = serve(&rig, "--ssd-mode back --keep-dirty");
    server.connect().write(4096, &[7; 8192]);
    server.stop();
    assert!(fs::read(rig.image()).unwrap() == bytes);
    (rig, bytes)
}

#[test]
fn after_a_kill_what_was_cached_is_served_without_the_origin() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    let (mut rig, bytes) = Rig::filled(64 * MIB);
    rig.put_behind_nbdkit(&[], &[]);
    let origin_bytes_for_a_pass = || {
        let server = serve(&rig, "");
        let mut client = server.connect();
        for offset in (0..3000).map(|step| step * 7919 % 16_384 * 4096) {
            assert!(client.read(offset as u64, 4096) == bytes[offset..][..4096]);
        }
        let fetched = counter(&rig, "origin_read_bytes");
        server.process.signal(Signal::KILL);
        fetched as f64
    };
    let cold = origin_bytes_for_a_pass();
    // A slow SSD may have had much still to write at the first kill.
    let after_the_kill = origin_bytes_for_a_pass().min(origin_bytes_for_a_pass());
    println!("served without the origin: {:.3}", 1.0 - after_the_kill / cold);
    assert!(after_the_kill < 0.05 * cold, "{after_the_kill} of {cold}");
}

#[test]
fn a_signal_drains_the_tier_in_every_mode() {
    let rig = Rig::sparse(4 * MIB);
    for (mode, byte) in [("through", 1), ("ordered", 2), ("back", 3)] {
        let server = serve(&rig, &format!("--ssd-mode {mode}"));
        server.connect().write(100, &vec![byte; 2 * MIB]);
        server.stop();
        assert!(rig.on_disk(100, 2 * MIB) == vec![byte; 2 * MIB]);
        assert_eq!(status(&rig.file("tier"))["state"], "clean");
    }
}

#[test]
fn dirty_data_that_was_kept_bars_the_image_until_it_is_drained() {
    let (rig, _) = left_dirty();
    let tier = rig.file("tier");
    assert_mentions(&ssd("status", &tier).succeeds(), &["dirty", "8 KiB", "disk.img", "back"]);
    let without_it = rig.command().arg("--socket").arg(rig.socket()).fails(1);
    assert_mentions(&without_it, &["may lack data", "bufcache ssd drain"]);

    assert_mentions(&ssd("drain", &tier).fails(0), &["drained 8 KiB"]);
    assert_eq!(rig.on_disk(4096, 8192), [7; 8192]);
    assert_eq!(status(&tier)["dirty_bytes"], 0);
    rig.serve(&[]).stop();
}

#[test]
fn a_discard_gives_up_dirty_data_even_if_the_tier_is_gone() {
    for is_gone in [false, true] {
        let (rig, bytes) = left_dirty();
        let mut discard = ssd("discard", &rig.file("tier"));
        if is_gone {
            fs::remove_file(rig.file("tier")).unwrap();
            discard.arg(rig.image());
        }
        discard.succeeds();
        assert!(serve(&rig, "").connect().read(4096, 8192) == bytes[4096..][..8192]);
    }
}

#[test]
fn flushes_succeed_while_the_origin_is_stopped_and_a_second_signal_leaves_the_data_on_the_ssd() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    let mut rig = Rig::sparse(4 * MIB);
    rig.put_behind_nbdkit(&[], &[]);
    let server = serve(&rig, "--ssd-mode ordered");
    rig.nbdkit().freeze();
    let mut client = server.connect();
    client.write(0, &vec![5; 2 * MIB]);
    assert_eq!(client.flush(), 0);
    assert!(client.read(0, 2 * MIB) == vec![5; 2 * MIB]);
    assert_eq!(counter(&rig, "dirty_bytes"), 2 << 20);
    drop(client);

    server.process.signal(Signal::TERM);
    eventually("it tells of the drain", || server.log().contains("2 MiB left to drain"));
    server.stop();
    rig.nbdkit().signal(Signal::CONT);
    assert_eq!(status(&rig.file("tier"))["state"], "dirty");
    ssd("drain", &rig.file("tier")).succeeds();
    assert!(rig.on_disk(0, 2 * MIB) == vec![5; 2 * MIB]);
}

#[test]
fn stats_and_metrics_show_the_tier() {
    let (rig, _) = Rig::filled(8 * MIB);
    let server = serve(&rig, "--ssd-mode ordered --metrics 0 --readahead 0 --policy lru");
    let mut client = server.connect();
    (0..2).for_each(|_| (0..4).for_each(|part| drop(client.read(part << 20, MIB))));
    assert_eq!((counter(&rig, "misses"), counter(&rig, "hits")), (1024, 1024));
    assert_mentions(&stats(&rig, "table"), &["ordered; 50.0% hits; holds 4 MiB", "s behind"]);
    assert_mentions(&stats(&rig, "csv"), &["ssd_dirty_bytes", "ssd_written_bytes"]);
    assert_mentions(&ssd("status", &rig.file("tier")).fails(1), &["in use"]);

    let log = server.log();
    let address = log.split_once("http://").unwrap().1.split_once("/metrics").unwrap().0;
    let (mut socket, mut page) = (TcpStream::connect(address).unwrap(), String::new());
    socket.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
    socket.read_to_string(&mut page).unwrap();
    let names =
        ["\nbufcache_ssd_hits_total 1024\n", "_ssd_lag_seconds ", "_ssd_written_bytes_total "];
    assert_mentions(&page, &names);
}

#[test]
fn wrong_options_and_files_are_refused_and_change_nothing() {
    let (rig, bytes) = Rig::filled(MIB);
    fs::write(rig.file("notes"), "mine").unwrap();
    for (options, status, phrase) in [
        ("--ssd-mode back", 2, "--ssd <PATH>"),
        ("--ssd tier --ssd-mode around", 2, "through, ordered, back"),
        ("--ssd tier --ssd-size 1M", 2, "from 8 MiB"),
        ("--ssd notes --ssd-size 8M", 1, "something other than an SSD tier"),
        ("--ssd disk.img", 1, "in use"),
        ("--ssd nowhere/tier", 1, "No such file"),
    ] {
        let mut command = rig.command();
        command.arg("--socket").arg(rig.socket()).args(options.split(' '));
        assert_mentions(&command.fails(status), &[phrase]);
    }
    assert_mentions(&ssd("discard", &rig.file("notes")).fails(1), &["left as it is"]);
    assert!(!rig.file("tier").exists() && fs::read(rig.image()).unwrap() == bytes);
    assert_eq!(fs::read(rig.file("notes")).unwrap(), b"mine");
}

#[test]
fn replay_and_bench_run_through_a_tier() {
    let folder = scratch();
    for load in [
        "replay gen:zipf:blocks=4000:writes=20%:refs=20000 --verify --policy lru,lirs",
        "bench --rw=randrw --size=8m --cache-size 1M",
    ] {
        let mut command = bufcache();
        command.args(load.split(' ')).args([
            "--ssd",
            "tier",
            "--ssd-size",
            "8M",
            "--ssd-mode",
            "back",
        ]);
        command.args(["--scratch-dir", "."]).current_dir(&folder);
        assert_mentions(&command.fails(0), &["ssd: back; "]);
    }
}
