//! Images in a real Ceph cluster. It takes seconds to start, so one test makes every check.

use std::thread;
use std::time::Duration;

use bufcache_blockdev::OpenErrorKind::{InUse, InvalidAddress, NotFound, ReadOnly, Unsupported};
use bufcache_blockdev::{OpenOptions, Zeroing};

use crate::conformance;
use crate::servers::Ceph;
use crate::support::*;

#[test]
fn ceph_images_conform_and_are_locked() {
    if !have_tools(&Ceph::TOOLS) {
        return;
    }
    let ceph = Ceph::start();
    an_image_conforms(&ceph);
    an_image_has_one_writer(&ceph);
    an_image_has_an_id_and_carries_a_mark(&ceph);
    a_reader_gets_an_error_and_not_zeros_from_an_image_that_has_shrunk(&ceph);
    a_huge_range_is_zeroed_to_its_end(&ceph);
    a_finished_change_is_in_the_cluster_though_the_image_turns_on_librbds_cache(&ceph);
    a_reader_takes_no_lock_though_the_image_asks_for_copying_on_read(&ceph);
    what_cannot_be_opened_is_explained(&ceph);
    the_lock_is_taken_from_a_dead_client_but_not_from_a_live_one(&ceph);
}

fn an_image_conforms(ceph: &Ceph) {
    let (_folder, path) = image(2 * MIB + 1000);
    ceph.run("rbd", &["import", "--object-size=256K", path.to_str().unwrap(), "disks/a"]);
    let expected = conformance::check(OpenOptions::new().open(ceph.address("disks/a")).unwrap());
    assert_same(&ceph.run("rbd", &["export", "disks/a", "-"]), &expected);

    ceph.run("rbd", &["snap", "create", "disks/a@then"]);
    for name in ["disks/a", "disks/a@then"] {
        let device = OpenOptions::new().read_only(true).open(ceph.address(name)).unwrap();
        conformance::check_read_only(&device, &expected);
    }
}

fn an_image_has_an_id_and_carries_a_mark(ceph: &Ceph) {
    let open =
        |name, read_only| OpenOptions::new().read_only(read_only).open(ceph.address(name)).unwrap();
    let (image, snapshot) = (open("disks/a", false), open("disks/a@then", true));
    image.set_mark(Some("held")).unwrap();
    assert_eq!(ceph.run("rbd", &["image-meta", "get", "disks/a", "bufcache.mark"]), b"held\n");
    assert_eq!((image.mark().unwrap().as_deref(), snapshot.mark().unwrap()), (Some("held"), None));
    (0..2).for_each(|_| image.set_mark(None).unwrap());
    assert_eq!(image.mark().unwrap(), None);

    let id = image.identity().unwrap().id.unwrap();
    let info = String::from_utf8(ceph.run("rbd", &["info", "disks/a"])).unwrap();
    assert!(info.contains(&format!("id: {}\n", &id[4..id.len() - 1])), "{id}: {info}");
    assert_ne!(snapshot.identity().unwrap().id, Some(id));
}

fn an_image_has_one_writer(ceph: &Ceph) {
    let (address, options) = (ceph.address("disks/a"), OpenOptions::new());
    let first = options.open(&address).unwrap();
    assert!(
        String::from_utf8_lossy(&ceph.run("rbd", &["lock", "ls", "disks/a"]))
            .contains("1 exclusive lock")
    );
    assert_refused(options.open(&address), InUse, &["rbd:disks/a is locked", "127.0.0.1"]);
    assert_refused(options.clone().read_only(true).open(&address), InUse, &["locked"]);
    write(&first, 0, b"still mine").unwrap();
    drop(first);
    assert_eq!(read(&options.open(&address).unwrap(), 0, 10).unwrap(), b"still mine");
}

fn a_reader_gets_an_error_and_not_zeros_from_an_image_that_has_shrunk(ceph: &Ceph) {
    let (_folder, path) = image(2 * MIB);
    ceph.run("rbd", &["import", "--object-size=256K", path.to_str().unwrap(), "disks/read"]);
    let reader = OpenOptions::new().read_only(true).open(ceph.address("disks/read")).unwrap();
    assert_same(&read(&reader, 0, 2 * MIB).unwrap(), &random_bytes(0, 2 * MIB));
    assert!(ceph.run("rbd", &["lock", "ls", "disks/read"]).is_empty());

    ceph.run("rbd", &["resize", "--size=3M", "disks/read"]);
    eventually("the new size is seen", || reader.refresh_size().unwrap() == 3 << 20);
    assert_eq!(read(&reader, 3 * MIB - 1, 1).unwrap(), [0]);

    ceph.run("rbd", &["resize", "--size=1M", "--allow-shrink", "disks/read"]);
    assert!(read(&reader, MIB - 10, 20).is_err());
    assert!(read(&reader, MIB + 10, 20).is_err());
}

