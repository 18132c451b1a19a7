//! An image whose file system fills up, that shrinks, or that fails a sync.

use rustix::mount::{MountFlags, UnmountFlags};

use super::*;

const ENGINES: [&str; 3] = ["auto", "sync", "mmap"];

/// A sparse image on a small file system of its own.
struct Cramped {
    folder: tempfile::TempDir,
}

impl Cramped {
    fn new(image_size: u64) -> Self {
        let (folder, size) = (scratch(), c"size=24M");
        rustix::mount::mount("none", folder.path(), "tmpfs", MountFlags::empty(), size).unwrap();
        let cramped = Self { folder };
        File::create(cramped.image()).unwrap().set_len(image_size).unwrap();
        cramped
    }

    fn with_ext4() -> Self {
        let cramped = Self::new(16 * MIB);
        Command::new("mkfs.ext4").arg("-q").arg(cramped.image()).succeeds();
        cramped
    }

    fn image(&self) -> PathBuf {
        self.folder.path().join("disk.img")
    }

    fn fill_up(&self) {
        let mut ballast = File::create(self.folder.path().join("ballast")).unwrap();
        let refusal = io::copy(&mut io::repeat(1), &mut ballast).unwrap_err();
        assert_eq!(refusal.kind(), ErrorKind::StorageFull);
    }

    fn make_room(&self) {
        File::create(self.folder.path().join("ballast")).unwrap();
    }
}

impl Drop for Cramped {
    fn drop(&mut self) {
        _ = rustix::mount::unmount(self.folder.path(), UnmountFlags::DETACH);
    }
}

#[test]
fn a_full_disk_fails_writers_and_keeps_what_they_wrote_until_there_is_room() {
    if !have_root() || !have_fuse() {
        return;
    }
    let cases = [("auto", "back"), ("sync", "back"), ("mmap", "back"), ("auto", "through")];
    for_each(cases, |(engine, mode)| {
        let (cramped, bytes) = (Cramped::new(8 * MIB), random_bytes(1, 8 * MIB as usize));
        let site = Site::over(cramped.image());
        let options = format!("--raw --cache-size 1M --io {engine} --write-mode {mode}");
        let (mount, mut disk) = (site.mount_in_foreground(&options), site.open_disk());
        cramped.fill_up();

        let mut taken = 0;
        let refusal = loop {
            match disk.write(&bytes[taken..][..65536]) {
                Ok(length) => taken += length,
                Err(error) => break error,
            }
        };
        assert_eq!(refusal.kind(), ErrorKind::StorageFull, "{options}");
        assert_eq!(disk.sync_all().unwrap_err().kind(), ErrorKind::StorageFull, "{options}");
        assert!(fs::read(site.disk()).unwrap()[..taken] == bytes[..taken], "{options}");
        assert_mentions(&site.unmount_command().fails(1), &["No space", "still in the cache"]);
        assert_rests(&mount.process);

        cramped.make_room();
        disk.write_all(&bytes[taken..]).unwrap();
        drop(disk);
        site.unmount();
        assert!(fs::read(&site.image).unwrap() == bytes, "{options}");
    });
}

/// An ext4 with a file that only the kernel's page cache has, on a disk that has no room for it.
fn unsynced_on_a_full_disk() -> (Cramped, Site, crate::mount::Foreground, Vec<u8>) {
    let (cramped, bytes) = (Cramped::with_ext4(), random_bytes(2, 6 * MIB as usize));
    let site = Site::over(cramped.image());
    let mount = site.mount_in_foreground("--cache-size 1M -o commit=3600,noinit_itable");
    write_durably(&site.folder.join("early"), b"early").unwrap();
    cramped.fill_up();
    fs::write(site.folder.join("late"), &bytes).unwrap();
    (cramped, site, mount, bytes)
}

fn assert_early_file_survives(site: &Site) {
    let repair = Command::new("e2fsck").arg("-fy").arg(&site.image).output().unwrap();
    assert!(matches!(repair.status.code(), Some(0 | 1)), "{repair:?}");
    assert_eq!(file_in(&site.image, "early"), b"early");
}

#[test]
fn an_unmount_that_meets_a_full_disk_keeps_even_what_the_file_system_had_not_written() {
    if !have_loop_devices() || !have_tools(&["debugfs"]) {
        return;
    }
    let (cramped, site, mut mount, bytes) = unsynced_on_a_full_disk();
    for _ in 0..2 {
        assert_mentions(&site.unmount_command().fails(1), &["No space", "still in the cache"]);
    }
    assert_rests(&mount.process);

    cramped.make_room();
    assert_rests(&mount.process);
    site.unmount();
    assert_eq!(mount.exit_code(), Some(0));
    site.check_ext4();
    assert!(file_in(&site.image, "late") == bytes);
}

