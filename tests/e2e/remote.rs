//! Mounts in front of real NBD servers and a real Ceph cluster.

#[path = "../../blockdev/tests/devices/servers.rs"]
pub mod servers;

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;

use self::servers::{Ceph, NbdServer};
use crate::mount::{Site, have_fuse, have_loop_devices};
use crate::support::*;

const MIB: usize = 1 << 20;

/// Well formed, and made of zeros. The cluster asks for none.
const KEY: &str = "AQAAAAAAAAAAABAAAAAAAAAAAAAAAAAAAAAAAA==";

fn files() -> impl Iterator<Item = (String, Vec<u8>)> {
    (0..20).map(|index| (format!("file-{index}"), random_bytes(index, index as usize * 100_003)))
}

/// Makes ext4 on a blank disk and fills it, as the manual's recipes do.
fn format_and_fill(address: &str, while_mounted: impl FnOnce()) {
    let site = Site::over(address);
    site.mount("--raw --cache-size 2M");
    Command::new("mkfs.ext4").arg("-q").arg(site.disk()).succeeds();
    site.unmount();

    site.mount("--cache-size 2M");
    for (name, bytes) in files() {
        fs::write(site.folder.join(name), bytes).unwrap();
    }
    while_mounted();
    site.unmount();
}

/// Checks a raw copy of the disk, with tools that know nothing of the cache.
fn assert_clean_and_filled(copy: &Path) {
    Command::new("e2fsck").arg("-fn").arg(copy).succeeds();
    for (name, bytes) in files() {
        let found = Command::new("debugfs").args(["-R", &format!("cat {name}")]).arg(copy).output();
        assert!(found.unwrap().stdout == bytes, "{name} differs");
    }
}

#[test]
fn ext4_works_on_qcow2_through_qemu_nbd() {
    if !(have_loop_devices() && have_tools(&["qemu-img", "qemu-nbd", "debugfs"])) {
        return;
    }
    let folder = scratch();
    let (qcow2, copy) = (folder.path().join("disk.qcow2"), folder.path().join("copy.img"));
    Command::new("qemu-img").args(["create", "-f", "qcow2"]).arg(&qcow2).arg("64M").succeeds();
    let mut server = NbdServer::qemu(&qcow2, &["--format=qcow2", "--discard=unmap"]);
    format_and_fill(&server.uri(), || {});

    server.kill();
    Command::new("qemu-img").args(["convert", "-O", "raw"]).args([&qcow2, &copy]).succeeds();
    assert_clean_and_filled(&copy);
}

#[test]
fn ext4_works_on_ceph_and_a_second_cache_is_refused() {
    if !(have_loop_devices() && have_tools(&Ceph::TOOLS) && have_tools(&["debugfs"])) {
        return;
    }
    let (ceph, folder) = (Ceph::start(), scratch());
    ceph.run("rbd", &["create", "--size=64M", "disks/a"]);
    let address = ceph.address("disks/a");
    format_and_fill(&address, || {
        let message = Site::over(&address).mount_command("").fails(1);
        assert_mentions(&message, &["rbd:disks/a is locked"]);
    });

    let with_key = Site::over(format!("{address}:key={KEY}"));
    let refusal = with_key.mount_command("--partition 1").fails(1);
    let report = with_key.mount_command("--raw").fails(0);
    with_key.unmount();
    for message in [refusal, report] {
        assert!(message.contains("rbd:disks/a") && !message.contains(KEY), "{message}");
    }

    assert!(ceph.run("rbd", &["lock", "ls", "disks/a"]).is_empty());
    let copy = folder.path().join("copy.img");
    ceph.run("rbd", &["export", "disks/a", copy.to_str().unwrap()]);
    assert_clean_and_filled(&copy);
}

#[test]
fn a_server_that_is_killed_during_writes_loses_nothing_that_was_flushed() {
    const PIECE: usize = 64 << 10;

    if !(have_fuse() && have_tools(&["nbdkit"])) {
        return;
    }
    for (seed, mode) in [(1, "back"), (2, "through"), (3, "around")] {
        let (folder, bytes) = (scratch(), random_bytes(seed, 24 * MIB));
        let image = folder.path().join("disk.img");
        File::create(&image).unwrap().set_len(bytes.len() as u64).unwrap();
        let mut server = NbdServer::forgetful(&image);
        let site = Site::over(server.uri() + "&x-timeout=2");
        site.mount(&format!("--raw --cache-size 2M --write-mode {mode}"));
        let disk = site.open_disk();

        let written = AtomicUsize::new(0);
        thread::scope(|scope| {
            scope.spawn(|| {
                for piece in bytes.chunks(PIECE) {
                    disk.write_all_at(piece, written.load(SeqCst) as u64).unwrap();
                    written.fetch_add(PIECE, SeqCst);
                }
            });
            for progress in [3 * MIB, 12 * MIB, bytes.len()] {
                eventually("more is written", || written.load(SeqCst) >= progress);
                server.kill();
                server.start();
            }
        });
        disk.sync_all().unwrap();
        server.kill();
        assert!(fs::read(&image).unwrap() == bytes, "write-{mode} lost data");

        server.start();
        drop(disk);
        site.unmount();
    }
}
