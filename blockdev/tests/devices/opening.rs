//! What cannot be opened, and who may share an image.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixListener;
use std::process::Command;
use std::thread;

use bufcache_blockdev::OpenErrorKind::{
    Empty, InUse, NotADisk, NotFound, NotRaw, PermissionDenied,
};
use bufcache_blockdev::OpenOptions;
use rustix::fs::{CWD, Mode};
use rustix::thread::{CapabilitySet, CapabilitySets};

use crate::servers::NbdServer;
use crate::support::*;

#[test]
fn what_is_no_disk_is_named_for_what_it_is() {
    let folder = tempfile::tempdir().unwrap();
    let at = |name| folder.path().join(name);
    fs::create_dir(at("folder")).unwrap();
    File::create(at("empty")).unwrap();
    rustix::fs::mkfifoat(CWD, at("fifo"), Mode::RWXU).unwrap();
    let _listener = UnixListener::bind(at("socket")).unwrap();

    for (name, kind, phrase) in [
        ("missing", NotFound, "does not exist"),
        ("empty", Empty, "truncate"),
        ("folder", NotADisk, "a directory"),
        ("fifo", NotADisk, "a pipe"),
        ("socket", NotADisk, "nbd+unix:///?socket="),
        ("/dev/null", NotADisk, "a character device"),
    ] {
        assert_refused(OpenOptions::new().open(at(name)), kind, &[name, phrase]);
    }
    assert!(!at("missing").exists());
}

#[test]
fn a_name_cannot_put_control_characters_into_a_message() {
    assert_refused(OpenOptions::new().open("a\x1b[2J\n"), NotFound, &[r"a\u{1b}[2J\n "]);
}

#[test]
fn missing_permissions_are_told_apart() {
    let (_folder, path) = image(4096);
    let unprivileged = move || {
        let none = CapabilitySet::empty();
        let sets = CapabilitySets { effective: none, permitted: none, inheritable: none };
        rustix::thread::set_capabilities(None, sets).unwrap();
        for (mode, phrase) in [(0o400, "--read-only"), (0o000, "cannot be read")] {
            fs::set_permissions(&path, Permissions::from_mode(mode)).unwrap();
            assert_refused(OpenOptions::new().open(&path), PermissionDenied, &[phrase]);
        }
    };
    thread::spawn(unprivileged).join().unwrap();
}

#[test]
fn images_in_other_formats_are_refused_unless_forced() {
    if !have_tools(&["qemu-img"]) {
        return;
    }
    let folder = scratch();
    for (format, name) in [
        ("qcow", "qcow"),
        ("qcow2", "qcow2"),
        ("qed", "QED"),
        ("vmdk", "VMDK"),
        ("vhdx", "VHDX"),
        ("vpc", "VHD"),
        ("vdi", "VDI"),
        ("parallels", "Parallels"),
    ] {
        let path = folder.path().join(format);
        run(Command::new("qemu-img").args(["create", "-f", format]).arg(&path).arg("8M"));
        assert_refused(
            OpenOptions::new().open(&path),
            NotRaw,
            &[&format!("a {name} image"), "qemu-nbd"],
        );
        OpenOptions::new().force_raw(true).open(&path).unwrap();
    }
}

#[test]
fn an_image_has_one_writer_or_many_readers() {
    let (_folder, path) = image(4096);
    let (writer, reader) = (OpenOptions::new(), OpenOptions::new().read_only(true));

    let first = writer.open(&path).unwrap();
    assert_refused(writer.open(&path), InUse, &["disk.img", "locked"]);
    assert_refused(reader.open(&path), InUse, &["locked"]);
    drop(first);

    let readers = [reader.open(&path).unwrap(), reader.open(&path).unwrap()];
    assert_refused(writer.open(&path), InUse, &["locked"]);
    drop(readers);
    writer.open(&path).unwrap();
}

#[test]
fn a_holder_of_flock_is_respected() {
    let (_folder, path) = image(4096);
    let holder = File::open(&path).unwrap();
    holder.lock().unwrap();
    assert_refused(OpenOptions::new().open(&path), InUse, &["locked"]);
}

#[test]
fn qemu_shares_an_image_only_if_both_just_read() {
    if !have_tools(&["qemu-io", "qemu-nbd"]) {
        return;
    }
    for (we_write, qemu_writes) in [(true, true), (true, false), (false, true), (false, false)] {
        let (_folder, path) = image(MIB);
        let options = OpenOptions::new().read_only(!we_write);
        let access: &[&str] = if qemu_writes { &["--format=raw"] } else { &["--format=raw", "-r"] };
        let may_share = !we_write && !qemu_writes;

        let device = options.open(&path).unwrap();
        let second = Command::new("qemu-io")
            .args(access)
            .args(["-c", "read 0 512"])
            .arg(&path)
            .output()
            .unwrap();
        assert_eq!(second.status.success(), may_share);
        assert_eq!(String::from_utf8_lossy(&second.stderr).contains("lock"), !may_share);
        drop(device);

        let server = NbdServer::qemu(&path, access);
        // It has the image open once it serves a client.
        OpenOptions::new().read_only(true).open(server.uri()).unwrap();
        assert_eq!(
            options.open(&path).err().map(|error| error.kind()),
            (!may_share).then_some(InUse)
        );
    }
}
