//! What the disk offers beyond the conformance suite.

use std::fs;
use std::os::unix::fs::MetadataExt;

use virtio_bindings::virtio_blk::*;

use super::driver::{Machine, NEXT, WRITE};
use super::{serve, socket};
use crate::serve::rig::{MIB, Rig};
use crate::support::{Run, assert_mentions, random_bytes};

#[test]
fn a_guest_and_an_nbd_client_share_one_cache_and_the_tail_of_the_image_is_kept() {
    let (rig, mut bytes) = Rig::filled(4 * MIB + 77);
    let server = serve(&rig, &["--cache-size", "2M"]);
    assert_mentions(&server.log(), &["last 77 bytes"]);
    let (mut queue, mut nbd) = (Machine::start(&socket(&rig)).new_queue(), server.connect());
    assert_eq!(queue.machine.sectors(), 8192);

    let long = random_bytes(1, 3 * MIB);
    queue.write(3, &long).unwrap();
    nbd.write(2000, b"over NBD");
    bytes[1536..][..long.len()].copy_from_slice(&long);
    bytes[2000..][..8].copy_from_slice(b"over NBD");
    assert!(queue.read(1, 3 * MIB + 4096).unwrap() == bytes[512..][..3 * MIB + 4096]);
    assert!(nbd.read(0, bytes.len()) == bytes);
    server.stop();
    assert!(fs::read(rig.image()).unwrap() == bytes && !socket(&rig).exists());
}

#[test]
fn a_request_may_be_cut_into_buffers_anywhere() {
    let (rig, bytes) = Rig::filled(MIB);
    let _server = serve(&rig, &[]);
    let mut queue = Machine::start(&socket(&rig)).new_queue();
    let (machine, slot) = (queue.machine.clone(), queue.slot(0));
    // A miss, and then a hit. The status shares the last buffer with the data.
    for data in [slot.data, slot.data + 20_000] {
        queue.put_header(slot, VIRTIO_BLK_T_IN, 7);
        let table = queue.slot(1).data;
        let parts = [
            (slot.header + 5, 11, NEXT, 2),
            (data + 3, 8190, WRITE, 0),
            (data, 3, WRITE | NEXT, 1),
        ];
        machine.put_table(table, &parts);
        machine.put_table(queue.table(), &[(slot.header, 5, NEXT, 1), (table, 48, 4, 0)]);
        machine.put(data + 8192, &[0xee]);
        queue.post(0);
        assert_eq!(queue.next_answer(), (0, 8193));
        assert!(machine.get(data, 8193) == [&bytes[7 * 512..][..8192], &[0]].concat());
    }
}

#[test]
fn a_discard_frees_space_and_zeroing_does_so_only_if_it_may() {
    let (rig, _) = Rig::filled(4 * MIB);
    let _server = serve(&rig, &[]);
    let mut queue = Machine::start(&socket(&rig)).new_queue();
    let mebibytes = || fs::metadata(rig.image()).unwrap().blocks() / 2048;
    for (part, kind, flags, left) in [
        (0, VIRTIO_BLK_T_WRITE_ZEROES, 0, 4),
        (1, VIRTIO_BLK_T_WRITE_ZEROES, VIRTIO_BLK_WRITE_ZEROES_FLAG_UNMAP, 3),
        (2, VIRTIO_BLK_T_DISCARD, 0, 2),
    ] {
        queue.erase(kind, part * 2048, 2048, flags).and_then(|()| queue.flush()).unwrap();
        assert_eq!(mebibytes(), left);
    }
    assert!(queue.read(0, 2 * MIB).unwrap() == [0; 2 * MIB]);
}

#[test]
fn the_guest_learns_the_serial_number_and_whether_it_may_write() {
    let rig = Rig::sparse(MIB);
    for (options, serial, feature) in [
        (&[][..], "disk.img", VIRTIO_BLK_F_DISCARD),
        (&["--export-name", "web", "--read-only"], "web", VIRTIO_BLK_F_RO),
        (&["--serial", "12345678901234567890"], "12345678901234567890", VIRTIO_BLK_F_DISCARD),
    ] {
        let server = serve(&rig, options);
        let machine = Machine::start(&socket(&rig));
        let either = 1 << VIRTIO_BLK_F_DISCARD | 1 << VIRTIO_BLK_F_RO;
        assert_eq!(machine.decline_features(0) & either, 1 << feature);
        let told = machine.new_queue().call(VIRTIO_BLK_T_GET_ID, 0, &[], 20).unwrap();
        assert_eq!(told, format!("{serial:\0<20}").as_bytes());
        server.stop();
    }
    let said = rig.command().args(["--vhost-user=s", "--serial=123456789012345678901"]).fails(2);
    assert_mentions(&said, &["up to 20"]);
}
