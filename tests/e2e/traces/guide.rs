//! The commands of docs/guide.md, and what it says of their results.

use super::Bench;
use crate::mount::have_loop_devices;
use crate::support::{Run, assert_mentions, have_tools};

#[test]
fn the_guide_works_as_written() {
    if !have_loop_devices() || !have_tools(&["strace", "sqlite3", "mkfs.ext4"]) {
        return;
    }
    let blocks = include_str!("../../../docs/guide.md").split("```sh\n").skip(1);
    let script: String = blocks.map(|rest| rest.split("```").next().unwrap()).collect();
    let prelude = r#"sudo() { "$@"; }; trap 'bufcache unmount shop 2>/dev/null || true' EXIT"#;
    let output = Bench::new().sh(&format!("{prelude}\n{script}")).succeeds();

    let (of_program, of_mount) = output.split_once("disk: fio format").unwrap();
    assert_mentions(of_program, &["has no knee", "Does not hold"]);
    assert!(!of_program.contains("in doubt") && !of_program.contains("bufcache mount IMAGE"));
    assert!(of_mount.contains("No cache helps") || of_mount.contains("bufcache mount IMAGE"));
}
