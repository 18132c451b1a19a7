//! Where the server listens, and whom it lets in.

use std::fs;
use std::net::TcpListener;
use std::os::fd::OwnedFd;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::os::unix::net::UnixListener;
use std::process::Command;

use super::rig::{MIB, Process, Rig};
use super::wire::Client;
use crate::support::{BINARY, Run, assert_mentions, eventually, have_tools};

/// Starts the server as systemd would, with `socket` as descriptor 3.
fn activated(rig: &Rig, socket: impl Into<OwnedFd>) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", r#"LISTEN_PID=$$ LISTEN_FDS=1 exec "$0" serve "$1" 3<&0"#, BINARY]);
    command.arg(rig.image()).stdin(socket.into());
    command
}

#[test]
fn the_socket_is_private_and_goes_with_the_server() {
    let rig = Rig::sparse(MIB);
    let server = rig.serve(&[]);
    assert_eq!(server.uri, format!("nbd+unix:///?socket={}", rig.socket().display()));
    assert_eq!(fs::metadata(rig.socket()).unwrap().permissions().mode() & 0o777, 0o600);
    server.stop();
    assert!(!rig.socket().exists());
}

#[test]
fn a_stale_socket_is_taken_over_and_a_live_one_is_not() {
    let (rig, other) = (Rig::sparse(MIB), Rig::sparse(MIB));
    drop(rig.serve(&[]));
    assert!(rig.socket().exists());

    let server = rig.serve(&[]);
    assert_mentions(&other.command().arg("--socket").arg(rig.socket()).fails(1), &["in use"]);
    assert_eq!(server.connect().flush(), 0);
    server.stop();
}

#[test]
fn a_file_that_is_no_socket_is_left_alone() {
    let rig = Rig::sparse(MIB);
    let (file, link) = (rig.socket_named("file"), rig.socket_named("link"));
    fs::write(&file, "precious").unwrap();
    symlink(&file, &link).unwrap();
    for path in [&file, &link] {
        assert_mentions(&rig.command().arg("--socket").arg(path).fails(1), &["not a socket"]);
        assert_eq!(fs::read_to_string(path).unwrap(), "precious");
    }
}

#[test]
fn a_server_removes_no_socket_but_its_own() {
    let rig = Rig::sparse(MIB);
    let server = rig.serve(&[]);
    fs::remove_file(rig.socket()).unwrap();
    let _successor = UnixListener::bind(rig.socket()).unwrap();
    server.stop();
    assert!(rig.socket().exists());
}

#[test]
fn a_place_that_cannot_be_used_is_explained() {
    let rig = Rig::sparse(MIB);
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = taken.local_addr().unwrap().to_string();
    assert_mentions(&rig.command().fails(2), &["--socket", "--listen", "--run"]);
    assert_mentions(&rig.command().args(["--listen", &taken]).fails(1), &[&taken, "in use"]);
    assert_mentions(&rig.command().args(["--socket", &"x".repeat(200)]).fails(1), &["107 bytes"]);
}

/// The image is missing, so nothing could be bound even if the check were.
#[test]
fn an_address_beyond_loopback_needs_verified_clients_or_consent() {
    let rig = Rig::sparse(MIB);
    fs::remove_file(rig.image()).unwrap();
    let fails = |status, options: &[&str]| {
        rig.command().args(["--listen", "0.0.0.0:0"]).args(options).fails(status)
    };
    assert_mentions(&fails(2, &[]), &["--tls-verify-peer", "--insecure"]);
    assert_mentions(&fails(2, &["--tls-certificates", "."]), &["--tls-verify-peer"]);
    assert_mentions(&fails(1, &["--insecure"]), &["disk.img"]);
    assert_mentions(&fails(1, &["--tls-certificates", ".", "--tls-verify-peer"]), &["cert.pem"]);
}

#[test]
fn libnbd_can_start_the_server_itself() {
    if have_tools(&["nbdinfo", "nbdcopy"]) {
        let (rig, text) = (Rig::sparse(6), "static");
        let client = |name: &str, before: &[&str], after: &[&str]| {
            let mut command = Command::new(name);
            command.current_dir(rig.file("")).args(before);
            command.args(["[", BINARY, "serve", "disk.img", "]"]).args(after).succeeds()
        };
        fs::write(rig.file("source"), text).unwrap();
        assert_eq!(client("nbdinfo", &["--size", "--"], &[]), "6\n");
        client("nbdcopy", &["--", "source"], &[]);
        assert_eq!(client("nbdcopy", &["--"], &["-"]), text);
    }
}

#[test]
fn a_socket_that_is_passed_in_is_served_if_it_listens() {
    let (rig, bytes) = Rig::filled(MIB);
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let uri = format!("nbd://{}/", listener.local_addr().unwrap());
    let _server = Process(activated(&rig, listener).spawn().unwrap());
    assert_eq!(Client::greet(&uri).go().read(0, 99), bytes[..99]);

    let file = fs::File::open(rig.image()).unwrap();
    assert_mentions(&activated(&rig, file).fails(1), &["not a listening stream socket"]);
}

#[test]
fn a_silent_client_gives_up_its_place_after_the_handshake_timeout() {
    let rig = Rig::sparse(MIB);
    let server = rig.serve(&["--max-connections", "2", "--handshake-timeout", "2"]);
    let (mut idle, silent) = (server.connect(), Client::greet(&server.uri));
    assert_eq!(Client::open(&server.uri).rest(), 0, "a third client was greeted");
    assert_eq!(silent.rest(), 0);
    assert_eq!((idle.flush(), server.connect().flush()), (0, 0));
    assert_mentions(&server.log(), &["--max-connections"]);
    server.stop();
}

#[test]
fn clients_wait_while_descriptors_have_run_out() {
    let rig = Rig::sparse(MIB);
    let server = rig.serve(&[]);
    server.process.limit_open_files(4);

    let mut first = server.connect();
    let crowd: Vec<_> = (0..12).map(|_| Client::open(&server.uri)).collect();
    eventually("the server complains", || server.log().contains("open files"));
    crate::faults::assert_rests(&server.process);
    first.write(0, b"still served");
    drop(crowd);
    assert_eq!(server.connect().read(0, 12), b"still served");
    server.stop();
}
