//! The clients that people use. Each check runs in the clear here, and over TLS in `tls`.

use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::process::Command;

use serde_json::{Value, json};

use super::rig::{MIB, Rig, Server};
use crate::support::{Run, assert_mentions, available, have_tools, random_bytes};

/// No multiple of the block size, but one of qemu's sector.
pub const SIZE: usize = 12 * MIB + 1536;
/// Smaller than the image.
pub const SMALL_CACHE: [&str; 2] = ["--cache-size", "4M"];

/// The interpreter that the distribution's libnbd binding is for.
const PYTHON: &str = "/usr/bin/python3";

fn nbdinfo(options: &[&str], uri: &str) -> Value {
    let output = Command::new("nbdinfo").arg("--json").args(options).arg(uri).succeeds();
    serde_json::from_str(&output).unwrap()
}

/// Makes `source.img`, of data and holes, and returns its bytes.
fn sparse_source(rig: &Rig) -> Vec<u8> {
    let file = File::create(rig.file("source.img")).unwrap();
    for (offset, length) in [(0, 700), (MIB + 5, 5 * MIB), (9 * MIB, 4096), (SIZE - 9, 9)] {
        file.write_all_at(&random_bytes(offset as u64, length), offset as u64).unwrap();
    }
    fs::read(rig.file("source.img")).unwrap()
}

pub fn check_nbdcopy(rig: &Rig, server: Server) {
    let source = sparse_source(rig);
    Command::new("nbdcopy").arg(rig.file("source.img")).arg(&server.uri).succeeds();
    Command::new("nbdcopy").arg(&server.uri).arg(rig.file("copy.img")).succeeds();
    assert!(fs::read(rig.file("copy.img")).unwrap() == source);
    server.stop();
    assert!(fs::read(rig.image()).unwrap() == source);
}

/// `objects` and `options` lead qemu to the server.
pub fn check_qemu(rig: &Rig, server: Server, objects: &[&str], options: &str) {
    let mut source = sparse_source(rig);
    let qemu_img = |arguments: &[&str]| {
        let mut command = Command::new("qemu-img");
        command.current_dir(rig.file("")).arg(arguments[0]).args(objects).args(&arguments[1..]);
        command.succeeds()
    };
    qemu_img(&["convert", "-n", "-W", "-f", "raw", "source.img", "--target-image-opts", options]);
    qemu_img(&["convert", "-O", "qcow2", "--image-opts", options, "copy.qcow2"]);
    for local in ["driver=raw,file.filename=source.img", "driver=qcow2,file.filename=copy.qcow2"] {
        assert_mentions(&qemu_img(&["compare", "--image-opts", local, options]), &["identical"]);
    }

    let script = [
        "write -f -P 7 1000 300000",
        "write -z 5000 100000",
        "write -z -u 2M 1M",
        "discard 4M 1M",
        "aio_write -P 9 4M 1M",
        "aio_flush",
        "read -P 7 1000 4000",
        "read -P 0 5000 100000",
        "read -P 9 4M 1M",
    ];
    let mut qemu_io = Command::new("qemu-io");
    qemu_io.args(objects).args(["--image-opts", options]);
    qemu_io.args(script.iter().flat_map(|line| ["-c", line])).succeeds();
    server.stop();

    source[1000..301_000].fill(7);
    source[5000..105_000].fill(0);
    source[2 * MIB..3 * MIB].fill(0);
    source[4 * MIB..5 * MIB].fill(9);
    assert!(fs::read(rig.image()).unwrap() == source);
}

/// Returns false if the test must be skipped.
pub fn have_libnbd_binding() -> bool {
    let import = Command::new(PYTHON).args(["-c", "import nbd"]).output();
    available("libnbd's Python binding", import.is_ok_and(|output| output.status.success()))
}

pub fn check_libnbd(rig: &Rig, server: Server) {
    let mut python = Command::new(PYTHON);
    python.args(["-c", include_str!("model.py"), &server.uri]).arg(rig.file("model.img"));
    python.succeeds();
    server.stop();
    assert!(fs::read(rig.image()).unwrap() == fs::read(rig.file("model.img")).unwrap());
}

/// fio has no way to start TLS, so it may be given a proxy's `uri`.
pub fn check_fio(rig: &Rig, uri: &str) {
    let job = "--name=verify --ioengine=nbd --rw=randwrite --bsrange=512-256k --iodepth=16 \
               --numjobs=2 --size=6M --offset_increment=6M --fsync=64 --verify=crc32c \
               --verify_fatal=1 --group_reporting --output-format=json --output=fio.json";
    let mut fio = Command::new("fio");
    fio.current_dir(rig.file("")).args(job.split_whitespace()).arg(format!("--uri={uri}"));
    fio.succeeds();
    let report = fs::read_to_string(rig.file("fio.json")).unwrap();
    let report: Value = serde_json::from_str(&report[report.find('{').unwrap()..]).unwrap();
    assert_eq!(report["jobs"][0]["error"], 0);
    assert!(report["jobs"][0]["read"]["io_bytes"].as_u64().unwrap() > 8 * MIB as u64);
}

