//! What worked with the last release still works. `tests/release/api.rs` holds the libraries to it.

use std::fs;
use std::process::Command;

use crate::support::*;

/// Checks the binary against `baseline`, which is in the form of `command.txt`.
fn check(baseline: &str, folder: &tempfile::TempDir) -> Command {
    let file = folder.path().join("baseline");
    fs::write(&file, baseline).unwrap();
    let mut command = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/release/command.py"));
    command.args(["check", BINARY]).stdin(fs::File::open(file).unwrap()).env_remove("RUST_LOG");
    command
}

#[test]
fn every_flag_column_field_and_metric_of_the_last_release_is_still_there() {
    if have_tools(&["python3", "qemu-io"]) {
        check(include_str!("../release/command.txt"), &scratch()).succeeds();
    }
}

#[test]
fn the_check_names_whatever_a_release_had_and_this_build_lacks() {
    if !have_tools(&["python3", "qemu-io"]) {
        return;
    }
    let kept = ["accepts bufcache replay --iodepth=VALUE", "accepts bufcache umount --force"];
    let lost = [
        "accepts bufcache gone",
        "accepts bufcache sim --gone",
        "accepts bufcache sim --explain=VALUE",
        "accepts bufcache sim --policy",
        "accepts bufcache sim --format=gone",
        "accepts bufcache stats VALUE VALUE",
        "sim: csv column 1 is hits",
        "sim: the table of policy has gone",
        "stats: json .gone",
        "stats: json .hits is a string",
        "metrics: bufcache_gone_total",
        "metrics: bufcache_info has gone",
    ];
    let complaint = check(&[&kept[..], &lost].concat().join("\n"), &scratch()).fails(1);
    assert_eq!(complaint.lines().skip(1).collect::<Vec<_>>(), lost);
}
