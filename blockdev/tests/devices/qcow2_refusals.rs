//! What is not taken as qcow2, which backing files are not followed, and which images are refused.

use std::fs;
use std::os::unix::fs::{FileExt, symlink};
use std::path::Path;

use bufcache_blockdev::OpenErrorKind::{
    Damaged, NotFound, NotRaw, PermissionDenied, ReadOnly, Unsupported,
};
use bufcache_blockdev::{ImageFormat, OpenOptions};

use crate::qemu::Qemu;
use crate::support::*;

fn reader() -> OpenOptions {
    OpenOptions::new().read_only(true)
}

fn patch(path: &Path, offset: u64, bytes: &[u8]) {
    fs::File::options().write(true).open(path).unwrap().write_all_at(bytes, offset).unwrap();
}

#[test]
fn a_header_alone_makes_qcow2_only_of_a_disk_that_is_read_and_has_no_backing_file() {
    let Some(qemu) = Qemu::new() else { return };
    qemu.img("create -f qcow2 guest.img 9M");
    let (path, qcow2) = (qemu.path("guest.img"), OpenOptions::new().format(ImageFormat::Qcow2));
    let length = fs::metadata(&path).unwrap().len();
    assert_refused(
        OpenOptions::new().open(&path),
        NotRaw,
        &["--image-format qcow2", "--force-raw"],
    );
    assert_eq!(reader().open(&path).unwrap().size(), 9 << 20);
    assert_eq!(reader().format(ImageFormat::Raw).open(&path).unwrap().size(), length);
    assert_eq!(qcow2.clone().force_raw(true).open(&path).unwrap().size(), length);
    assert_eq!(qcow2.open(&path).unwrap().size(), 9 << 20);

    fs::write(qemu.path("neighbour.img"), [1; 4096]).unwrap();
    assert_refused(qcow2.open(qemu.path("neighbour.img")), Damaged, &["not a qcow2 image"]);
    qemu.img("create -f qcow2 -F raw -b neighbour.img guest.img");
    assert_refused(reader().open(&path), NotRaw, &["backing file", "--image-format qcow2"]);
    fs::rename(&path, qemu.path("guest.QCOW2")).unwrap();
    assert_eq!(
        read(&OpenOptions::new().open(qemu.path("guest.QCOW2")).unwrap(), 0, 4096).unwrap(),
        [1; 4096]
    );
}

#[test]
fn a_backing_file_is_followed_only_beside_the_image_or_where_allowed() {
    let Some(qemu) = Qemu::new() else { return };
    fs::create_dir_all(qemu.path("images/inner")).unwrap();
    for name in ["private", "images/inner/private", "images/.private"] {
        fs::write(qemu.path(name), [1; 512]).unwrap();
    }
    symlink("../private", qemu.path("images/link")).unwrap();
    let (image, absolute) = (qemu.path("images/top.qcow2"), qemu.path("private"));
    let name = |backing: &str| {
        qemu.img(&format!("create -f qcow2 -u -F raw -b {backing} images/top.qcow2 1M"))
    };
    for backing in ["../private", absolute.to_str().unwrap(), "link", "inner/private", ".private"] {
        name(backing);
        assert_refused(reader().open(&image), PermissionDenied, &[backing, "--allow-backing"]);
        assert_refused(
            reader().allow_backing(qemu.path("priv")).open(&image),
            PermissionDenied,
            &[],
        );
        assert_eq!(
            read(&reader().allow_backing(qemu.path("")).open(&image).unwrap(), 0, 1).unwrap(),
            [1]
        );
    }
    name(&format!("nbd+unix:///?socket={}", qemu.path("socket").display()));
    assert_refused(
        reader().allow_backing(qemu.path("")).open(&image),
        PermissionDenied,
        &["nbd+unix"],
    );
    name("missing");
    assert_refused(reader().open(&image), NotFound, &["top.qcow2 names missing"]);

    qemu.img("create -f qcow2 -u -F qcow2 -b two.qcow2 one.qcow2 1M");
    qemu.img("create -f qcow2 -u -F qcow2 -b one.qcow2 two.qcow2 1M");
    assert_refused(reader().open(qemu.path("one.qcow2")), Damaged, &["loop"]);
    qemu.img("create -f qcow2 -u -F vmdk -b private one.qcow2 1M");
    assert_refused(reader().open(qemu.path("one.qcow2")), Unsupported, &["vmdk"]);
}

