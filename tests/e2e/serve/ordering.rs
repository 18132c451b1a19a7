//! Replies may overtake each other, but an old connection's write never overtakes a new one's.

use std::net::Shutdown;
use std::thread::sleep;
use std::time::Duration;

use bufcache::blockdev::nbd::protocol::command::{READ, TRIM};
use rustix::process::Signal;

use super::rig::{MIB, Rig, Server};
use super::wire::{Client, request};
use crate::support::have_tools;

const OLD: [u8; 8192] = [1; 8192];
const NEW: [u8; 4096] = [2; 4096];

/// The old write begins a block before the new one.
const OLD_OFFSET: u64 = 0;
const NEW_OFFSET: u64 = 4096;

/// Time for a server to do the wrong thing.
fn pause() {
    sleep(Duration::from_millis(200));
}

fn stoppable_disk() -> Rig {
    let (mut rig, _) = Rig::filled(8 * MIB);
    rig.put_behind_nbdkit(&[], &[]);
    rig
}

#[track_caller]
fn assert_new_write_stays(rig: &Rig, server: Server, mut new: Client) {
    pause();
    assert_eq!(new.read(NEW_OFFSET, NEW.len()), NEW);
    server.stop();
    assert_eq!(rig.on_disk(NEW_OFFSET, NEW.len()), NEW);
}

#[test]
fn a_hit_is_answered_while_an_earlier_miss_waits() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    let rig = stoppable_disk();
    let server = rig.serve(&[]);
    let mut client = server.connect();
    client.write(0, &NEW);
    rig.nbdkit().freeze();
    client.send(request(READ, MIB as u64, 10), &[]);
    assert_eq!(client.read(0, NEW.len()), NEW);

    rig.nbdkit().signal(Signal::CONT);
    assert_eq!(client.reply().cookie, MIB as u64);
    assert_eq!(client.bytes(10), rig.on_disk(MIB as u64, 10));
    server.stop();
}

#[test]
fn a_waiting_write_never_lands_after_a_newer_one_whether_or_not_its_client_is_seen_to_go() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    for is_closed in [true, false] {
        let rig = stoppable_disk();
        let server = rig.serve(&[]);
        let mut old = server.connect();
        rig.nbdkit().freeze();
        // The trim holds up the write's first block, but not its second.
        old.send(request(TRIM, OLD_OFFSET, 4096), &[]);
        pause();
        old.send_write(OLD_OFFSET, &OLD);
        old.write(MIB as u64, &NEW);
        let _old = (!is_closed).then_some(old);

        let mut new = server.connect();
        new.send_write(NEW_OFFSET, &NEW);
        pause();
        rig.nbdkit().signal(Signal::CONT);
        assert_eq!(new.reply().error, 0);
        assert_new_write_stays(&rig, server, new);
    }
}

#[test]
fn a_write_left_in_a_closed_socket_never_lands_after_a_newer_one() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    for serve in [Rig::serve, Rig::serve_tcp] {
        let rig = stoppable_disk();
        let server = serve(&rig, &[]);
        let mut old = server.connect();
        rig.nbdkit().freeze();
        (0..300).for_each(|block| old.send(request(READ, MIB as u64 + block * 8192, 1), &[]));
        old.send_write(OLD_OFFSET, &OLD);
        old.0.shutdown(Shutdown::Both).unwrap();
        drop(old);

        let mut new = server.connect();
        new.write(NEW_OFFSET, &NEW);
        rig.nbdkit().signal(Signal::CONT);
        assert_new_write_stays(&rig, server, new);
    }
}

#[test]
fn a_half_closed_client_that_reads_late_neither_blocks_nor_overwrites_a_new_one() {
    let rig = Rig::sparse(8 * MIB);
    let server = rig.serve(&[]);
    let mut old = server.connect();
    (0..50).for_each(|_| old.send(request(READ, MIB as u64, MIB), &[]));
    old.send_write(OLD_OFFSET, &OLD);
    old.0.shutdown(Shutdown::Write).unwrap();

    let mut new = server.connect();
    new.write(NEW_OFFSET, &NEW);
    old.rest();
    assert_eq!(new.read(NEW_OFFSET, NEW.len()), NEW);
    server.stop();
}
