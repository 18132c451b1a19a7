//! What every front end promises.

use std::path::PathBuf;
use std::time::Duration;
use std::{fs, thread};

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rustix::process::Signal;

use super::interface::{Client, FrontEnd};
use crate::serve::rig::{MIB, Rig};
use crate::support::{Run, bufcache, eventually, random_bytes};

const BLOCK: usize = 4096;

/// Changes stay dirty until they are flushed or crowded out.
fn start<F: FrontEnd>(rig: &Rig, image: impl Into<PathBuf>, options: &str) -> F {
    let options = ["--dirty-age", "3600"].into_iter().chain(options.split_whitespace());
    F::start(rig, &image.into(), &options.collect::<Vec<_>>())
}

fn counter(front_end: &impl FrontEnd, name: &str) -> u64 {
    let json =
        bufcache().args(["stats", "--output-format=json"]).arg(front_end.target()).succeeds();
    serde_json::from_str::<serde_json::Value>(&json).unwrap()[name].as_u64().unwrap()
}

/// The disk answers nothing until this is dropped.
struct Frozen<'r>(&'r Rig);

impl<'r> Frozen<'r> {
    fn new(rig: &'r Rig) -> Self {
        rig.nbdkit().freeze();
        Self(rig)
    }
}

impl Drop for Frozen<'_> {
    fn drop(&mut self) {
        self.0.nbdkit().signal(Signal::CONT);
    }
}

/// Time for requests to arrive, and for a server to do the wrong thing with them.
fn pause() {
    thread::sleep(Duration::from_millis(200));
}

pub fn random_requests_agree_with_a_model_in_each_write_mode<F: FrontEnd>() {
    for (seed, mode) in (0..).zip(["back", "through", "around"]) {
        let (rig, mut model) = Rig::filled(2 * MIB + 77);
        let front_end: F =
            start(&rig, rig.image(), &format!("--cache-size 1M --write-mode {mode}"));
        let (mut client, mut rng) = (front_end.connect(), Xoshiro256PlusPlus::seed_from_u64(seed));
        let size = model.len() / F::SECTOR * F::SECTOR;
        for _ in 0..300 {
            let (start, longest) = (rng.random_range(0..size), 1 << rng.random_range(0..20));
            let length = rng.random_range(1..=longest).min(size - start);
            let (offset, part) = (start as u64, &mut model[start..][..length]);
            match rng.random_range(0..8) {
                0 => {
                    part.fill(0);
                    client.zero(offset, length, rng.random()).unwrap();
                }
                1..4 => {
                    part.copy_from_slice(&random_bytes(rng.random(), length));
                    client.write(offset, part).unwrap();
                }
                _ => assert!(client.read(offset, length).unwrap() == part, "{mode}, at {offset}"),
            }
        }
        drop(client);
        front_end.stop();
        assert!(fs::read(rig.image()).unwrap() == model, "{mode}");
    }
}

pub fn a_flush_covers_every_client_and_fua_only_its_own_write<F: FrontEnd>() {
    let mut rig = Rig::sparse(MIB);
    // This disk passes writes on to the image only when it is flushed.
    rig.put_behind_nbdkit(&["cache"], &["cache=writeback"]);
    let front_end: F = start(&rig, rig.nbdkit_uri(), "");
    front_end.connect().write(10, &[1; 9000]).unwrap();
    front_end.connect().write_with_fua(500_000, &[2; 9000]).unwrap();
    assert!(rig.on_disk(10, 9000) == [0; 9000] && rig.on_disk(500_000, 9000) == [2; 9000]);

    front_end.connect().flush().unwrap();
    assert!(rig.on_disk(10, 9000) == [1; 9000]);
    front_end.stop();
}

