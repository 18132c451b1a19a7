//! What a reply promises about the disk, and what the client hears when the disk fails.

use std::fs;
use std::os::unix::fs::MetadataExt;

use bufcache::blockdev::nbd::protocol::command::*;
use bufcache::blockdev::nbd::protocol::{RequestHeader, chunk, command_flag, error};

use super::rig::{MIB, Rig};
use super::wire::{Client, request};
use crate::support::have_tools;

/// A disk that passes writes on to the image only when it is flushed, and the image's bytes.
fn volatile_disk(size: usize) -> (Rig, Vec<u8>) {
    let (mut rig, bytes) = Rig::filled(size);
    rig.put_behind_nbdkit(&["cache"], &["cache=writeback"]);
    (rig, bytes)
}

#[test]
fn flush_covers_writes_from_other_connections() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    let (rig, bytes) = volatile_disk(MIB);
    let server = rig.serve(&[]);
    let (mut open, mut flusher) = (server.connect(), server.connect());
    open.write(10, &[1; 9000]);
    server.connect().write(500_000, &[2; 9000]);
    assert!(rig.on_disk(0, MIB) == bytes, "the writes did not wait for the flush");

    assert_eq!(flusher.flush(), 0);
    drop(server);
    assert_eq!((rig.on_disk(10, 9000), rig.on_disk(500_000, 9000)), (vec![1; 9000], vec![2; 9000]));
}

#[test]
fn a_change_with_fua_is_durable_when_it_is_answered() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    let (rig, _) = volatile_disk(10 * MIB);
    let server = rig.serve(&[]);
    let mut client = server.connect();
    for (command, length, byte) in [(WRITE, 9000, 1), (WRITE_ZEROES, 9000, 0), (WRITE, 9 * MIB, 2)]
    {
        let request = RequestHeader { flags: command_flag::FUA, ..request(command, 10, length) };
        let expected = vec![byte; length];
        assert_eq!(client.call(request, if command == WRITE { &expected } else { &[] }), 0);
        assert!(rig.on_disk(10, length) == expected, "{request:?}");
    }
    server.stop();
}

#[test]
fn trim_and_zero_free_space_unless_told_not_to() {
    let (rig, _) = Rig::filled(3 * MIB);
    let server = rig.serve(&[]);
    let mut client = server.connect();
    let changes = [(WRITE_ZEROES, command_flag::NO_HOLE), (WRITE_ZEROES, 0), (TRIM, 0)];
    for (index, (command, flags)) in changes.into_iter().enumerate() {
        let request = RequestHeader { flags, ..request(command, (index * MIB) as u64, MIB) };
        assert_eq!(client.call(request, &[]), 0);
        let allocated = fs::metadata(rig.image()).unwrap().blocks() as usize * 512;
        assert_eq!(allocated / MIB, 3 - index, "{request:?}");
    }
    server.stop();
}

#[test]
fn a_fast_zero_that_would_be_slow_is_declined_and_changes_nothing() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    let (mut rig, bytes) = Rig::filled(MIB);
    rig.put_behind_nbdkit(&["nozero"], &[]);
    let server = rig.serve(&[]);
    let (mut client, zero) = (server.connect(), request(WRITE_ZEROES, 100, 500_000));
    let fast = RequestHeader { flags: command_flag::FAST_ZERO, ..zero };
    assert_eq!(client.call(fast, &[]), error::ENOTSUP);
    assert!(client.read(0, MIB) == bytes);
    assert_eq!(client.call(zero, &[]), 0);
    assert!(client.read(100, 500_000) == [0; 500_000]);
    server.stop();
}

#[test]
fn a_failed_read_is_never_passed_off_as_data() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    let (mut rig, bytes) = Rig::filled(12 * MIB);
    let switch = format!("error-pread-file={}", rig.file("broken").display());
    rig.put_behind_nbdkit(&["error"], &["error-pread-rate=1", &switch]);
    let server = rig.serve(&["--readahead", "0"]);
    let mut simple = server.connect();
    assert_eq!(simple.call(request(CACHE, 0, 2 * MIB), &[]), 0);
    fs::write(rig.file("broken"), "").unwrap();

    assert!(simple.read(0, 2 * MIB) == bytes[..2 * MIB], "the range was not cached");
    for length in [10, 10 * MIB] {
        assert_eq!(simple.call(request(READ, 2 * MIB as u64, length), &[]), error::EIO);
    }

    // These fail after their data has begun to flow.
    let mut structured = Client::greet(&server.uri).structured().go();
    structured.send(request(READ, 0, 12 * MIB), &[]);
    assert_eq!(structured.chunk().0.flags, 0);
    assert_eq!(structured.chunk().0.kind, chunk::ERROR);
    assert_eq!(simple.call(request(READ, 0, 12 * MIB), &[]), 0);
    assert_eq!(simple.rest(), 2 * MIB);
    server.stop();
}
