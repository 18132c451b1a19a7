//! qcow2 images are read as qemu reads them, and written so that qemu finds no fault.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;

use bufcache_blockdev::{ImageFormat, MemoryDevice, OpenOptions};

use crate::conformance::{check, check_read_only};
use crate::qemu::{Qemu, mixed_bytes};
use crate::servers::NbdServer;
use crate::support::*;

#[test]
fn bytes_and_holes_are_qemus_for_each_cluster_size_version_and_compression() {
    let Some(qemu) = Qemu::new() else { return };
    let bytes = mixed_bytes(1, 5 * MIB + 1536);
    for cluster_size in ["512", "4K", "64K", "2M"] {
        for kind in [
            "-o compat=0.10",
            "-c -o compat=0.10",
            "-o compat=1.1",
            "-c -o compression_type=zlib",
            "-c -o compression_type=zstd",
        ] {
            qemu.convert("disk.qcow2", &bytes, &format!("{kind},cluster_size={cluster_size}"));
            qemu.io("disk.qcow2", &["write -z 1M 2200k", "write -P 7 1100k 5k", "discard 4M 1M"]);
            qemu.assert_agrees("disk.qcow2");
        }
    }
    let device = OpenOptions::new().read_only(true).open(qemu.path("disk.qcow2")).unwrap();
    check_read_only(&device, &qemu.bytes("disk.qcow2"));
}

#[test]
fn bytes_and_holes_are_qemus_through_a_chain_of_unequal_images() {
    let Some(qemu) = Qemu::new() else { return };
    fs::write(qemu.path("base.img"), random_bytes(1, 3 * MIB)).unwrap();
    qemu.img("create -f qcow2 -o cluster_size=4K,compat=0.10 -F raw -b base.img second 2M");
    qemu.io("second", &["write -P 1 10k 100k", "write -c -P 2 1M 64k"]);
    qemu.img("create -f qcow2 -o extended_l2=on,cluster_size=128K -F qcow2 -b second third 6M");
    qemu.io(
        "third",
        &["write -P 3 50k 9k", "write -z 132k 8k", "write -P 4 5M 300k", "write -c -P 5 3M 128k"],
    );
    qemu.img("create -f qcow2 -F qcow2 -b third top.qcow2 8M");
    qemu.io("top.qcow2", &["write -z -u 512k 128k", "write -P 6 7M 1k"]);
    qemu.img("snapshot -c earlier top.qcow2");
    qemu.io("top.qcow2", &["write -P 7 7000k 200k"]);
    qemu.assert_agrees("top.qcow2");
}

#[test]
fn holes_are_found_through_the_longest_chain() {
    let Some(qemu) = Qemu::new() else { return };
    qemu.convert("0.qcow2", &mixed_bytes(8, MIB), "-q");
    for level in 1..=64 {
        qemu.img(&format!("create -f qcow2 -u -F qcow2 -b {}.qcow2 {level}.qcow2 1M", level - 1));
    }
    qemu.io("0.qcow2", &["discard 256k 128k"]);
    qemu.assert_agrees("64.qcow2");
}

#[test]
fn images_of_each_kind_conform_and_stay_sound() {
    let Some(qemu) = Qemu::new() else { return };
    let bytes = mixed_bytes(2, MIB + 512);
    fs::write(qemu.path("base.img"), &bytes[..700_416]).unwrap();
    let kinds = [
        "-o cluster_size=64K",
        "-c -o cluster_size=4K,refcount_bits=4,compression_type=zstd",
        "-o cluster_size=16K,compat=0.10 -F raw -B base.img",
        "-o cluster_size=4K,refcount_bits=1 -F raw -B base.img",
        "-c -o cluster_size=2M",
        "-o cluster_size=512,refcount_bits=64",
        "-o preallocation=metadata",
    ];
    let engines = every_engine();
    for (kind, engine) in kinds.iter().zip(engines.iter().cycle()) {
        let path = qemu.convert("disk.qcow2", &bytes, kind);
        let expected = check(engine.clone().max_alignment(512).open(path).unwrap());
        // The last handle was dropped on another thread, perhaps only just now.
        drop(OpenOptions::new().max_alignment(512).open(qemu.path("disk.qcow2")).unwrap());
        assert!(qemu.check("disk.qcow2"), "{kind} leaks");
        assert_same(&qemu.bytes("disk.qcow2"), &expected);
    }
}

