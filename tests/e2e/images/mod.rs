//! Images as they are published: qcow2, on nginx and in MinIO, under overlays.

mod local;
mod s3;
mod web;
#[path = "../../../blockdev/tests/devices/web_servers.rs"]
mod web_servers;

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::remote::servers;
use crate::support::*;

const MIB: usize = 1 << 20;

/// The command, with none of this machine's proxies, certificates or AWS settings.
fn isolated(home: &Path) -> Command {
    let mut command = Command::new(BINARY);
    command
        .env_clear()
        .env("PATH", std::env::var_os("PATH").unwrap())
        .env("HOME", home)
        .current_dir(home);
    command
}

/// Makes `command` copy the disk at `image` to `copy.img` in its folder, through `serve`.
fn copying<'a>(command: &'a mut Command, image: &str) -> &'a mut Command {
    command.args([
        "serve",
        "--read-only",
        image,
        "--run",
        "qemu-img convert -f raw \"$uri\" copy.img",
    ])
}

#[track_caller]
fn assert_copied(folder: &Path, expected: &[u8]) {
    assert!(fs::read(folder.join("copy.img")).unwrap() == expected, "the copy differs");
    fs::remove_file(folder.join("copy.img")).unwrap();
}

#[track_caller]
fn qemu_img(folder: &Path, arguments: &str) -> String {
    Command::new("qemu-img").args(arguments.split(' ')).current_dir(folder).succeeds()
}

/// Makes `disk.qcow2`, compressed, with an ext4 of `size` that holds the folder `tree`.
fn publish_ext4(folder: &Path, size: &str) {
    Command::new("mkfs.ext4")
        .args(["-q", "-d", "tree", "disk.img", size])
        .current_dir(folder)
        .succeeds();
    qemu_img(folder, "convert -c -O qcow2 -o compression_type=zstd disk.img disk.qcow2");
    fs::remove_file(folder.join("disk.img")).unwrap();
}