#[test]
fn a_forced_unmount_gives_that_up_and_says_so() {
    if !have_loop_devices() || !have_tools(&["debugfs"]) {
        return;
    }
    for_each([false, true], |has_tried_before| {
        let (cramped, site, mut mount, _) = unsynced_on_a_full_disk();
        if has_tried_before {
            site.unmount_command().fails(1);
        }
        let said = site.unmount_command().arg("--force").fails(1);
        assert_mentions(&said, &["not all data is durable", "No space"]);
        assert!(mount.exit_code() == Some(1) && !is_mounted(&site.folder));
        cramped.make_room();
        assert_early_file_survives(&site);
    });
}

#[test]
fn a_file_system_that_has_met_an_error_is_never_reported_as_saved() {
    if !have_loop_devices() || !have_tools(&["debugfs"]) {
        return;
    }
    let (cramped, site, _mount, _) = unsynced_on_a_full_disk();
    File::open(site.folder.join("late")).unwrap().sync_all().unwrap_err();
    cramped.make_room();
    assert_mentions(&site.unmount_command().fails(1), &["No space", "run fsck"]);
    assert!(!is_mounted(&site.folder));

    assert_early_file_survives(&site);
}

#[test]
fn a_cache_that_waits_for_room_is_not_taken_for_the_next_mount_with_its_device_number() {
    if !have_root() || !have_fuse() {
        return;
    }
    let cramped = Cramped::new(MIB);
    let (waiting, killed) = (Site::over(cramped.image()), Site::new(MIB));
    waiting.mount("--raw");
    cramped.fill_up();
    waiting.open_disk().write_all(b"kept").unwrap();
    eventually("it is unmounted", || {
        rustix::mount::unmount(&waiting.folder, UnmountFlags::empty()).is_ok()
    });
    waiting.unmount_command().fails(1);

    let mut mount = killed.mount_in_foreground("--raw");
    mount.signal(Signal::KILL);
    mount.exit_code();
    assert_mentions(&killed.unmount_command().arg("--force").fails(1), &["had been killed"]);
    cramped.make_room();
    waiting.unmount();
    assert!(fs::read(&waiting.image).unwrap().starts_with(b"kept"));
}

#[test]
fn an_image_that_shrinks_gives_errors_even_when_it_has_grown_again() {
    if !have_fuse() {
        return;
    }
    for_each(ENGINES, |engine| {
        let site = Site::holding(&[1; 4 << 20]);
        let mut mount = site.mount_in_foreground(&format!("--raw --io {engine} --readahead 0"));
        let (disk, image) = (site.open_disk(), File::options().write(true).open(&site.image));
        let (image, mut block) = (image.unwrap(), [0; 4096]);
        disk.sync_all().unwrap();
        disk.write_all_at(&[2; 4096], 3 * MIB).unwrap();

        image.set_len(MIB).unwrap();
        disk.read_exact_at(&mut block, 2 * MIB).unwrap_err();
        disk.read_exact_at(&mut block, 3 * MIB).unwrap();
        assert_eq!(block, [2; 4096]);
        disk.sync_all().unwrap_err();
        drop(disk);
        assert_mentions(&site.unmount_command().fails(1), &["has shrunk", "still in the cache"]);
        assert_eq!(image.metadata().unwrap().len(), MIB);
        assert_rests(&mount.process);

        image.set_len(4 * MIB).unwrap();
        assert_mentions(&site.unmount_command().fails(1), &["not all data", "has shrunk"]);
        assert_eq!(mount.exit_code(), Some(1));
        assert_eq!(fs::read(&site.image).unwrap()[3 << 20..][..4096], [2; 4096]);
    });
}

/// The image is another mount, whose `fsync` fails while the disk is full and works afterwards.
#[test]
fn a_failed_sync_is_not_made_good_by_trying_again() {
    if !have_root() || !have_fuse() {
        return;
    }
    let cramped = Cramped::new(MIB);
    let lower = Site::over(cramped.image());
    lower.mount("--raw");
    let site = Site::over(lower.disk());
    site.mount("--raw");
    cramped.fill_up();
    let disk = site.open_disk();
    disk.write_all_at(&[1; 4096], 0).unwrap();
    disk.sync_all().unwrap_err();

    cramped.make_room();
    lower.open_disk().sync_all().unwrap();
    disk.sync_all().unwrap_err();
    drop(disk);
    assert_mentions(&site.unmount_command().fails(1), &["not all data", "failed to sync"]);
}
