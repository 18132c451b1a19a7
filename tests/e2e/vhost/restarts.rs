//! Guests, monitors and servers that come and go.

use std::fs;
use std::io::Read;
use std::os::unix::net::UnixStream;

use rustix::process::Signal;
use vhost::VhostBackend;
use vhost::vhost_user::VhostUserFrontend;
use vhost::vhost_user::message::VhostUserHeaderFlag;
use virtio_bindings::virtio_blk::{VIRTIO_BLK_T_IN, VIRTIO_BLK_T_OUT};

use super::driver::{MEMORY_END, Machine, Queue, UNANSWERED};
use super::{IOERR, serve, socket};
use crate::serve::rig::{MIB, Rig};
use crate::support::{assert_mentions, eventually, have_tools};

fn reconnect(rig: &Rig, queue: &Queue) {
    queue.machine.connect(&socket(rig));
    queue.set_up();
}

#[test]
fn guests_that_reboot_and_monitors_that_reconnect_are_served_and_leave_nothing_behind() {
    let rig = Rig::sparse(MIB);
    let server = serve(&rig, &[]);
    let mut queue = Machine::start(&socket(&rig)).new_queue();
    queue.write(0, &[0; 512]).unwrap();
    let files = server.process.open_files();
    for round in 1..20 {
        match round % 3 {
            0 => queue.reset(),
            1 => reconnect(&rig, &queue),
            _ => {
                queue.machine.hang_up();
                queue = Machine::start(&socket(&rig)).new_queue();
            }
        }
        assert_eq!(queue.read(0, 512).unwrap(), [round - 1; 512]);
        queue.write(0, &[round; 512]).unwrap();
    }
    eventually("no more files are open", || server.process.open_files() <= files);
    server.stop();
}

#[test]
fn a_second_monitor_is_turned_away() {
    let rig = Rig::sparse(MIB);
    let server = serve(&rig, &[]);
    let mut queue = Machine::start(&socket(&rig)).new_queue();
    assert_eq!(UnixStream::connect(socket(&rig)).unwrap().read(&mut [0]).unwrap(), 0);
    eventually("the server says why", || server.log().contains("another virtual machine"));
    queue.write(0, &[1; 512]).unwrap();
}

#[test]
fn a_guest_goes_on_after_a_stop_and_after_a_kill_that_lost_nothing() {
    for (signal, mode, flushes) in [
        (Signal::TERM, "back", false),
        (Signal::KILL, "back", true),
        (Signal::KILL, "through", false),
    ] {
        let rig = Rig::sparse(MIB);
        let mut server = serve(&rig, &["--write-mode", mode]);
        let mut queue = Machine::start(&socket(&rig)).new_queue();
        queue.write(0, &[1; 4096]).unwrap();
        assert!(!flushes || queue.flush().is_ok());
        server.process.signal(signal);
        server.process.exit_code();

        let read = queue.begin(0, VIRTIO_BLK_T_IN, 0, &[], 4096);
        let _server = serve(&rig, &[]);
        reconnect(&rig, &queue);
        assert_eq!(queue.end(read), Ok(vec![1; 4096]), "{mode}");
    }
}

#[test]
fn a_guest_that_has_lost_a_write_gets_errors_until_it_reboots() {
    let rig = Rig::sparse(MIB);
    let mut server = serve(&rig, &[]);
    let mut queue = Machine::start(&socket(&rig)).new_queue();
    queue.write(0, &[1; 4096]).unwrap();
    // The second restart must not make it forget.
    for signal in [Signal::KILL, Signal::TERM] {
        server.process.signal(signal);
        server.process.exit_code();
        server = serve(&rig, &[]);
        reconnect(&rig, &queue);
        assert_eq!((queue.write(8, &[2; 4096]), queue.flush()), (Err(IOERR), Err(IOERR)));
        assert_mentions(&server.log(), &["without flushing"]);
    }
    queue.reset();
    assert_eq!(queue.read(0, 8192).unwrap(), [0; 8192]);
}

