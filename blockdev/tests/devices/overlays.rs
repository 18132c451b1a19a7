//! An overlay takes the writes of any disk, is a plain qcow2 image, and keeps to its base.

use std::fs::{self, File};
use std::path::Path;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, SystemTime};

use bufcache_blockdev::OpenErrorKind::{BaseChanged, Damaged, InUse, NotFound, Unsupported};
use bufcache_blockdev::OpenOptions;

use crate::conformance::{check, check_read_only};
use crate::qemu::{Qemu, mixed_bytes};
use crate::servers::NbdServer;
use crate::support::*;
use crate::web_servers::Scripted;

fn set_modified(path: &Path, seconds: u64) {
    File::open(path)
        .unwrap()
        .set_modified(SystemTime::UNIX_EPOCH + Duration::from_secs(seconds))
        .unwrap();
}

#[test]
fn an_overlay_conforms_and_qemu_can_check_convert_and_commit_it() {
    let Some(qemu) = Qemu::new() else { return };
    let base = qemu.convert("base.qcow2", &mixed_bytes(1, MIB), "-c");
    let (before, options) =
        (fs::read(&base).unwrap(), OpenOptions::new().overlay(qemu.path("mine")));
    let expected = check(options.open(&base).unwrap());
    check_read_only(&options.clone().read_only(true).open(&base).unwrap(), &expected);
    assert_same(&fs::read(&base).unwrap(), &before);

    assert!(qemu.check("mine"));
    assert_same(&qemu.bytes("mine"), &expected);
    qemu.img("commit mine");
    assert_same(&qemu.bytes("base.qcow2"), &expected);
    assert_refused(options.open(&base), BaseChanged, &["mine", "changed"]);
}

#[test]
fn a_snapshot_conforms_keeps_an_odd_size_and_leaves_its_base_alone() {
    let (_folder, path) = image(MIB + 7);
    let device = OpenOptions::new().snapshot(true).open(&path).unwrap();
    assert_eq!(device.size(), MIB as u64 + 7);
    assert_refused(OpenOptions::new().open(&path), InUse, &[]);
    check(device);
    let again = OpenOptions::new().snapshot(true).open(&path).unwrap();
    assert_same(&read(&again, 0, MIB + 7).unwrap(), &random_bytes(0, MIB + 7));
}

#[test]
fn an_overlay_is_refused_on_another_base_or_a_changed_one() {
    let Some(qemu) = Qemu::new() else { return };
    fs::write(qemu.path("bottom"), [1; 8192]).unwrap();
    qemu.img("create -f qcow2 -F raw -b bottom base.qcow2");
    let (base, mine) = (qemu.path("base.qcow2"), qemu.path("mine.qcow2"));
    let options = OpenOptions::new().overlay(&mine);
    write(&options.open(&base).unwrap(), 0, &[2; 4096]).unwrap();

    fs::copy(&base, qemu.path("other.qcow2")).unwrap();
    assert_refused(
        options.open(qemu.path("other.qcow2")),
        BaseChanged,
        &["on base.qcow2", "other.qcow2"],
    );
    assert_refused(
        options.clone().force_raw(true).open(&base),
        BaseChanged,
        &["as qcow2", "as raw"],
    );
    assert_eq!(
        read(&OpenOptions::new().open(&mine).unwrap(), 0, 8192).unwrap()[4095..4097],
        [2, 1]
    );

    // The record outlives qemu's rewriting of the header, and covers the whole chain.
    qemu.img("rebase -u -F qcow2 -b ./base.qcow2 mine.qcow2");
    options.open(&base).unwrap();
    set_modified(&qemu.path("bottom"), 1);
    assert_refused(options.open(&base), BaseChanged, &["--trust-base"]);
    assert_refused(OpenOptions::new().open(&mine), BaseChanged, &["mine.qcow2"]);
    options.trust_base(true).open(&base).unwrap();
}

#[test]
fn an_overlay_notices_a_change_to_an_nbd_export() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    let (folder, path) = image(MIB);
    let server = NbdServer::nbdkit(&["--readonly", "file", path.to_str().unwrap()]);
    let options = OpenOptions::new().overlay(folder.path().join("mine.qcow2"));
    write(&options.open(server.uri()).unwrap(), 0, &[2; 4096]).unwrap();
    assert_eq!(read(&options.open(server.uri()).unwrap(), 0, 4096).unwrap(), [2; 4096]);
    fs::write(&path, random_bytes(1, MIB)).unwrap();
    assert_refused(options.open(server.uri()), BaseChanged, &[]);
}

#[test]
fn a_file_that_is_no_overlay_is_left_as_it_is() {
    let Some(qemu) = Qemu::new() else { return };
    let (_folder, base) = image(4096);
    let open = |name| OpenOptions::new().overlay(qemu.path(name)).open(&base);
    fs::write(qemu.path("notes"), "precious").unwrap();
    assert_refused(open("notes"), Damaged, &["not a qcow2 image"]);
    assert_eq!(fs::read(qemu.path("notes")).unwrap(), b"precious");
    qemu.img("create -f qcow2 plain.qcow2 1M");
    assert_refused(open("plain.qcow2"), Unsupported, &["names no base"]);

    let options = OpenOptions::new().overlay(qemu.path("new"));
    assert_refused(options.open(qemu.path("missing")), NotFound, &["missing"]);
    assert_refused(options.read_only(true).open(&base), NotFound, &["--read-only"]);
    assert!(!qemu.path("new").exists());
    fs::write(qemu.path("new"), "").unwrap();
    open("new").unwrap();
}

