//! The recipes in `docs/nbd.md` work as they are written.

use std::fs;
use std::os::unix::fs::symlink;
use std::process::Command;

use super::rig::{MIB, Rig};
use crate::support::{BINARY, Run, assert_mentions, have_tools};

const PAGE: &str = include_str!("../../../docs/nbd.md");

#[test]
fn the_shell_commands_work() {
    if !have_tools(&["qemu-img", "nbdinfo", "nbdcopy", "openssl"]) {
        return;
    }
    let (rig, bytes) = Rig::filled(4 * MIB);
    symlink(BINARY, rig.file("bufcache")).unwrap();
    let blocks = PAGE.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    let script = format!("PATH=$PWD:$PATH\n{}", blocks.collect::<String>());
    let said = Command::new("sh").args(["-exc", &script]).current_dir(rig.file("")).succeeds();
    assert_mentions(&said, &["without TLS", "with TLS", "lru"]);
    assert!(fs::read(rig.file("copy.img")).unwrap() == bytes && rig.file("copy.qcow2").exists());
}

#[test]
fn qemu_takes_the_block_device_of_the_virtual_machine() {
    if !have_tools(&["qemu-io"]) {
        return;
    }
    let rig = Rig::sparse(MIB);
    let server = rig.serve(&[]);
    let options = PAGE.split_once("-blockdev ").unwrap().1.lines().next().unwrap();
    let options = options.replace("/run/vm.sock", rig.socket().to_str().unwrap());
    Command::new("qemu-io").args(["--image-opts", &options, "-c", "write -P 7 0 4k"]).succeeds();
    server.stop();
    assert_eq!(rig.on_disk(0, 4096), [7; 4096]);
}

#[test]
fn a_recording_is_never_written_over_the_image() {
    let (rig, bytes) = Rig::filled(MIB);
    let said = rig.command().args(["--run", "true", "--record", "disk.img"]).fails(2);
    assert_mentions(&said, &["is a disk"]);
    assert!(rig.on_disk(0, MIB) == bytes);
}
