//! Real block devices, made with the loop driver, and small file systems that fill up.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use bufcache_blockdev::{Direct, OpenErrorKind, OpenOptions, Zeroing};

use crate::conformance;
use crate::support::*;

fn have_root() -> bool {
    available("root", rustix::process::geteuid().is_root())
}

struct LoopDevice(PathBuf);

impl LoopDevice {
    fn attach(image: &Path, options: &[&str]) -> Option<Self> {
        (have_root() && have_tools(&["losetup"])).then(|| {
            let name =
                run(Command::new("losetup").args(["--find", "--show"]).args(options).arg(image));
            Self(name.trim().into())
        })
    }
}

impl Drop for LoopDevice {
    fn drop(&mut self) {
        let _ = Command::new("losetup").arg("--detach").arg(&self.0).status();
    }
}

struct Mounted(tempfile::TempDir);

impl Mounted {
    fn new(kind: &str, options: &str) -> Option<Self> {
        let folder = have_root().then(scratch)?;
        run(Command::new("mount").args(["-t", kind, "-o", options, kind]).arg(folder.path()));
        Some(Self(folder))
    }
}

impl Drop for Mounted {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg("--lazy").arg(self.0.path()).status();
    }
}

fn conforms(sector: usize) {
    let (_folder, path) = image(2 * MIB + sector);
    let Some(disk) = LoopDevice::attach(&path, &["--sector-size", &sector.to_string()]) else {
        return;
    };
    assert_eq!(OpenOptions::new().open(&disk.0).unwrap().alignment(), sector);
    for options in every_engine() {
        let expected = conformance::check(options.open(&disk.0).unwrap());
        assert_same(&fs::read(&path).unwrap(), &expected);
        conformance::check_read_only(&options.read_only(true).open(&disk.0).unwrap(), &expected);
    }
}

#[test]
fn a_disk_with_512_byte_sectors_conforms() {
    conforms(512);
}

#[test]
fn a_disk_with_4096_byte_sectors_conforms() {
    conforms(4096);
}

#[test]
fn any_range_of_bytes_can_be_zeroed_on_a_disk() {
    let (_folder, path) = image(MIB);
    let Some(disk) = LoopDevice::attach(&path, &["--sector-size", "4096"]) else { return };
    let (device, mut expected) = (OpenOptions::new().open(&disk.0).unwrap(), random_bytes(0, MIB));
    for (offset, length) in [(5, 10), (4000, 200), (10_000, 30_000), (MIB - 1, 1)] {
        device.write_zeroes(offset as u64, length as u64, Zeroing::default()).unwrap();
        expected[offset..][..length].fill(0);
    }
    device.discard(100_000, 3000).unwrap();
    assert_same(&read(&device, 0, MIB).unwrap(), &expected);
}

#[test]
fn sectors_larger_than_the_callers_blocks_rule_out_direct_io() {
    let (_folder, path) = image(MIB);
    let Some(disk) = LoopDevice::attach(&path, &["--sector-size", "4096"]) else { return };
    let options = OpenOptions::new().max_alignment(512);
    assert_eq!(options.open(&disk.0).unwrap().alignment(), 1);
    let result = options.direct(Direct::On).open(&disk.0);
    assert_refused(result, OpenErrorKind::Unsupported, &["at least 4096", "--direct auto"]);
}

#[test]
fn a_writer_claims_a_disk_as_a_mount_does_and_readers_share_it() {
    let (_folder, path) = image(MIB);
    let Some(disk) = LoopDevice::attach(&path, &[]) else { return };
    let claim = || File::options().read(true).custom_flags(libc::O_EXCL).open(&disk.0);
    let reader = OpenOptions::new().read_only(true);

    drop([reader.open(&disk.0).unwrap(), reader.open(&disk.0).unwrap()]);
    let writer = OpenOptions::new().open(&disk.0).unwrap();
    assert_eq!(claim().unwrap_err().kind(), ErrorKind::ResourceBusy);
    assert_refused(reader.open(&disk.0), OpenErrorKind::InUse, &["mounted"]);
    drop(writer);
}

#[test]
fn an_image_under_a_loop_device_is_in_use() {
    let (_folder, path) = image(MIB);
    let Some(disk) = LoopDevice::attach(&path, &["--read-only"]) else { return };
    assert_refused(
        OpenOptions::new().open(&path),
        OpenErrorKind::InUse,
        &[disk.0.to_str().unwrap()],
    );
    assert_refused(OpenOptions::new().open(&disk.0), OpenErrorKind::ReadOnly, &["--read-only"]);
    OpenOptions::new().read_only(true).open(&path).unwrap();
}

#[test]
fn a_file_system_without_direct_io_or_holes_conforms() {
    let Some(mounted) = Mounted::new("ramfs", "rw") else { return };
    let path = mounted.0.path().join("disk.img");
    fs::write(&path, random_bytes(0, MIB)).unwrap();
    let result = OpenOptions::new().direct(Direct::On).open(&path);
    assert_refused(result, OpenErrorKind::Unsupported, &["file system"]);
    let expected = conformance::check(OpenOptions::new().open(&path).unwrap());
    assert_same(&fs::read(&path).unwrap(), &expected);
}

#[test]
fn a_full_file_system_fails_writes_until_there_is_room() {
    let Some(mounted) = Mounted::new("tmpfs", "size=1M") else { return };
    let (path, ballast) = (mounted.0.path().join("disk.img"), mounted.0.path().join("ballast"));
    let bytes = random_bytes(1, MIB / 2);
    for options in every_engine() {
        File::create(&path).unwrap().set_len(MIB as u64).unwrap();
        fs::write(&ballast, vec![1; MIB * 3 / 4]).unwrap();
        let device = options.open(&path).unwrap();
        let attempt = || submit(&device, write_request(0, &bytes, Layout::PLAIN)).wait();

        assert_eq!(attempt().unwrap_err().kind(), ErrorKind::StorageFull, "{device:?}");
        fs::File::create(&ballast).unwrap();
        attempt().unwrap();
        assert_same(&read(&device, 0, bytes.len()).unwrap(), &bytes);
    }
}

#[test]
fn an_image_on_a_read_only_file_system_opens_only_for_reading() {
    let Some(mounted) = Mounted::new("tmpfs", "size=1M") else { return };
    let path = mounted.0.path().join("disk.img");
    fs::write(&path, [1; 4096]).unwrap();
    // A child that another test has just forked may still hold the file open for writing.
    let mut remount = Command::new("mount");
    remount.args(["-o", "remount,ro"]).arg(mounted.0.path());
    eventually("it is read-only", || remount.status().unwrap().success());

    let phrases = ["read-only file system", "--read-only"];
    assert_refused(OpenOptions::new().open(&path), OpenErrorKind::ReadOnly, &phrases);
    OpenOptions::new().read_only(true).open(&path).unwrap();
}