/// Before Linux 5.14, a punched hole is the only zeroing that reaches a FUSE file.
pub fn zeroing_gives_zeros_even_on_a_disk_that_cannot_zero_or_punch<F: FrontEnd>() {
    let (mut rig, mut bytes) = Rig::filled(MIB);
    rig.put_behind_nbdkit(&["nozero", "error"], &["error-trim-rate=1"]);
    let front_end: F = start(&rig, rig.nbdkit_uri(), "");
    for (offset, keeps_space) in [(100, false), (500_000, true)] {
        front_end.connect().write(offset + 9000, &[1; 9000]).unwrap();
        front_end.connect().zero(offset, 300_000, keeps_space).unwrap();
        bytes[offset as usize..][..300_000].fill(0);
    }
    assert!(front_end.connect().read(0, MIB).unwrap() == bytes);
    front_end.stop();
    assert!(fs::read(rig.image()).unwrap() == bytes);
}

pub fn a_request_past_the_end_fails_and_changes_nothing<F: FrontEnd>() {
    let (rig, bytes) = Rig::filled(MIB);
    let front_end: F = start(&rig, rig.image(), "");
    for offset in [MIB as u64, 1 << 40] {
        let mut client = front_end.connect();
        client.read(offset, BLOCK).unwrap_err();
        assert_eq!(
            client.write(offset, &[1; BLOCK]).unwrap_err().raw_os_error(),
            Some(F::NO_SPACE)
        );
        assert_eq!(client.zero(offset, BLOCK, true).unwrap_err().raw_os_error(), Some(F::NO_SPACE));
        assert!(client.read(0, MIB).unwrap() == bytes);
    }
    front_end.stop();
    assert!(fs::read(rig.image()).unwrap() == bytes);
}

pub fn a_read_only_export_is_never_changed<F: FrontEnd>() {
    let (rig, bytes) = Rig::filled(MIB);
    let front_end: F = start(&rig, rig.image(), "--read-only");
    front_end.connect().write(0, &[1; BLOCK]).unwrap_err();
    front_end.connect().zero(0, BLOCK, false).unwrap_err();
    assert!(front_end.connect().read(0, MIB).unwrap() == bytes);
    front_end.stop();
    assert!(fs::read(rig.image()).unwrap() == bytes);
}

pub fn a_failing_disk_gives_errors_and_loses_nothing<F: FrontEnd>() {
    let (mut rig, bytes) = Rig::filled(MIB);
    let switch = format!("error-file={}", rig.file("broken").display());
    rig.put_behind_nbdkit(&["error"], &["error-rate=1", "error-pwrite=ENOSPC", &switch]);
    let front_end: F = start(&rig, rig.nbdkit_uri(), "");
    let mut client = front_end.connect();
    fs::write(rig.file("broken"), "").unwrap();
    client.write(0, &[1; BLOCK]).unwrap();
    assert_eq!(client.read(65536, BLOCK).unwrap_err().raw_os_error(), Some(libc::EIO));
    assert_eq!(client.flush().unwrap_err().raw_os_error(), Some(F::NO_SPACE));

    fs::remove_file(rig.file("broken")).unwrap();
    assert_eq!(client.read(65536, BLOCK).unwrap(), bytes[65536..][..BLOCK]);
    client.flush().unwrap();
    assert_eq!(rig.on_disk(0, BLOCK), [1; BLOCK]);
    drop(client);
    front_end.stop();
}

pub fn hits_are_answered_while_a_miss_waits<F: FrontEnd>() {
    let (mut rig, bytes) = Rig::filled(MIB);
    rig.put_behind_nbdkit(&[], &[]);
    let front_end: F = start(&rig, rig.nbdkit_uri(), "");
    thread::scope(|scope| {
        let (frozen, before) = (Frozen::new(&rig), counter(&front_end, "misses"));
        let miss = scope.spawn(|| front_end.connect().read(65536, BLOCK).unwrap());
        eventually("the miss has arrived", || counter(&front_end, "misses") > before);
        let hits = scope.spawn(|| {
            front_end.connect().write(0, &[1; BLOCK]).unwrap();
            assert_eq!(front_end.connect().read(0, BLOCK).unwrap(), [1; BLOCK]);
        });
        eventually("the hits are answered", || hits.is_finished());
        drop(frozen);
        assert_eq!(miss.join().unwrap(), bytes[65536..][..BLOCK]);
    });
    front_end.stop();
}