#[test]
fn nbdinfo_sees_every_feature() {
    if !have_tools(&["nbdinfo"]) {
        return;
    }
    let rig = Rig::sparse(SIZE + 1);
    let server = rig.serve(&["--export-name", "vm 1", "--description", "é", "--block-size", "8K"]);
    let expected = json!({
        "export-name": "vm 1", "description": "é", "export-size": SIZE + 1,
        "contexts": ["base:allocation"], "is_read_only": false,
        "can_cache": true, "can_df": true, "can_fast_zero": true, "can_flush": true,
        "can_fua": true, "can_multi_conn": true, "can_trim": true, "can_zero": true,
        "block_size_minimum": 1, "block_size_preferred": 8192, "block_size_maximum": 32 * MIB,
    });
    let by_default_name = server.uri.replace("vm%201", "");
    for info in [nbdinfo(&[], &server.uri), nbdinfo(&["--list"], &by_default_name)] {
        assert_eq!(info["exports"].as_array().unwrap().len(), 1);
        for (key, value) in expected.as_object().unwrap() {
            assert_eq!(&info["exports"][0][key], value, "{key}");
        }
    }
    Command::new("nbdinfo").arg(&by_default_name).succeeds();
    Command::new("nbdinfo").arg(server.uri.replace("vm%201", "other")).fails(1);
    server.stop();
}

#[test]
fn nbdcopy_copies_in_and_out() {
    if have_tools(&["nbdcopy"]) {
        let (rig, _) = Rig::filled(SIZE);
        check_nbdcopy(&rig, rig.serve(&SMALL_CACHE));
    }
}

#[test]
fn qemu_converts_compares_and_edits() {
    if have_tools(&["qemu-img", "qemu-io"]) {
        let (rig, _) = Rig::filled(SIZE);
        let options = format!("driver=nbd,server.type=unix,server.path={}", rig.socket().display());
        check_qemu(&rig, rig.serve(&SMALL_CACHE), &[], &options);
    }
}

#[test]
fn libnbd_finds_what_a_model_predicts_in_every_write_mode() {
    if have_libnbd_binding() {
        for mode in ["back", "through", "around"] {
            let (rig, _) = Rig::filled(3 * MIB + 77);
            check_libnbd(&rig, rig.serve(&["--cache-size", "1M", "--write-mode", mode]));
        }
    }
}

#[test]
fn fio_verifies_what_it_wrote() {
    if have_tools(&["fio"]) {
        let rig = Rig::sparse(SIZE);
        let server = rig.serve_tcp(&SMALL_CACHE);
        check_fio(&rig, &server.uri);
        server.stop();
    }
}

#[test]
fn a_copy_of_a_sparse_image_has_the_data_that_is_still_dirty() {
    if !have_tools(&["nbdinfo", "nbdcopy", "qemu-img"]) {
        return;
    }
    let (rig, mut expected) = (Rig::sparse(SIZE), vec![0; SIZE]);
    let server = rig.serve(&[]);
    let mut client = server.connect();
    for (offset, length) in [(MIB + 100, 10), (5 * MIB, MIB), (SIZE - 1, 1)] {
        expected[offset..][..length].fill(0xa5);
        client.write(offset as u64, &expected[offset..][..length]);
    }

    let map = nbdinfo(&["--map"], &server.uri);
    let data = map.as_array().unwrap().iter().filter(|extent| extent["type"] == 0);
    let data: Vec<_> = data.map(|extent| json!([extent["offset"], extent["length"]])).collect();
    assert_eq!(json!(data), json!([[MIB, 4096], [5 * MIB, MIB], [12 * MIB, 1536]]));

    Command::new("nbdcopy").arg(&server.uri).arg(rig.file("libnbd.img")).succeeds();
    assert_eq!(fs::metadata(rig.image()).unwrap().blocks(), 0, "the data is no longer dirty");
    let mut convert = Command::new("qemu-img");
    convert.args(["convert", "-f", "raw", &server.uri]).arg(rig.file("qemu.img")).succeeds();
    for copy in ["libnbd.img", "qemu.img"] {
        assert!(fs::read(rig.file(copy)).unwrap() == expected, "{copy}");
    }
    server.stop();
}
