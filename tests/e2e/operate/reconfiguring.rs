//! `ctl`, on caches that are in use.

use std::process::Stdio;

use super::*;
use crate::mount::{MIB, Site, have_fuse};
use crate::serve::rig::{Process, Rig};

fn live_policies() -> Vec<&'static str> {
    let names = bufcache::policy::registry().iter().map(|policy| policy.name);
    names.filter(|&name| name != "opt").collect()
}

/// Four jobs of 12 MiB each, which write blocks and parts of blocks and check them.
fn fio(folder: &Path, target: &[String], seed: usize) -> Command {
    let job = "--name=reconfigured --rw=randwrite --bsrange=512-64k --size=12M --offset_increment=12M \
               --numjobs=4 --verify=crc32c --verify_fatal=1 --output=fio.log";
    let mut command = Command::new("fio");
    command.current_dir(folder).args(job.split_whitespace()).args(target);
    command.arg(format!("--randseed={seed}")).stdout(Stdio::null());
    command
}

/// Runs fio again and again until every policy has had two turns, and then checks the image itself.
fn verify_while_reconfiguring(cache: &Path, target: &[String], image: &Path, stop: impl FnOnce()) {
    let (folder, policies) = (image.parent().unwrap(), live_policies());
    let (sizes, modes) =
        (["2M", "40M", "5M", "16M", "2M", "64M", "3M"], ["back", "through", "around"]);
    let (mut turn, mut seed) = (0, 0);
    while turn < 2 * policies.len() || seed < 2 {
        seed += 1;
        let mut load =
            Process(fio(folder, target, seed).arg("--verify_backlog=64").spawn().unwrap());
        let idle = counter(cache, "writes");
        eventually("fio writes", || counter(cache, "writes") > idle || !load.is_running());
        while load.is_running() {
            let (policy, size) = (policies[turn % policies.len()], sizes[turn % sizes.len()]);
            let (mode, more) = (modes[turn % 3], ["", "", "--flush", "", "--drop-clean"][turn % 5]);
            ctl(
                cache,
                &format!("--policy {policy} --cache-size {size} --write-mode {mode} {more}"),
            );
            turn += 1;
        }
        assert_eq!(load.exit_code(), Some(0));
    }
    assert_eq!(counter(cache, "disk_errors"), 0);
    stop();
    let image = [format!("--filename={}", image.display())];
    fio(folder, &image, seed).arg("--verify_only").succeeds();
}

#[test]
fn fio_verifies_a_mount_while_policy_size_and_write_mode_change() {
    if have_fuse() && have_tools(&["fio"]) {
        let site = Site::new(48 * MIB);
        site.mount("--raw --cache-size 16M --shards 4");
        let target = [format!("--filename={}", site.disk().display())];
        verify_while_reconfiguring(&site.folder, &target, &site.image, || site.unmount());
    }
}

#[test]
fn fio_verifies_an_export_while_policy_size_and_write_mode_change() {
    if have_tools(&["fio"]) {
        let rig = Rig::sparse(48 << 20);
        let server = rig.serve(&["--cache-size", "16M"]);
        let target =
            ["--ioengine=nbd".into(), "--iodepth=8".into(), format!("--uri={}", server.uri)];
        verify_while_reconfiguring(&rig.socket(), &target, &rig.image(), || server.stop());
    }
}

#[test]
fn the_contents_outlast_every_policy_and_a_growth() {
    let (rig, bytes) = Rig::filled(2 << 20);
    let server = rig.serve(&["--cache-size", "4M", "--readahead", "0"]);
    let mut client = server.connect();
    client.read(0, 2 << 20);
    for (turn, policy) in live_policies().into_iter().enumerate() {
        let now = ctl(&rig.socket(), &format!("--policy {policy} --cache-size {}M", 4 + turn));
        assert_mentions(&now, &[&format!("{policy}, {} MiB", 4 + turn), "holds 2 MiB"]);
        assert!(client.read(0, 2 << 20) == bytes);
    }
    assert_eq!(counter(&rig.socket(), "disk_read_bytes"), 2 << 20);
}

#[test]
fn shrinking_gives_memory_back() {
    let rig = Rig::sparse(128 << 20);
    let server = rig.serve(&["--cache-size", "128M", "--policy", "lru"]);
    let mut client = server.connect();
    (0..128).for_each(|part| client.write(part << 20, &[part as u8; 1 << 20]));
    let full = server.process.memory("VmRSS");
    ctl(&rig.socket(), "--cache-size 8M");
    let shrunk = server.process.memory("VmRSS");
    // The reserve and the bounce area, of 12 MiB together, may come into use only now.
    assert!(shrunk + (100 << 20) < full, "from {full} to {shrunk}");
    assert!((0..128).all(|part| client.read(part << 20, 1 << 20) == [part as u8; 1 << 20]));
}

#[test]
fn flush_drop_clean_and_write_through_do_as_they_say() {
    let rig = Rig::sparse(1 << 20);
    let server = rig.serve(&["--readahead", "0"]);
    let mut client = server.connect();
    client.write(0, &[1; 4096]);
    client.read(8192, 8192);
    assert_mentions(&ctl(&rig.socket(), "--drop-clean"), &["holds 4 KiB, 4 KiB dirty"]);
    assert_eq!(rig.on_disk(0, 1), [0]);
    assert_mentions(&ctl(&rig.socket(), "--drop-clean --flush"), &["holds 0 B, 0 B dirty"]);
    assert_eq!(rig.on_disk(0, 1), [1]);
    ctl(&rig.socket(), "--write-mode through");
    client.write(0, &[2; 4096]);
    assert_eq!(rig.on_disk(0, 1), [2]);
}

#[test]
fn a_change_with_a_bad_part_changes_nothing() {
    let rig = Rig::sparse(1 << 20);
    let _server = rig.serve(&["--policy", "lru", "--cache-size", "4M"]);
    for (options, cause) in [
        ("", "--cache-size"),
        ("--cache-size 8M --policy opt", "opt"),
        ("--cache-size 8M --policy lur", "lru"),
        ("--policy fifo --write-mode through --cache-size 0", "cannot hold one block"),
        ("--policy fifo --cache-size 900T", "too large"),
    ] {
        assert_mentions(&command("ctl", &rig.socket(), options).fails(2), &[cause]);
    }
    assert_mentions(&ctl(&rig.socket(), "--flush"), &["lru, 4 MiB, write-back"]);
}

#[test]
fn a_flush_that_fails_says_so_and_keeps_the_data() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    let mut rig = Rig::sparse(1 << 20);
    let fault = rig.file("fault");
    let trigger = format!("error-pwrite-file={}", fault.display());
    rig.put_behind_nbdkit(&["error"], &["error-pwrite-rate=1", &trigger]);
    let server = rig.serve(&[]);
    server.connect().write(0, &[1; 4096]);

    File::create(&fault).unwrap();
    assert_mentions(&command("ctl", &rig.socket(), "--flush").fails(1), &["cannot write"]);
    assert!(counter(&rig.socket(), "disk_errors") > 0);
    std::fs::remove_file(&fault).unwrap();
    ctl(&rig.socket(), "--flush");
    assert_eq!(rig.on_disk(0, 1), [1]);
}