#[test]
fn a_feature_that_we_lack_is_refused_by_name() {
    let Some(qemu) = Qemu::new() else { return };
    let path = qemu.path("disk.qcow2");
    let create = |options: &str| qemu.img(&format!("create -f qcow2 {options} disk.qcow2 1M"));
    create("--object secret,id=s,data=word -o encrypt.format=aes,encrypt.key-secret=s");
    assert_refused(reader().open(&path), Unsupported, &["encryption"]);
    create("-o data_file=data.raw");
    assert_refused(reader().open(&path), Unsupported, &["external data file"]);
    create("-q");
    patch(&path, 78, &[2]);
    assert_refused(reader().open(&path), Unsupported, &["feature bit 9"]);

    let is_only_read = |phrase| {
        let before = fs::read(&path).unwrap();
        assert_refused(OpenOptions::new().open(&path), ReadOnly, &[phrase, "--overlay"]);
        write(&OpenOptions::new().snapshot(true).open(&path).unwrap(), 0, &[1; 4096]).unwrap();
        assert_same(&fs::read(&path).unwrap(), &before);
    };
    create("-o extended_l2=on");
    is_only_read("subclusters");
    for (command, phrase) in [
        ("snapshot -c one disk.qcow2", "internal snapshots"),
        ("bitmap --add disk.qcow2 one", "bitmaps"),
    ] {
        create("-q");
        qemu.img(command);
        is_only_read(phrase);
    }
    for (offset, bit, phrase) in
        [(79, 1, "lazy refcounts"), (79, 2, "corrupt"), (95, 32, "autoclear feature bit 5")]
    {
        create("-q");
        patch(&path, offset, &[bit]);
        is_only_read(phrase);
    }
}

#[test]
fn a_hostile_header_is_refused_with_what_is_wrong() {
    let Some(qemu) = Qemu::new() else { return };
    fs::write(qemu.path("base"), [0; 512]).unwrap();
    qemu.img("create -f qcow2 -F raw -b base sound.qcow2 1G");
    let cases: [(u64, &[u8], &str); 11] = [
        (8, &[0xff; 8], "header reaches past"),
        (16, &[0xff; 4], "name of its backing file"),
        (23, &[63], "2^63"),
        (24, &[0xff; 8], "L1 table is too small"),
        (36, &[0xff; 4], "L1 table has"),
        (40, &[0xff; 6], "past the end"),
        (47, &[1], "L1 table is at"),
        (56, &[0xff; 4], "refcount table has"),
        (99, &[7], "refcounts have"),
        (100, &[0xff; 4], "header has"),
        (116, &[0xff; 4], "extension is too long"),
    ];
    for (offset, bytes, phrase) in cases {
        fs::copy(qemu.path("sound.qcow2"), qemu.path("disk.qcow2")).unwrap();
        patch(&qemu.path("disk.qcow2"), offset, bytes);
        assert_refused(reader().open(qemu.path("disk.qcow2")), Damaged, &["disk.qcow2", phrase]);
    }
}

#[test]
fn an_image_that_is_cut_short_never_reads_as_zeros() {
    let Some(qemu) = Qemu::new() else { return };
    let bytes: Vec<_> = random_bytes(1, MIB).iter().map(|byte| byte & 3).collect();
    for kind in ["-q", "-c"] {
        let path = qemu.convert("disk.qcow2", &bytes, kind);
        let file = fs::File::options().write(true).open(&path).unwrap();
        file.set_len(file.metadata().unwrap().len() - 100_000).unwrap();
        let error = read(&reader().open(&path).unwrap(), MIB - 4096, 4096).unwrap_err();
        assert!(error.to_string().contains("cut short"), "{error}");
        assert_refused(OpenOptions::new().open(&path), Damaged, &["cut short"]);
    }
}

#[test]
fn a_damaged_table_never_sends_a_write_into_another() {
    let Some(qemu) = Qemu::new() else { return };
    let path = qemu.convert("disk.qcow2", &[vec![1; 65536], vec![0; 65536]].concat(), "-q");
    // The first cluster is mapped onto the L1 table, and that table is counted as free.
    patch(&path, 4 << 16, &(1u64 << 63 | 3 << 16).to_be_bytes());
    patch(&path, (2 << 16) + 6, &[0, 0]);
    let before = fs::read(&path).unwrap();
    let device = OpenOptions::new().open(&path).unwrap();
    for offset in [0, 65536] {
        let error =
            submit(&device, write_request(offset, &[2; 4096], Layout::PLAIN)).wait().unwrap_err();
        assert!(error.to_string().contains("qemu-img check"), "{error}");
    }
    drop(device);
    assert_same(&fs::read(&path).unwrap(), &before);
}
