use std::io::{ErrorKind, Read};
use std::os::unix::fs::{FileExt, OpenOptionsExt};

use rustix::fs::{FallocateFlags, OFlags, SeekFrom, fallocate, seek};

use super::*;

fn fio(site: &Site, options: &str) {
    let mut command = Command::new("fio");
    command.current_dir(&site.folder).args([
        "--name=test",
        "--filename=disk",
        "--verify_state_save=0",
    ]);
    command.args(options.split_whitespace()).succeeds();
}

#[test]
fn fio_verifies_in_each_write_mode_and_engine() {
    if !have_fuse() || !have_tools(&["fio"]) {
        return;
    }
    let job = "--rw=randwrite --bsrange=512-128k --verify=crc32c --ioengine=libaio --direct=1 --iodepth=16";
    for mode in ["back", "through", "around"] {
        for engine in ["uring", "sync", "mmap"] {
            let site = Site::new(12 * MIB);
            site.mount(&format!("--raw --cache-size 2M --write-mode {mode} --io {engine}"));
            fio(&site, job);
            site.unmount();
            site.mount("--raw --block-size 64K");
            fio(&site, &format!("{job} --verify_only"));
        }
    }
}

#[test]
fn the_file_is_exactly_the_image_however_odd_its_size() {
    if !have_fuse() {
        return;
    }
    let mut bytes = random_bytes(1, 3 * MIB as usize + 77);
    let site = Site::holding(&bytes);
    site.mount("--raw --cache-size 1M");
    assert!(fs::read(site.disk()).unwrap() == bytes);

    let (disk, end) = (site.open_disk(), bytes.len() as u64);
    assert_eq!(disk.write_at(b"tail and more", end - 4).unwrap(), 4);
    assert_eq!(disk.write_at(b"x", end).unwrap_err().kind(), ErrorKind::StorageFull);
    assert_eq!(disk.set_len(0).unwrap_err().kind(), ErrorKind::PermissionDenied);
    assert!(File::create(site.folder.join("other")).is_err());
    drop(disk);
    site.unmount();

    bytes.splice(bytes.len() - 4.., *b"tail");
    assert!(fs::read(&site.image).unwrap() == bytes);
}

#[test]
fn space_that_the_image_lacks_is_not_promised() {
    if !have_fuse() {
        return;
    }
    let site = Site::holding(&[1; MIB as usize]);
    site.mount("--raw");
    let disk = site.open_disk();
    fallocate(&disk, FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE, 65536, 65536).unwrap();
    let allocate = |offset, length| fallocate(&disk, FallocateFlags::empty(), offset, length);
    assert_eq!(allocate(0, 65536), Ok(()));
    assert_eq!(allocate(0, 65537), Err(rustix::io::Errno::OPNOTSUPP));
    drop(disk);
    site.unmount();
}

#[test]
fn punched_and_zeroed_ranges_read_as_zeros_and_dirty_data_is_no_hole() {
    if !have_fuse() {
        return;
    }
    let site = Site::holding(&[1; MIB as usize]);
    site.mount("--raw");
    let disk = site.open_disk();
    disk.write_all_at(&[2; 20_000], 0).unwrap();
    fallocate(&disk, FallocateFlags::ZERO_RANGE, 100, 9000).unwrap();
    fallocate(&disk, FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE, 65536, MIB).unwrap();
    disk.write_all_at(&[3; 4096], 512 << 10).unwrap();
    assert_eq!(seek(&disk, SeekFrom::Data(65536)), Ok(512 << 10));

    let mut expected = vec![0; MIB as usize];
    for (range, byte) in
        [(0..100, 2), (9100..20_000, 2), (20_000..65536, 1), (512 << 10..516 << 10, 3)]
    {
        expected[range].fill(byte);
    }
    assert!(fs::read(site.disk()).unwrap() == expected);
    drop(disk);
    site.unmount();
    assert!(fs::read(&site.image).unwrap() == expected);
}

#[test]
fn synced_writes_survive_a_kill_and_the_next_mount_clears_the_remains() {
    if !have_fuse() {
        return;
    }
    let site = Site::new(MIB);
    let mut process = site.mount_in_foreground("--raw --dirty-age 3600");
    let disk = site.open_disk();
    disk.write_all_at(b"fsync", 0).unwrap();
    disk.sync_all().unwrap();
    let dsync =
        File::options().write(true).custom_flags(OFlags::DSYNC.bits() as i32).open(site.disk());
    dsync.unwrap().write_all_at(b"dsync", 8192).unwrap();
    drop(disk);
    process.signal(Signal::KILL);
    process.exit_code();

    site.mount("--raw");
    let bytes = fs::read(site.disk()).unwrap();
    assert_eq!((&bytes[..5], &bytes[8192..8197]), (&b"fsync"[..], &b"dsync"[..]));
}

