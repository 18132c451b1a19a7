use std::os::unix::fs::FileExt;

use super::*;

#[test]
fn every_way_of_ending_a_raw_mount_drains_it() {
    if !have_fuse() || !have_tools(&["fusermount3"]) {
        return;
    }
    let endings: [fn(&Site, &Foreground); 4] = [
        |site, _| site.unmount(),
        |_, process| process.signal(Signal::INT),
        |_, process| process.signal(Signal::TERM),
        |site, _| drop(Command::new("fusermount3").arg("-u").arg(&site.folder).succeeds()),
    ];
    for (seed, end) in (0..).zip(endings) {
        let (site, bytes) = (Site::new(8 * MIB), random_bytes(seed, 8 * MIB as usize));
        let mut process = site.mount_in_foreground("--raw --dirty-age 3600");
        // From a child: another test's fork could hold a descriptor of ours, which fusermount3 would
        // not wait for.
        fs::write(site.scratch.path().join("bytes"), &bytes).unwrap();
        let mut dd = Command::new("dd");
        dd.current_dir(&site.folder)
            .args(["if=../bytes", "of=disk", "bs=1M", "conv=notrunc"])
            .succeeds();

        end(&site, &process);
        assert_eq!(process.exit_code(), Some(0), "{}", process.log());
        assert!(!is_mounted(&site.folder) && fs::read(&site.image).unwrap() == bytes);
    }
}

#[test]
fn every_way_of_ending_a_file_system_leaves_it_clean_and_frees_the_loop_device() {
    if !have_loop_devices() {
        return;
    }
    let endings: [fn(&Site, &Foreground); 3] = [
        |site, _| site.unmount(),
        |_, process| process.signal(Signal::TERM),
        |site, _| drop(Command::new("umount").arg(&site.folder).succeeds()),
    ];
    for end in endings {
        let site = Site::with_ext4(16 * MIB);
        let mut process = site.mount_in_foreground("");
        Command::new("sh").current_dir(&site.folder).args(["-c", "printf kept > file"]).succeeds();
        let device = Command::new("findmnt").args(["-no", "MAJ:MIN"]).arg(&site.folder).succeeds();
        let sequence =
            || fs::read_to_string(format!("/sys/dev/block/{}/diskseq", device.trim())).ok();
        let attached = sequence();

        end(&site, &process);
        assert_eq!(process.exit_code(), Some(0), "{}", process.log());
        eventually("the loop device is detached", || sequence() != attached);
        site.check_ext4();
        assert_eq!(
            Command::new("debugfs").args(["-R", "cat file"]).arg(&site.image).succeeds(),
            "kept"
        );
    }
}

#[test]
fn a_busy_mount_keeps_working_and_a_signal_waits_for_it() {
    if !have_loop_devices() {
        return;
    }
    for (options, name) in [("--raw", "disk"), ("", "file")] {
        let site = Site::with_ext4(16 * MIB);
        let mut process = site.mount_in_foreground(options);
        let path = site.folder.join(name);
        let file = File::options().write(true).create(true).truncate(false).open(path).unwrap();
        assert_mentions(&site.unmount_command().fails(1), &["is busy", "stays mounted"]);

        process.signal(Signal::TERM);
        eventually("it has said that it waits", || process.log().contains("is busy"));
        file.write_all_at(b"still works", 0).unwrap();
        file.sync_all().unwrap();
        drop(file);
        assert_eq!(process.exit_code(), Some(0));
        assert!(!is_mounted(&site.folder));
    }
}

#[test]
fn a_mount_that_was_bound_elsewhere_is_found_there() {
    if !have_root() || !have_fuse() || !have_tools(&["unshare"]) {
        return;
    }
    let site = Site::new(MIB);
    let script = r#"set -e; cd "$1"; mkdir first second; "$0" mount --raw "$2" first
        mount --bind first second; umount first
        printf moved | dd of=second/disk conv=notrunc status=none
        "$0" unmount second"#;
    in_own_namespace(script, &[&site.scratch.path(), &site.image]).succeeds();
    assert!(fs::read(&site.image).unwrap().starts_with(b"moved"));
}

#[test]
fn unmount_clears_what_a_killed_process_left_and_says_so() {
    if !have_loop_devices() {
        return;
    }
    for options in ["--raw", "", "-o ro"] {
        let site = Site::with_ext4(16 * MIB);
        let mut process = site.mount_in_foreground(options);
        process.signal(Signal::KILL);
        process.exit_code();
        assert_mentions(&site.unmount_command().fails(1), &["had been killed"]);
        assert!(!is_mounted(&site.folder));
    }
}

#[test]
fn an_unmount_that_cannot_write_keeps_the_data_for_another_try() {
    if !have_root() || !have_fuse() || !have_tools(&["unshare"]) {
        return;
    }
    let site = Site::holding(&random_bytes(3, 4 * MIB as usize));
    let script = r#"set -e; cd "$1"; mkdir small dir; mount -t tmpfs -o size=1M none small
        truncate -s 4M small/image
        "$0" mount --raw small/image dir
        dd if="$2" of=dir/disk bs=1M conv=notrunc status=none
        "$0" unmount dir 2>&1 && exit 1
        cmp "$2" dir/disk
        umount dir
        "$0" unmount dir 2>/dev/null && exit 1
        mount -o remount,size=8M small
        "$0" unmount dir
        cmp "$2" small/image"#;
    let said = in_own_namespace(script, &[&site.scratch.path(), &site.image]).succeeds();
    assert_mentions(&said, &["No space left", "still in the cache"]);
}

/// A mount whose image is another mount, which the test can freeze.
fn over_a_disk_that_hangs(options: &str) -> (Site, Foreground, Site, Foreground) {
    let lower = Site::with_ext4(32 * MIB);
    let disk = lower.mount_in_foreground("--raw");
    let upper = Site::over(lower.disk());
    let cache = upper.mount_in_foreground(options);
    (upper, cache, lower, disk)
}

#[test]
fn hits_are_answered_while_many_writes_wait_for_a_hung_disk() {
    if !have_loop_devices() {
        return;
    }
    let (site, _cache, _lower, disk) = over_a_disk_that_hangs("--raw --write-mode through");
    let (file, mut block) = (site.open_disk(), [0; 4096]);
    file.read_exact_at(&mut block, 31 * MIB).unwrap();
    disk.process.freeze();
    std::thread::scope(|scope| {
        for place in 0..16 {
            let file = &file;
            scope.spawn(move || file.write_all_at(&vec![1; MIB as usize], place * MIB).unwrap());
        }
        let hit = scope.spawn(|| {
            std::thread::sleep(std::time::Duration::from_millis(300));
            file.read_exact_at(&mut block, 31 * MIB).unwrap();
        });
        let waited = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            eventually("the hit is answered", || hit.is_finished())
        }));
        disk.signal(Signal::CONT);
        waited.unwrap();
    });
    drop(file);
    site.unmount();
}

#[test]
fn a_forced_unmount_leaves_a_hung_disk_behind_and_says_so() {
    if !have_loop_devices() {
        return;
    }
    let (site, mut cache, _lower, disk) = over_a_disk_that_hangs("--raw --direct off");
    site.open_disk().write_all_at(&[1; 4096], 0).unwrap();
    disk.process.freeze();
    let said = site.unmount_command().arg("--force").fails(1);
    disk.signal(Signal::CONT);
    assert_mentions(&said, &["not all data is durable", "does not answer"]);
    assert!(!is_mounted(&site.folder));
    assert_eq!(cache.exit_code(), Some(1));
}
