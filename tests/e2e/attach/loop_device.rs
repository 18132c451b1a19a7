//! The loop device that `attach` gives without ublk, and what is the same for both kinds.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Mutex;

use crate::mount::{MIB, Site, have_loop_devices, site_of_nobody};
use crate::support::*;

/// A cache that is ending still answers for the name of its device, which the next one may have by then.
static NAMES: Mutex<()> = Mutex::new(());

/// It is detached at the end, if the test has not done that.
struct Attached(Option<PathBuf>);

impl Attached {
    fn new(image: &Path) -> Self {
        let options = ["attach", "--via=fuse", "--cache-size=8M", "--dirty-age=3600"];
        Self(Some(bufcache().args(options).arg(image).succeeds().trim_end().into()))
    }

    fn path(&self) -> &Path {
        self.0.as_deref().unwrap()
    }

    fn command(&self, name: &str) -> Command {
        let mut command = bufcache();
        command.arg(name).arg(self.path());
        command
    }

    fn detach(mut self) {
        self.command("detach").succeeds();
        self.0 = None;
    }
}

impl Drop for Attached {
    fn drop(&mut self) {
        if self.0.is_some() {
            _ = self.command("detach").arg("--force").stderr(Stdio::null()).status();
        }
    }
}

#[test]
fn a_device_takes_a_file_system_and_stays_while_it_is_in_use() {
    if !have_loop_devices() {
        return;
    }
    let (_alone, site) = (NAMES.lock(), Site::new(16 * MIB));
    let device = Attached::new(&site.image);
    Command::new("mkfs.ext4").arg("-q").arg(device.path()).succeeds();
    assert_mentions(&device.command("stats").succeeds(), &["8 MiB"]);
    assert_mentions(&device.command("ctl").arg("--cache-size=4M").succeeds(), &["4 MiB"]);

    let user = File::open(device.path()).unwrap();
    assert_mentions(&device.command("detach").fails(1), &["is in use, and stays attached"]);
    let mut magic = [0; 2];
    user.read_exact_at(&mut magic, 1080).unwrap();
    assert_eq!(magic, [0x53, 0xef]);
    drop(user);
    device.detach();
    site.check_ext4();
}

#[test]
fn it_says_if_it_is_no_ublk_device_and_keeps_a_tail_that_it_cannot_show() {
    if !have_loop_devices() {
        return;
    }
    let mut bytes = random_bytes(1, MIB as usize + 77);
    let (_alone, site) = (NAMES.lock(), Site::holding(&bytes));
    let output = bufcache().arg("attach").arg(&site.image).output().unwrap();
    let [path, said] = [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
    assert!(output.status.success(), "{said}");
    let device = Attached(Some(path.strip_suffix('\n').unwrap().into()));
    assert_eq!(
        path.starts_with("/dev/loop"),
        said.contains("it is a loop device on FUSE"),
        "{said}"
    );
    assert_mentions(&said, &["last 77 bytes"]);

    File::options()
        .write(true)
        .open(device.path())
        .unwrap()
        .write_all_at(&[7; 100], MIB - 100)
        .unwrap();
    device.detach();
    bytes[MIB as usize - 100..][..100].fill(7);
    assert!(fs::read(&site.image).unwrap() == bytes);
}

fn grow_by_a_mebibyte(site: &Site, target: &Path) {
    let image = File::options().write(true).open(&site.image).unwrap();
    image.write_all_at(&[7; MIB as usize], image.metadata().unwrap().len()).unwrap();
    bufcache().args(["ctl", "--refresh-size"]).arg(target).succeeds();
}

#[track_caller]
fn assert_ends_with_the_growth(disk: &Path, size: u64) {
    let bytes = fs::read(disk).unwrap();
    assert_eq!(bytes.len() as u64, size);
    assert!(bytes.ends_with(&[7; MIB as usize]));
}

#[test]
fn a_device_and_each_kind_of_mount_grow_with_their_image() {
    if !have_loop_devices() || !have_tools(&["findmnt"]) {
        return;
    }
    let (_alone, site) = (NAMES.lock(), Site::with_ext4(8 * MIB));
    let device = Attached::new(&site.image);
    grow_by_a_mebibyte(&site, device.path());
    assert_ends_with_the_growth(device.path(), 9 * MIB);
    device.detach();

    site.mount("--raw");
    assert_eq!(site.disk().metadata().unwrap().len(), 9 * MIB);
    grow_by_a_mebibyte(&site, &site.folder);
    assert_ends_with_the_growth(&site.disk(), 10 * MIB);
    site.unmount();

    // The second has a limit, and so stays as it was.
    for options in ["--via fuse", "--via fuse -o sizelimit=11M"] {
        site.mount(options);
        grow_by_a_mebibyte(&site, &site.folder);
        let source = Command::new("findmnt").args(["-no", "SOURCE"]).arg(&site.folder).succeeds();
        assert_ends_with_the_growth(Path::new(source.trim()), 11 * MIB);
        site.unmount();
    }
}

#[test]
fn what_cannot_be_attached_or_detached_is_refused_with_the_reason() {
    if !have_loop_devices() || !have_tools(&["setpriv"]) {
        return;
    }
    let (site, binary) = site_of_nobody(100);
    assert_mentions(&bufcache().arg("attach").arg(&site.image).fails(1), &["at least 512"]);
    assert_mentions(&bufcache().arg("detach").arg(&site.image).fails(1), &["is not a device that"]);
    assert_mentions(&site.mount_command("--raw --via ublk").fails(2), &["bufcache attach"]);
    let mut as_nobody = Command::new("setpriv");
    as_nobody.args(["--reuid=65534", "--regid=65534", "--clear-groups"]).arg(binary);
    assert_mentions(&as_nobody.arg("attach").arg(&site.image).fails(1), &["needs root"]);

    site.mount("--raw");
    assert_mentions(&bufcache().arg("detach").arg(&site.folder).fails(1), &["bufcache unmount"]);
    site.unmount();
}