pub fn a_waiting_write_is_not_overtaken<F: FrontEnd>() {
    let mut rig = Rig::sparse(MIB);
    rig.put_behind_nbdkit(&[], &[]);
    let front_end: F = start(&rig, rig.nbdkit_uri(), "");
    thread::scope(|scope| {
        let _frozen = Frozen::new(&rig);
        scope.spawn(|| front_end.connect().write_with_fua(0, &[1; BLOCK]).unwrap());
        eventually("the first write has arrived", || counter(&front_end, "dirty_blocks") > 0);
        let later = scope.spawn(|| front_end.connect().write(0, &[2; BLOCK]).unwrap());
        pause();
        assert!(!later.is_finished());
    });
    front_end.stop();
    assert_eq!(rig.on_disk(0, BLOCK), [2; BLOCK]);
}

pub fn a_crowd_beyond_the_budget_is_served<F: FrontEnd>() {
    const SHARE: usize = 256 << 10;

    let (mut rig, bytes) = (Rig::sparse(24 * MIB), random_bytes(1, 24 * MIB));
    rig.put_behind_nbdkit(&[], &[]);
    let front_end: F = start(&rig, rig.nbdkit_uri(), "--cache-size 1M --write-mode through");
    thread::scope(|scope| {
        let _frozen = Frozen::new(&rig);
        for (offset, data) in (0..).step_by(SHARE).zip(bytes.chunks(SHARE)) {
            let mut client = front_end.connect();
            scope.spawn(move || {
                client.write(offset, data).unwrap();
                assert!(client.read(offset, SHARE).unwrap() == data);
            });
        }
        pause();
    });
    front_end.stop();
    assert!(fs::read(rig.image()).unwrap() == bytes);
}

pub fn a_recording_has_each_request_and_gives_the_simulator_the_live_hits<F: FrontEnd>() {
    let rig = Rig::sparse(4 * MIB);
    let (log, cache) = (rig.file("requests.log"), ["--policy=lirs", "--cache-size=1M"]);
    let options = ["--shards=1", "--readahead=0", "--record", log.to_str().unwrap()];
    let front_end = F::start(&rig, &rig.image(), &[&cache[..], &options].concat());
    let (mut client, mut rng) = (front_end.connect(), Xoshiro256PlusPlus::seed_from_u64(1));
    client.zero(8192, BLOCK, false).unwrap();
    client.write(0, &[1; BLOCK]).unwrap();
    client.flush().unwrap();
    let mut expected =
        ["add", "open", "trim 8192 4096", "write 0 4096", "sync 0 0"].map(String::from).to_vec();
    for _ in 0..1000 {
        let offset = rng.random_range(0..600) * BLOCK as u64;
        client.read(offset, 2 * BLOCK).unwrap();
        expected.push(format!("read {offset} 8192"));
    }
    let live = counter(&front_end, "hits").to_string();
    drop(client);
    front_end.stop();

    expected.push("close".into());
    let text = fs::read_to_string(&log).unwrap();
    let recorded = text.lines().skip(1).map(|line| line.split_once(" disk ").unwrap().1);
    let mut recorded: Vec<_> = recorded.collect();
    while F::IS_SCANNED && recorded[2].starts_with("read") {
        recorded.remove(2);
    }
    assert_eq!(recorded, expected);
    let csv = bufcache().args(["sim", "--output-format=csv"]).args(cache).arg(&log).succeeds();
    assert_eq!(csv.lines().nth(1).unwrap().split(',').nth(4), Some(&*live));
}