#[test]
fn a_read_only_mount_refuses_writes() {
    if !have_fuse() {
        return;
    }
    let site = Site::holding(b"unchanged");
    site.mount("--raw --read-only");
    let refusal = File::options().write(true).open(site.disk()).unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::ReadOnlyFilesystem);
    assert_eq!(fs::read(site.disk()).unwrap(), b"unchanged");
}

#[test]
fn a_loop_larger_than_the_cache_saves_most_reads_within_the_memory_bound() {
    if !have_fuse() || !have_tools(&["fio"]) {
        return;
    }
    let site = Site::new(384 * MIB);
    let mount = site.mount_in_foreground("--raw");
    let pass = || {
        let (mut disk, mut buffer) = (site.open_disk(), vec![0; 128 << 10]);
        while disk.read(&mut buffer).unwrap() > 0 {}
        site.stats()["disk_read_bytes"].as_u64().unwrap()
    };
    let totals = [pass(), pass(), pass(), pass()];
    for read in [totals[2] - totals[1], totals[3] - totals[2]] {
        // What is read ahead across the end of a pass counts in the one before.
        assert!((120 * MIB..384 * MIB * 4 / 10).contains(&read), "{totals:?}");
    }

    fio(&site, "--rw=randrw --bsrange=4k-1m --ioengine=libaio --direct=1 --iodepth=64");
    let peak = mount.process.peak_memory() as u64;
    assert!(peak < 256 * MIB * 103 / 100 + 26 * MIB, "{peak}");
}

#[test]
fn a_recording_gives_the_simulator_the_live_hits_and_fio_replays_it() {
    if !have_fuse() || !have_tools(&["fio"]) {
        return;
    }
    let site = Site::new(8 * MIB);
    let log = site.scratch.path().join("requests.log");
    let options = "--raw --policy lirs --cache-size 2M --shards 1 --readahead 0";
    site.mount_command(options).arg("--record").arg(&log).succeeds();
    fio(
        &site,
        "--rw=randrw --bsrange=4k-32k --random_distribution=zipf:0.9 --fsync=100 --io_size=32M",
    );
    let live = site.stats()["hits"].to_string();
    site.unmount();

    let simulated = bufcache()
        .args(["sim", "--policy=lirs", "--cache-size=2M", "--output-format=csv"])
        .arg(&log)
        .succeeds();
    assert_eq!(simulated.lines().nth(1).unwrap().split(',').nth(4), Some(&*live));

    site.mount(options);
    fio(&site, "--read_iolog=../requests.log --replay_no_stall=1");
    assert_eq!(site.stats()["hits"].to_string(), live);
}

#[test]
fn an_ordinary_user_mounts_and_unmounts() {
    if !have_root() || !have_fuse() || !have_tools(&["fusermount3", "setpriv", "unshare"]) {
        return;
    }
    let (site, binary) = site_of_nobody(MIB);
    // A node of our own stands in for /dev/fuse, which some machines keep from users.
    let script = r#"set -e; cd "$2"; mkdir dev; mount -t tmpfs none dev
        mknod -m 666 dev/fuse c 10 229; mount --bind dev/fuse /dev/fuse
        as_user() { setpriv --reuid=65534 --regid=65534 --clear-groups "$@"; }
        as_user "$1" mount --raw "$3" "$4"
        printf mine | as_user dd of="$4/disk" conv=notrunc status=none
        as_user sh -c 'exec 3< "$1/disk"; ! "$0" unmount "$1"' "$1" "$4" 2>&1
        as_user "$1" unmount "$4""#;
    let said =
        in_own_namespace(script, &[&binary, &site.scratch.path(), &site.image, &site.folder])
            .succeeds();
    assert_mentions(&said, &["is busy"]);
    assert!(fs::read(&site.image).unwrap().starts_with(b"mine"));
}

#[test]
fn with_the_option_sync_every_write_is_durable_when_it_returns() {
    if !have_fuse() {
        return;
    }
    let site = Site::new(MIB);
    site.mount("--raw -o sync --dirty-age 3600");
    site.open_disk().write_all_at(b"kept", 0).unwrap();
    assert!(fs::read(&site.image).unwrap().starts_with(b"kept"));
}