#[test]
fn after_a_kill_exactly_the_unanswered_requests_are_served_again() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    let (mut rig, bytes) = Rig::filled(MIB);
    rig.put_behind_nbdkit(&[], &[]);
    let server = serve(&rig, &["--readahead=0"]);
    let mut queue = Machine::start(&socket(&rig)).new_queue();
    queue.read(0, 4096).unwrap();
    rig.nbdkit().freeze();
    let miss = queue.begin(1, VIRTIO_BLK_T_IN, 800, &[], 4096);
    queue.post(u16::MAX);
    let hit = queue.begin(2, VIRTIO_BLK_T_IN, 0, &[], 4096);
    queue.end(hit).unwrap();
    drop(server);

    rig.nbdkit().signal(Signal::CONT);
    queue.put_header(hit, VIRTIO_BLK_T_OUT, 0);
    let server = serve(&rig, &[]);
    reconnect(&rig, &queue);
    assert_eq!(queue.end(miss).unwrap(), bytes[800 * 512..][..4096]);
    queue.flush().unwrap();
    assert!(queue.status(hit) == UNANSWERED && !queue.has_answer());
    server.stop();
}

#[test]
fn a_guest_gets_errors_from_any_disk_but_the_one_that_it_had() {
    let (none, snapshot): (&[&str], &[&str]) = (&[], &["--snapshot"]);
    let (one, other): (&[&str], &[&str]) = (&["--overlay=1.qcow2"], &["--overlay=2.qcow2"]);
    for (before, after, replaces_image, goes_on) in [
        (none, none, true, false),
        (snapshot, snapshot, false, false),
        (one, other, false, false),
        (one, one, false, true),
    ] {
        let rig = Rig::sparse(MIB);
        let server = serve(&rig, before);
        let mut queue = Machine::start(&socket(&rig)).new_queue();
        queue.write(0, &[1; 512]).unwrap();
        server.stop();
        if replaces_image {
            fs::write(rig.file("other.img"), vec![0; MIB]).unwrap();
            fs::rename(rig.file("other.img"), rig.image()).unwrap();
        }

        let server = serve(&rig, after);
        reconnect(&rig, &queue);
        assert_eq!(queue.write(0, &[2; 512]).is_ok(), goes_on, "{after:?}");
        assert_eq!(server.log().contains("is not the disk"), !goes_on);
        queue.reset();
        assert_eq!(queue.read(0, 512).unwrap(), [if goes_on { 2 } else { 0 }; 512]);
    }
}

/// A monitor whose message fails takes the guest's memory to be free for other use.
#[test]
fn a_server_that_stops_takes_messages_for_as_long_as_it_owes_an_answer() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    let (mut rig, bytes) = Rig::filled(MIB);
    rig.put_behind_nbdkit(&[], &[]);
    let server = serve(&rig, &[]);
    let mut queue = Machine::start(&socket(&rig)).new_queue();
    rig.nbdkit().freeze();
    let miss = queue.begin(0, VIRTIO_BLK_T_IN, 800, &[], 4096);
    queue.wait_until_taken();
    server.process.signal(Signal::TERM);
    eventually("the server is stopping", || !socket(&rig).exists());
    queue.machine.send(|frontend| {
        frontend.set_hdr_flags(VhostUserHeaderFlag::empty());
        frontend.set_owner().unwrap();
    });
    rig.nbdkit().signal(Signal::CONT);
    assert_eq!(queue.end(miss).unwrap(), bytes[800 * 512..][..4096]);
    server.ends_well();
}

#[test]
fn a_queue_goes_on_after_its_memory_was_removed_and_added_again() {
    let (rig, bytes) = Rig::filled(MIB);
    let _server = serve(&rig, &[]);
    let mut queue = Machine::start(&socket(&rig)).new_queue();
    let (machine, region) = (queue.machine.clone(), queue.machine.region(MEMORY_END));
    for _ in 0..20 {
        machine.send(|frontend| frontend.remove_mem_region(&region).unwrap());
        let read = queue.begin(0, VIRTIO_BLK_T_IN, 0, &[], 512);
        machine.send(|frontend| frontend.add_mem_region(&region).unwrap());
        assert_eq!(queue.end(read).unwrap(), bytes[..512]);
    }
}