#[test]
fn an_overlays_identity_follows_its_writes_and_its_base() {
    let (folder, base) = image(MIB);
    let options = OpenOptions::new().overlay(folder.path().join("mine")).trust_base(true);
    let identity = || options.open(&base).unwrap().identity().unwrap();
    let first = identity();
    assert!(first.id.is_some() && first.stamp.is_some() && identity() == first);

    let device = options.open(&base).unwrap();
    write(&device, 0, &[1; 4096]).and_then(|()| device.flush()).unwrap();
    let written = device.identity().unwrap();
    drop(device);
    assert!(written.id == first.id && written.stamp != first.stamp && identity() == written);
    set_modified(&base, 1);
    assert_ne!(identity().stamp, written.stamp);
}

/// The fixture is an overlay on this base, with 4 KiB of twos written at the start.
#[test]
fn an_overlay_with_a_record_of_version_1_still_opens() {
    let folder = scratch();
    let (base, mine) = (folder.path().join("base.img"), folder.path().join("mine.qcow2"));
    fs::write(&base, [1; 8192]).unwrap();
    set_modified(&base, 1_000_000_000);
    fs::write(&mine, zstd::decode_all(&include_bytes!("overlay-1.qcow2.zst")[..]).unwrap())
        .unwrap();
    let options = OpenOptions::new().overlay(&mine);
    assert_eq!(read(&options.open(&base).unwrap(), 0, 8192).unwrap()[4095..4097], [2, 1]);
    set_modified(&base, 1_000_000_001);
    assert_refused(options.open(&base), BaseChanged, &[]);
}

#[test]
fn of_two_that_make_an_overlay_at_once_only_one_gets_it() {
    for starts_empty in [true, false] {
        // Both have seen that there is no overlay by the time that they ask for the base.
        let (folder, barrier) = (scratch(), Barrier::new(2));
        let server = Scripted::start(move |asked| {
            if asked.number < 2 {
                barrier.wait();
            }
            asked.answer(&[1; 4096], &["ETag: \"1\""])
        });
        let mine = folder.path().join("mine");
        if starts_empty {
            fs::write(&mine, "").unwrap();
        }
        let open = || OpenOptions::new().overlay(&mine).open(server.url("disk"));
        let mut outcomes = thread::scope(|scope| {
            [scope.spawn(open), scope.spawn(open)].map(|opener| opener.join().unwrap())
        });
        outcomes.sort_by_key(Result::is_err);
        let [winner, loser] = outcomes;
        assert_refused(loser, InUse, &[]);
        write(&winner.unwrap(), 0, &[2; 4096]).unwrap();
        assert_eq!(read(&open().unwrap(), 0, 4096).unwrap(), [2; 4096]);
    }
}

#[test]
fn an_overlay_is_made_where_a_link_leads() {
    let (folder, base) = image(4096);
    let path = |name: &str| folder.path().join(name);
    fs::create_dir(path("far")).unwrap();
    fs::write(path("far/empty"), "").unwrap();
    for name in ["empty", "missing"] {
        let target = format!("far/{name}");
        std::os::unix::fs::symlink(&target, path(name)).unwrap();
        let open = |name| OpenOptions::new().overlay(path(name)).open(&base).unwrap();
        write(&open(name), 0, &[2; 4096]).unwrap();
        assert!(path(name).is_symlink());
        assert_eq!(read(&open(&target), 0, 4096).unwrap(), [2; 4096]);
    }
}

#[test]
fn a_query_that_picks_the_base_is_recorded_and_one_that_signs_it_is_not() {
    let (folder, server) =
        (scratch(), Scripted::start(|asked| asked.answer(&[1; 4096], &["ETag: \"1\""])));
    let open = |name| OpenOptions::new().overlay(folder.path().join("mine")).open(server.url(name));
    open("get?id=1&sig=a").unwrap();
    open("get?id=1&sig=b").unwrap();
    assert_refused(open("get?id=2&sig=a"), BaseChanged, &[]);
}

#[test]
fn a_base_has_to_be_trusted_only_once() {
    let Some(qemu) = Qemu::new() else { return };
    for (mine, compatibility) in [("ours", None), ("v2", Some("0.10")), ("v3", Some("1.1"))] {
        let (base, moved) = (qemu.path("base"), qemu.path("moved-elsewhere"));
        fs::write(&base, [1; 8192]).unwrap();
        if let Some(level) = compatibility {
            qemu.img(&format!("create -f qcow2 -o compat={level} -F raw -b base {mine}"));
        }
        let options = OpenOptions::new().overlay(qemu.path(mine));
        write(&options.open(&base).unwrap(), 0, &[2; 4096]).unwrap();
        fs::rename(&base, &moved).unwrap();
        for seconds in [1, 2] {
            set_modified(&moved, seconds);
            options.clone().trust_base(true).read_only(true).open(&moved).unwrap();
            assert_refused(options.open(&moved), BaseChanged, &[]);
            options.clone().trust_base(true).open(&moved).unwrap();
            options.open(&moved).unwrap();
        }
        assert!(qemu.check(mine));
        assert_same(&qemu.bytes(mine), &[[2; 4096], [1; 4096]].concat());
    }
}