fn a_huge_range_is_zeroed_to_its_end(ceph: &Ceph) {
    ceph.run("rbd", &["create", "--size=5G", "--object-size=32M", "disks/large"]);
    let device = OpenOptions::new().open(ceph.address("disks/large")).unwrap();
    let offset = (5 << 30) - 32 * MIB;
    write(&device, offset, b"abcd").unwrap();
    device.write_zeroes(0, offset as u64 + 2, Zeroing::default()).unwrap();
    assert_eq!(read(&device, offset, 4).unwrap(), b"\0\0cd");
}

fn a_finished_change_is_in_the_cluster_though_the_image_turns_on_librbds_cache(ceph: &Ceph) {
    ceph.run("rbd", &["create", "--size=1M", "disks/cached"]);
    for (key, value) in [
        ("conf_rbd_cache", "true"),
        ("conf_rbd_cache_policy", "writeback"),
        ("conf_rbd_cache_writethrough_until_flush", "false"),
        ("conf_rbd_cache_max_dirty_age", "1000"),
    ] {
        ceph.run("rbd", &["image-meta", "set", "disks/cached", key, value]);
    }
    let device = OpenOptions::new().open(ceph.address("disks/cached")).unwrap();
    write(&device, 0, b"stored").unwrap();
    assert_eq!(ceph.run("rbd", &["export", "disks/cached", "-"])[..6], *b"stored");
    device.write_zeroes(1, 2, Zeroing::default()).unwrap();
    assert_eq!(ceph.run("rbd", &["export", "disks/cached", "-"])[..6], *b"s\0\0red");
}

fn a_reader_takes_no_lock_though_the_image_asks_for_copying_on_read(ceph: &Ceph) {
    let (_folder, path) = image(MIB);
    ceph.run("rbd", &["import", path.to_str().unwrap(), "disks/parent"]);
    ceph.run("rbd", &["snap", "create", "disks/parent@base"]);
    ceph.run("rbd", &["clone", "--rbd-default-clone-format=2", "disks/parent@base", "disks/clone"]);
    ceph.run("rbd", &["image-meta", "set", "disks/clone", "conf_rbd_clone_copy_on_read", "true"]);

    let reader = OpenOptions::new().read_only(true).open(ceph.address("disks/clone")).unwrap();
    assert_same(&read(&reader, 0, MIB).unwrap(), &random_bytes(0, MIB));
    assert!(ceph.run("rbd", &["lock", "ls", "disks/clone"]).is_empty());
}

fn the_lock_is_taken_from_a_dead_client_but_not_from_a_live_one(ceph: &Ceph) {
    // Like qemu, this client would hand the lock over if it were asked.
    let writes = [
        "bench",
        "--io-type=write",
        "--io-threads=1",
        "--io-total=1T",
        "--rbd-qos-iops-limit=10",
        "disks/a",
    ];
    let other = ceph.spawn("rbd", &writes);
    eventually("it has the lock", || !ceph.run("rbd", &["lock", "ls", "disks/a"]).is_empty());
    let open = || OpenOptions::new().open(ceph.address("disks/a"));
    assert_refused(open(), InUse, &["has died"]);

    drop(other);
    eventually("the lock is broken", || {
        thread::sleep(Duration::from_secs(1));
        open().is_ok_and(|device| write(&device, 0, b"mine now").is_ok())
    });
}

fn what_cannot_be_opened_is_explained(ceph: &Ceph) {
    ceph.run("rbd", &["create", "--size=1M", "--image-feature=layering", "disks/plain"]);
    for (name, kind, phrase) in [
        ("nowhere/a", NotFound, "the pool"),
        ("disks/missing", NotFound, "the image"),
        ("disks/a:no_such_option=1", NotFound, "no_such_option"),
        ("disks/a@then", ReadOnly, "--read-only"),
        ("disks/plain", Unsupported, "rbd feature enable"),
        ("disks", InvalidAddress, "rbd:POOL/IMAGE"),
    ] {
        assert_refused(OpenOptions::new().open(ceph.address(name)), kind, &[phrase]);
    }
    assert_refused(OpenOptions::new().open("rbd:disks/a:conf=/no/such/file"), NotFound, &["conf"]);
}