#[test]
fn an_image_conforms_inside_an_nbd_export() {
    let Some(qemu) = Qemu::new().filter(|_| have_tools(&["nbdkit"])) else { return };
    let path = qemu.convert("disk", &mixed_bytes(3, MIB), "-c");
    fs::File::options().write(true).open(&path).unwrap().set_len(16 << 20).unwrap();
    let server = NbdServer::nbdkit(&["file", path.to_str().unwrap()]);
    assert_eq!(OpenOptions::new().read_only(true).open(server.uri()).unwrap().size(), 16 << 20);

    let expected = check(OpenOptions::new().format(ImageFormat::Qcow2).open(server.uri()).unwrap());
    qemu.check("disk");
    assert_same(&qemu.bytes("disk"), &expected);
}

#[test]
fn a_full_container_fails_a_write_and_harms_nothing() {
    let Some(qemu) = Qemu::new() else { return };
    qemu.img("create -f qcow2 disk.qcow2 8M");
    let mut bytes = fs::read(qemu.path("disk.qcow2")).unwrap();
    bytes.resize(MIB, 0);
    let container = Arc::new(MemoryDevice::from_bytes(bytes));
    let device = OpenOptions::new().open_qcow2(container.clone(), None).unwrap();

    let data = random_bytes(4, MIB / 2);
    write(&device, 0, &data).unwrap();
    assert_eq!(write(&device, MIB, &data).unwrap_err().kind(), std::io::ErrorKind::StorageFull);
    device.flush().unwrap();
    fs::write(qemu.path("disk.qcow2"), container.to_vec()).unwrap();
    assert!(qemu.check("disk.qcow2"));
    assert_same(&qemu.bytes("disk.qcow2")[..MIB / 2], &data);
}

#[test]
fn discarded_clusters_give_back_their_space_and_are_used_again() {
    let Some(qemu) = Qemu::new() else { return };
    qemu.img("create -f qcow2 disk.qcow2 1T");
    let device = OpenOptions::new().open(qemu.path("disk.qcow2")).unwrap();
    let file = || fs::metadata(qemu.path("disk.qcow2")).unwrap();
    for round in 0..5 {
        write(&device, round << 37, &random_bytes(5, 4 * MIB)).unwrap();
        device.discard(0, 1 << 40).unwrap();
        device.flush().unwrap();
    }
    assert!(file().len() < 8 << 20 && file().blocks() * 512 < 2 << 20, "{:?}", file());
    drop(device);
    assert!(qemu.check("disk.qcow2"));
}

#[test]
fn writes_that_were_never_flushed_are_kept_when_the_image_is_closed() {
    let Some(qemu) = Qemu::new() else { return };
    qemu.img("create -f qcow2 disk.qcow2 1M");
    write(&OpenOptions::new().open(qemu.path("disk.qcow2")).unwrap(), 4096, &[9; 4096]).unwrap();
    assert!(qemu.check("disk.qcow2"));
    assert_same(&qemu.bytes("disk.qcow2")[4096..8192], &[9; 4096]);
}

/// Each thread owns every fourth block, so all of them share each cluster, while others are freed.
#[test]
fn threads_that_allocate_free_and_flush_at_once_lose_nothing() {
    let Some(qemu) = Qemu::new() else { return };
    let mut expected = mixed_bytes(6, 4 * MIB);
    let device = OpenOptions::new().open(qemu.convert("disk.qcow2", &expected, "-c")).unwrap();
    let (new, untouched) = (random_bytes(7, 3 * MIB), expected.clone());
    let is_written = |block: usize| block % 4 != 3;
    std::thread::scope(|scope| {
        for thread in 0..4 {
            let (device, new, untouched) = (&device, &new, &untouched);
            scope.spawn(move || {
                for block in (thread..768).step_by(4) {
                    let range = block * 4096..(block + 1) * 4096;
                    let source = if is_written(block) { new } else { untouched };
                    if is_written(block) {
                        write(device, range.start, &new[range.clone()]).unwrap();
                    }
                    let pending = submit(device, read_request(range.start, 4096, Layout::PLAIN));
                    assert_same(&pending.wait().unwrap(), &source[range]);
                }
            });
        }
        for _ in 0..10 {
            write(&device, 3 * MIB, &new[..MIB]).unwrap();
            device.discard(3 << 20, 1 << 20).unwrap();
            device.flush().unwrap();
        }
    });
    drop(device);
    for range in
        (0..768).filter(|&block| is_written(block)).map(|block| block * 4096..(block + 1) * 4096)
    {
        expected[range.clone()].copy_from_slice(&new[range]);
    }
    expected[3 * MIB..].fill(0);
    qemu.check("disk.qcow2");
    assert_same(&qemu.bytes("disk.qcow2"), &expected);
}
