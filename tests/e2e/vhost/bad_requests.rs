//! The guest is not trusted.

use std::fs;
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;

use vhost::VhostBackend;
use virtio_bindings::virtio_blk::*;

use super::driver::{Descriptor, MEMORY_END, Machine, NEXT, SIZE, Slot, UNANSWERED, WRITE};
use super::{IOERR, serve, socket};
use crate::serve::rig::{MIB, Rig};
use crate::support::eventually;

const INDIRECT: u16 = 4;

#[test]
fn a_bad_chain_fails_alone_and_changes_nothing() {
    let (rig, bytes) = Rig::filled(MIB);
    let server = serve(&rig, &[]);
    let mut queue = Machine::start(&socket(&rig)).new_queue();
    let (slot @ Slot { header, status, data, .. }, table) = (queue.slot(0), queue.table());
    let (head, end) = ((header, 16, NEXT, 1), (status, 1, WRITE, 0));
    let around =
        |buffer: (u64, u32, u16)| vec![head, (buffer.0, buffer.1, buffer.2 | NEXT, 2), end];

    let mut fails = |kind, sector, chain: Vec<Descriptor>, expected| {
        queue.put_header(slot, kind, sector);
        queue.machine.put_table(table, &chain);
        queue.post(0);
        let answer = (queue.next_answer(), queue.status(slot));
        let told = u32::from(expected != UNANSWERED);
        assert_eq!(answer, ((0, told), expected), "{kind} at {sector}: {chain:x?}");
        assert_eq!(queue.read(0, 512).unwrap(), bytes[..512]);
    };
    for (kind, way) in [(VIRTIO_BLK_T_IN, WRITE), (VIRTIO_BLK_T_OUT, 0)] {
        let buffers = [
            (MEMORY_END, 512, way),
            (MEMORY_END - 512, 1024, way),
            (u64::MAX - 100, 512, way),
            (data, u32::MAX, way),
            (data, 1 << 30, way),
            (data, 511, way),
            (data, 512, way ^ WRITE),
        ];
        buffers.into_iter().for_each(|buffer| fails(kind, 0, around(buffer), IOERR));
        for sector in [2047, 2048, 1 << 55, u64::MAX] {
            fails(kind, sector, around((data, 1024, way)), IOERR);
        }
        let good_then_bad =
            vec![head, (data, 512, way | NEXT, 2), (MEMORY_END, 512, way | NEXT, 3), end];
        fails(kind, 0, good_then_bad, IOERR);
        fails(kind, 0, vec![(header, 15, NEXT, 1), end], IOERR);
        fails(kind, 0, vec![(MEMORY_END, 16, NEXT, 1), end], IOERR);
        fails(kind, 0, vec![end], IOERR);
        fails(kind, 0, vec![(data, 512, WRITE | NEXT, 1), (header, 16, NEXT, 2), end], IOERR);

        // These have no place for a status.
        for chain in [
            vec![head, (data, 512, 0, 0)],
            vec![head, (data, 512, way | NEXT, 1)],
            vec![head, (data, 512, way | NEXT, SIZE)],
            vec![head, (data, 512, way | NEXT, 2), (MEMORY_END, 1, WRITE, 0)],
            vec![(table, 16, INDIRECT, 0)],
            vec![(table + 16, 40, INDIRECT, 0), head, end],
            vec![(table, 0, INDIRECT, 0)],
            vec![(u64::MAX - 15, 1 << 31, INDIRECT, 0)],
        ] {
            fails(kind, 0, chain, UNANSWERED);
        }
    }
    fails(99, 0, vec![head, end], VIRTIO_BLK_S_UNSUPP as u8);
    fails(VIRTIO_BLK_T_DISCARD, 0, around((data, 15, 0)), IOERR);
    fails(VIRTIO_BLK_T_DISCARD, 0, around((data, 32, 0)), IOERR);

    for kind in [VIRTIO_BLK_T_DISCARD, VIRTIO_BLK_T_WRITE_ZEROES] {
        for (sector, sectors) in [(2040, 9), (u64::MAX, 2), (0, u32::MAX)] {
            assert_eq!(queue.erase(kind, sector, sectors, 0), Err(IOERR));
        }
        assert_eq!(queue.erase(kind, 0, 8, 2), Err(VIRTIO_BLK_S_UNSUPP as u8));
    }
    queue.post(SIZE);
    assert!(queue.read(0, MIB).unwrap() == bytes);
    server.stop();
    assert!(fs::read(rig.image()).unwrap() == bytes);
}

#[test]
fn a_queue_that_is_overrun_stops_alone_until_it_is_reset() {
    let (rig, bytes) = Rig::filled(MIB);
    let server = serve(&rig, &[]);
    let machine = Machine::start(&socket(&rig));
    let (mut bad, mut good) = (machine.new_queue(), machine.new_queue());
    bad.overrun();
    eventually("the server says so", || server.log().contains("until its guest resets"));
    assert_eq!(good.read(0, 512).unwrap(), bytes[..512]);
    assert!(!bad.has_answer());
    bad.reset();
    assert_eq!(bad.read(0, 512).unwrap(), bytes[..512]);
    server.stop();
}

#[test]
fn a_monitor_that_talks_nonsense_is_dropped_and_the_next_is_served() {
    let (rig, bytes) = Rig::filled(MIB);
    let server = serve(&rig, &[]);
    let mut stranger = UnixStream::connect(socket(&rig)).unwrap();
    stranger.write_all(b"GET / HTTP/1.1\r\n\r\n").unwrap();
    assert_eq!(stranger.read(&mut [0]).unwrap_or(0), 0);

    let machine = Machine::start(&socket(&rig));
    machine.send(|to| to.set_mem_table(&[machine.region(2 * MEMORY_END)])).unwrap_err();
    eventually("the server says why", || server.log().contains("past the end of its file"));
    machine.connect(&socket(&rig));
    assert_eq!(machine.new_queue().read(0, 512).unwrap(), bytes[..512]);
    server.stop();
}
