//! A mounted ext4 over a tier: SIGKILL while SQLite commits, and `unmount --keep-dirty`.

use std::time::Duration;
use std::{fs, thread};

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rustix::process::Signal;

use super::*;
use crate::faults::kills::{count_sound_rows, keep_committing, sqlite};
use crate::mount::{MIB, Site, have_loop_devices};

fn options(tier: &Path, mode: &str) -> String {
    format!("--cache-size 512K --ssd {} --ssd-size 8M --ssd-mode {mode}", tier.display())
}

/// What the image has without its tier: a file system that recovers, with a sound database.
fn rows_in_a_copy_of(site: &Site) -> u64 {
    let copy = Site::new(0);
    Command::new("cp").args([&site.image, &copy.image]).succeeds();
    copy.mount("");
    let rows = count_sound_rows(&copy);
    copy.unmount();
    copy.check_ext4();
    rows
}

fn kills_lose_no_commit(mode: &str) {
    if !have_loop_devices() || !have_tools(&["sqlite3"]) {
        return;
    }
    let (site, mut random) = (Site::with_ext4(64 * MIB), Xoshiro256PlusPlus::seed_from_u64(1));
    let options = options(&site.scratch.path().join("tier"), mode);
    site.mount(&options);
    sqlite(&site).arg("CREATE TABLE entries (id INTEGER PRIMARY KEY, body TEXT)").succeeds();
    site.unmount();

    let (mut mount, mut rows) = (site.mount_in_foreground(&options), 0);
    for round in 0..6 {
        let (last_before_kill, mut acknowledged) = (rows + random.random_range(10..40), 0);
        keep_committing(&site, ["DELETE", "WAL"][round % 2], rows + 1, |id| {
            acknowledged = id;
            if id == last_before_kill {
                thread::sleep(Duration::from_micros(random.random_range(0..10_000)));
                mount.signal(Signal::KILL);
            }
        });
        assert!(acknowledged >= last_before_kill, "round {round} failed before its kill");
        assert_eq!(mount.exit_code(), None);
        assert_mentions(&site.unmount_command().fails(1), &["had been killed"]);
        match mode {
            "through" => assert!(rows_in_a_copy_of(&site) >= acknowledged),
            "ordered" => assert!(rows_in_a_copy_of(&site) <= acknowledged + 1),
            _ => {}
        }

        mount = site.mount_in_foreground(&options);
        assert!(!mount.log().contains("starts empty"), "{}", mount.log());
        rows = count_sound_rows(&site);
        assert!((acknowledged..=acknowledged + 1).contains(&rows), "{rows} of {acknowledged}");
    }
    site.unmount();
    site.check_ext4();
    assert_eq!(rows_in_a_copy_of(&site), rows);
}

#[test]
fn kills_in_through_mode_leave_every_commit_on_the_origin() {
    kills_lose_no_commit("through");
}

#[test]
fn kills_in_ordered_mode_lose_no_commit_and_leave_an_origin_that_recovers() {
    kills_lose_no_commit("ordered");
}

#[test]
fn kills_in_back_mode_lose_no_commit() {
    kills_lose_no_commit("back");
}

#[test]
fn unmount_drains_unless_it_is_told_to_keep_dirty_data() {
    if !have_loop_devices() {
        return;
    }
    let site = Site::with_ext4(64 * MIB);
    let tier = site.scratch.path().join("tier");
    site.mount(&options(&tier, "back"));
    fs::write(site.folder.join("note"), "hello").unwrap();
    site.unmount_command().arg("--keep-dirty").succeeds();
    assert_eq!(status(&tier)["state"], "dirty");
    assert_mentions(&site.mount_command("").fails(1), &["may lack data"]);

    site.mount(&options(&tier, "back"));
    site.unmount();
    assert_eq!(status(&tier)["state"], "clean");
    site.mount("");
    assert_eq!(fs::read(site.folder.join("note")).unwrap(), b"hello");
}
