//! Each command takes a qcow2 file, an overlay and a snapshot.

use std::fs;
use std::process::Command;

use super::{MIB, isolated, publish_ext4, qemu_img};
use crate::mount::{Site, have_loop_devices};
use crate::support::*;

#[test]
fn ext4_is_made_filled_and_trimmed_in_a_qcow2_file() {
    if !(have_loop_devices() && have_tools(&["qemu-img", "fstrim"])) {
        return;
    }
    let folder = scratch();
    qemu_img(folder.path(), "create -f qcow2 disk.qcow2 128M");
    let (site, bytes) = (Site::over(folder.path().join("disk.qcow2")), random_bytes(1, 9 * MIB));
    site.mount("--raw");
    Command::new("mkfs.ext4").arg("-q").arg(site.disk()).succeeds();
    site.unmount();

    site.mount("--cache-size 2M");
    for name in ["kept", "removed"] {
        fs::write(site.folder.join(name), &bytes).unwrap();
    }
    rustix::fs::syncfs(fs::File::open(&site.folder).unwrap()).unwrap();
    fs::remove_file(site.folder.join("removed")).unwrap();
    Command::new("fstrim").arg(&site.folder).succeeds();
    site.unmount();

    qemu_img(folder.path(), "check disk.qcow2");
    qemu_img(folder.path(), "convert disk.qcow2 copy.img");
    Command::new("e2fsck").arg("-fn").arg(folder.path().join("copy.img")).succeeds();
    site.mount("--read-only");
    assert!(fs::read(site.folder.join("kept")).unwrap() == bytes);
    site.unmount();
}

#[test]
fn the_mount_helper_takes_an_overlay_and_a_snapshot_on_top_is_thrown_away() {
    if !(have_loop_devices() && have_tools(&["qemu-img"])) {
        return;
    }
    let folder = scratch();
    let path = |name: &str| folder.path().join(name);
    fs::create_dir(path("tree")).unwrap();
    fs::create_dir(path("tmp")).unwrap();
    publish_ext4(folder.path(), "32M");
    let (site, before) = (Site::over(path("disk.qcow2")), fs::read(path("disk.qcow2")).unwrap());
    std::os::unix::fs::symlink(BINARY, path("mount.bufcache")).unwrap();

    for (options, file) in [("", "kept"), (",snapshot", "lost"), ("", "last")] {
        let options =
            format!("image-format=qcow2,overlay={}{options}", path("mine.qcow2").display());
        let mut helper = Command::new(path("mount.bufcache"));
        helper
            .args([&site.image, &site.folder])
            .args(["-o", &options])
            .env("TMPDIR", path("tmp"))
            .succeeds();
        fs::write(site.folder.join(file), file).unwrap();
        assert!(site.folder.join("kept").exists());
        assert_eq!(site.folder.join("lost").exists(), file == "lost");
        assert_eq!(fs::read_dir(path("tmp")).unwrap().count(), 0);
        site.unmount();
    }
    assert!(fs::read(path("disk.qcow2")).unwrap() == before);
    qemu_img(folder.path(), "check mine.qcow2");
    qemu_img(folder.path(), "commit mine.qcow2");
    let message = site.mount_command("").arg("--overlay").arg(path("mine.qcow2")).fails(1);
    assert_mentions(&message, &["mine.qcow2", "base has changed"]);
}

#[test]
fn bench_and_replay_write_to_a_snapshot_without_being_destructive() {
    if !have_tools(&["qemu-img"]) {
        return;
    }
    let folder = scratch();
    fs::write(folder.path().join("disk.img"), random_bytes(2, 4 * MIB)).unwrap();
    qemu_img(folder.path(), "convert -O qcow2 disk.img disk.qcow2");
    fs::write(folder.path().join("job.fio"), "[job]\nrw=randrw\nsize=2M\n").unwrap();
    fs::write(
        folder.path().join("trace.csv"),
        "op,offset,size\nW,0,4096\nR,0,8192\nW,65536,4096\n",
    )
    .unwrap();
    let before = fs::read(folder.path().join("disk.qcow2")).unwrap();
    for load in [["bench", "job.fio"], ["replay", "trace.csv"]] {
        let command = |options: &str| {
            let mut command = isolated(folder.path());
            command.args(load).args(options.split(' '));
            command
        };
        assert_mentions(&command("--image disk.qcow2").fails(2), &["--destructive"]);
        assert_mentions(&command("--snapshot").fails(2), &["need --image"]);
        command("--image disk.qcow2 --snapshot").succeeds();
        command("--image disk.qcow2 --overlay mine.qcow2 --destructive").succeeds();
        qemu_img(folder.path(), "check mine.qcow2");
    }
    assert!(fs::read(folder.path().join("disk.qcow2")).unwrap() == before);
}

#[test]
fn no_log_or_output_overwrites_a_part_of_a_disk() {
    if !have_tools(&["qemu-img"]) {
        return;
    }
    let folder = scratch();
    let read = |name: &str| fs::read(folder.path().join(name)).unwrap();
    let command = |line: &str| {
        let mut command = isolated(folder.path());
        command.args(line.split_whitespace());
        command
    };
    fs::write(folder.path().join("base.img"), random_bytes(3, MIB)).unwrap();
    qemu_img(folder.path(), "create -f qcow2 -F raw -b base.img disk.qcow2");
    let serve = "serve disk.qcow2 --overlay mine.qcow2 --run true";
    let bench = "bench --name=job --rw=read --size=64k";
    command(&format!("{serve} --ssd tier --ssd-size 32M")).succeeds();

    for name in ["base.img", "disk.qcow2", "mine.qcow2", "tier"] {
        let before = read(name);
        for line in [
            format!("{serve} --record {name}"),
            format!("{bench} --image disk.qcow2 --overlay mine.qcow2 --output {name}"),
            format!("{bench} --image disk.qcow2 --write_iolog {name}"),
        ] {
            assert_mentions(&command(&line).fails(2), &[name, "is a disk"]);
            assert!(read(name) == before, "{line}");
        }
    }
    let line = "serve disk.qcow2 --overlay new.qcow2 --record new.qcow2 --run true";
    assert_mentions(&command(line).fails(2), &["is a disk"]);
    qemu_img(folder.path(), "check new.qcow2");

    // Here the output is opened first.
    let message = command(&format!("{bench} --ssd new --ssd-size 32M --output new")).fails(1);
    assert_mentions(&message, &["new"]);
    assert!(!read("new").starts_with(b"bufcache ssd"));
}
