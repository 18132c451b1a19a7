//! How a server ends: with its command, on a signal, and when the disk will not take the data.

use std::fs;
use std::path::Path;
use std::thread::sleep;
use std::time::Duration;

use bufcache::blockdev::nbd::protocol::{SimpleReply, command, error, option, option_reply};
use rustix::process::Signal;

use super::rig::{MIB, Process, Rig, Server};
use super::wire::{Client, request};
use crate::support::{Run, assert_mentions, eventually, have_tools};

#[test]
fn run_serves_while_its_command_runs_and_passes_on_its_status() {
    if !have_tools(&["nbdcopy"]) {
        return;
    }
    let rig = Rig::sparse(MIB);
    let script = r#"printf data | nbdcopy - "$uri" && printf %s "$unixsocket""#;
    let socket = rig.command().args(["--run", script]).succeeds();
    assert_eq!(rig.on_disk(0, 4), b"data");
    assert!(socket.ends_with("/nbd") && !Path::new(&socket).parent().unwrap().exists());

    let script = r#"nbdcopy "nbd://127.0.0.1:$port" null: && exit 7"#;
    rig.command().args(["--listen", "0", "--run", script]).fails(7);
}

#[test]
fn a_signal_ends_the_command_of_run_too() {
    let rig = Rig::sparse(MIB);
    let mut command = rig.command();
    let mut server = Process(command.args(["--run", ": >up; exec sleep 100"]).spawn().unwrap());
    eventually("the command runs", || rig.file("up").exists());
    server.signal(Signal::TERM);
    assert_eq!(server.exit_code(), Some(128 + 15));
}

#[test]
fn each_stop_signal_drains_whatever_the_clients_are_doing() {
    for signal in [Signal::TERM, Signal::INT] {
        let rig = Rig::sparse(8 * MIB);
        let server = rig.serve(&[]);
        let (mut idle, mut deaf, mut mumbling) =
            (server.connect(), server.connect(), server.connect());
        let _greeted = Client::greet(&server.uri);
        idle.write(9, b"dirty");
        if signal == Signal::TERM {
            (0..50).for_each(|_| deaf.send(request(command::READ, 0, MIB), &[]));
            mumbling.send(request(command::WRITE, 9, 5), b"ha");
        }
        server.process.signal(signal);
        server.ends_well();
        assert_eq!(rig.on_disk(9, 5), b"dirty");
    }
}

#[test]
fn requests_in_flight_are_finished_and_later_ones_refused() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    let (mut rig, bytes) = Rig::filled(MIB);
    rig.put_behind_nbdkit(&[], &[]);
    let server = rig.serve(&[]);
    let mut client = server.connect();
    rig.nbdkit().freeze();
    client.send(request(command::READ, 8192, 100), &[]);
    client.write(0, b"early");

    server.process.signal(Signal::TERM);
    eventually("requests are refused", || {
        client.call(request(command::WRITE, 0, 5), b"early") == error::ESHUTDOWN
    });
    assert_eq!(client.call(request(command::WRITE, 0, 5), b"later"), error::ESHUTDOWN);
    rig.nbdkit().signal(Signal::CONT);
    assert_eq!(client.reply(), SimpleReply { error: 0, cookie: 8192 });
    assert_eq!(client.bytes(100), bytes[8192..8292]);
    server.ends_well();
    assert_eq!(rig.on_disk(0, 5), b"early");
}

#[test]
fn a_client_in_the_handshake_is_told_of_the_shutdown() {
    let rig = Rig::sparse(MIB);
    let server = rig.serve(&[]);
    let mut client = Client::greet(&server.uri);
    server.process.signal(Signal::TERM);
    while client.option(option::LIST, &[]) != option_reply::ERR_SHUTDOWN {}
    server.ends_well();
}

/// A server that was told to stop, and has said that it cannot write a dirty block. The disk fails
/// for as long as the file `full` exists.
fn stuck_server() -> (Rig, Server) {
    let mut rig = Rig::sparse(MIB);
    fs::write(rig.file("full"), "").unwrap();
    let switch = format!("error-pwrite-file={}", rig.file("full").display());
    rig.put_behind_nbdkit(&["error"], &["error-pwrite=ENOSPC", "error-pwrite-rate=1", &switch]);
    let mut server = rig.serve(&[]);
    server.connect().write(0, &[7; 4096]);
    assert_eq!(server.connect().flush(), error::ENOSPC);

    server.process.signal(Signal::TERM);
    eventually("the server complains", || server.log().contains("Keeping 4 KiB"));
    assert!(server.process.is_running());
    (rig, server)
}

#[test]
fn a_drain_that_fails_is_retried_until_the_disk_has_room() {
    if have_tools(&["nbdkit"]) {
        let (rig, server) = stuck_server();
        sleep(Duration::from_millis(1500));
        fs::remove_file(rig.file("full")).unwrap();
        server.ends_well();
        assert_eq!(rig.on_disk(0, 4096), [7; 4096]);
    }
}

#[test]
fn a_second_signal_gives_up_a_failing_drain_with_an_error() {
    if have_tools(&["nbdkit"]) {
        let (_rig, mut server) = stuck_server();
        server.process.signal(Signal::INT);
        assert_eq!(server.process.exit_code(), Some(1));
        assert_mentions(&server.log(), &["No space left", "may be lost"]);
    }
}

#[test]
fn a_second_signal_gives_up_a_hung_drain_with_an_error() {
    if have_tools(&["nbdkit"]) {
        let mut rig = Rig::sparse(MIB);
        rig.put_behind_nbdkit(&[], &[]);
        let mut server = rig.serve(&[]);
        server.connect().write(0, &[7; 4096]);
        rig.nbdkit().freeze();
        eventually("the server hears a second signal", || {
            server.process.signal(Signal::TERM);
            server.log().contains("left to write")
        });
        assert_eq!(server.process.exit_code(), Some(1));
        assert_mentions(&server.log(), &["does not answer", "4 KiB"]);
    }
}
