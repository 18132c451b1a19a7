//! Images on nginx: what is read, and how little is fetched for it.

use std::collections::HashSet;
use std::fs;

use bufcache_blockdev::OpenErrorKind::{
    BaseChanged, Empty, InvalidAddress, NotFound, NotRaw, PermissionDenied, ReadOnly, Unsupported,
};
use bufcache_blockdev::OpenOptions;

use crate::conformance::{check, check_read_only};
use crate::qemu::{Qemu, mixed_bytes};
use crate::support::*;
use crate::web_servers::Nginx;

fn reader() -> OpenOptions {
    OpenOptions::new().read_only(true)
}

fn site(directives: &str) -> Option<(Qemu, Nginx)> {
    let qemu = Qemu::new().filter(|_| have_tools(&["nginx"]))?;
    let nginx = Nginx::start(&qemu.path(""), directives);
    Some((qemu, nginx))
}

#[test]
fn an_object_of_any_size_conforms_by_itself_and_under_an_overlay() {
    let Some((files, nginx)) = site("") else { return };
    for size in [1, 4096, 4097, 40 * MIB + 7, MIB + 7] {
        let bytes = random_bytes(1, size);
        fs::write(files.path("my disk.img"), &bytes).unwrap();
        check_read_only(&reader().open(nginx.url("my disk.img")).unwrap(), &bytes);
    }
    check(OpenOptions::new().overlay(files.path("mine")).open(nginx.url("my%20disk.img")).unwrap());
}

#[test]
fn readers_side_by_side_fetch_each_byte_once_on_a_few_connections() {
    let Some((qemu, nginx)) = site("") else { return };
    let bytes = mixed_bytes(2, 24 * MIB);
    let size = fs::metadata(qemu.convert("disk.qcow2", &bytes, "-c -o compression_type=zstd"))
        .unwrap()
        .len();
    let device = reader().open(nginx.url("disk.qcow2")).unwrap();
    for batch in (0..bytes.len()).step_by(4 * MIB) {
        let starts = (batch..batch + 4 * MIB).step_by(16384);
        let requests = starts.clone().map(|start| read_request(start, 16384, Layout::PLAIN));
        for (pending, start) in submit_all(&device, requests).into_iter().zip(starts) {
            assert_same(&pending.wait().unwrap(), &bytes[start..][..16384]);
        }
    }
    let log = nginx.take_log();
    assert!(log.iter().map(|served| served.bytes).sum::<u64>() <= size + 4096);
    assert!(log.iter().map(|served| served.connection).collect::<HashSet<_>>().len() <= 16);
}

#[test]
fn opening_fetches_only_the_header_and_scattered_reads_only_their_chunks() {
    let Some((qemu, nginx)) = site("") else { return };
    qemu.img("create -f qcow2 disk.qcow2 1T");
    reader().open(nginx.url("disk.qcow2")).unwrap();
    assert_eq!(nginx.take_bytes_sent(), 4096);

    qemu.img("create -f raw disk.img 1G");
    let device = reader().open(nginx.url("disk.img")).unwrap();
    for step in 1..=20 {
        read(&device, step * 50 * MIB, 4096).unwrap();
    }
    assert_eq!(nginx.take_bytes_sent(), 4096 + 20 * (128 << 10));
}

#[test]
fn a_remote_image_follows_its_backing_file_only_on_its_own_server() {
    let Some((qemu, nginx)) = site("") else { return };
    qemu.convert("base.qcow2", &mixed_bytes(3, MIB), "-c");
    qemu.img("create -f qcow2 -F qcow2 -b base.qcow2 top.qcow2");
    qemu.io("top.qcow2", &["write -P 1 100k 100k"]);
    check_read_only(
        &reader().open(nginx.url("top.qcow2?key=1")).unwrap(),
        &qemu.bytes("top.qcow2"),
    );

    qemu.img(&format!("rebase -u -F qcow2 -b {} top.qcow2", qemu.path("base.qcow2").display()));
    assert_refused(reader().open(nginx.url("top.qcow2")), PermissionDenied, &["--allow-backing"]);
    reader().allow_backing(qemu.path("base.qcow2")).open(nginx.url("top.qcow2")).unwrap();
}

#[test]
fn an_object_that_is_replaced_fails_its_reads_and_its_overlay() {
    for directives in ["", "; etag off"] {
        let Some((files, nginx)) = site(directives) else { return };
        let old = random_bytes(4, 8 * MIB);
        fs::write(files.path("disk.img"), &old).unwrap();
        let (url, options) =
            (nginx.url("disk.img?sig=secret"), OpenOptions::new().overlay(files.path("mine")));
        let device = options.open(&url).unwrap();
        read(&device, MIB, 4096).unwrap();

        fs::write(files.path("disk.img"), random_bytes(5, 8 * MIB)).unwrap();
        let later = std::time::SystemTime::now() + std::time::Duration::from_secs(5);
        fs::File::open(files.path("disk.img")).unwrap().set_modified(later).unwrap();
        let error = read(&device, 6 * MIB, 4096).unwrap_err().to_string();
        assert!(
            error.contains("disk.img")
                && error.contains("has changed")
                && !error.contains("secret"),
            "{error}"
        );
        assert_same(&read(&device, MIB, 4096).unwrap(), &old[MIB..][..4096]);
        drop(device);
        assert_refused(options.open(&url), BaseChanged, &[]);
        assert!(
            !String::from_utf8_lossy(&fs::read(files.path("mine")).unwrap()).contains("secret")
        );
    }
}

#[test]
fn an_objects_identity_ignores_a_signature_but_no_other_query() {
    let Some((files, nginx)) = site("") else { return };
    fs::write(files.path("disk"), [0; 512]).unwrap();
    let identity = |name| reader().open(nginx.url(name)).unwrap().identity().unwrap();
    assert_eq!(identity("disk?X-Amz-Signature=1"), identity("disk?X-Amz-Signature=2"));
    assert_ne!(identity("disk?id=secret").id, identity("disk?id=other").id);
    assert!(!format!("{:?}", identity("disk?id=secret")).contains("secret"));
    let before = identity("disk");
    fs::write(files.path("disk"), [0; 1024]).unwrap();
    assert!(identity("disk").id == before.id && identity("disk").stamp != before.stamp);
}

#[test]
fn an_object_that_cannot_be_used_is_named_with_the_cause() {
    let directives = "; location /whole { max_ranges 0; } location /packed { add_header Content-Encoding gzip; } etag on";
    let Some((qemu, nginx)) = site(directives) else { return };
    for name in ["whole", "packed"] {
        fs::write(qemu.path(name), [1; 8192]).unwrap();
    }
    fs::write(qemu.path("empty"), "").unwrap();
    fs::write(qemu.path("disk.xz"), b"\xfd7zXZ\0 and so on").unwrap();
    qemu.img("create -f vmdk other 1M");
    for (name, kind, phrase) in [
        ("whole", Unsupported, "ignores range requests"),
        ("packed", Unsupported, "encodes the body with gzip"),
        ("missing", NotFound, "404 Not Found"),
        ("empty", Empty, "is empty"),
        ("other", NotRaw, "VMDK"),
        ("disk.xz", NotRaw, "compressed with xz"),
    ] {
        assert_refused(reader().open(nginx.url(name)), kind, &[name, phrase]);
    }
    assert_refused(
        OpenOptions::new().open(nginx.url("whole")),
        ReadOnly,
        &["--overlay", "--snapshot"],
    );
    assert_refused(reader().open("http:///disk"), InvalidAddress, &["host"]);
    assert_refused(reader().open("s3://bucket"), InvalidAddress, &["no key"]);
}
