//! The NBD client against real servers that work.

use std::net::{TcpListener, TcpStream};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::Command;
use std::time::Duration;
use std::{fs, io, thread};

use bufcache_blockdev::OpenErrorKind::{Io, NotFound, PermissionDenied, ReadOnly, Unsupported};
use bufcache_blockdev::{Extent, OpenOptions, Zeroing};

use crate::conformance;
use crate::servers::{NbdServer, free_port};
use crate::support::*;

/// Runs the suite through nbdkit, with `options` before its file plugin and `parameters` after.
fn nbdkit_conforms(size: usize, options: &[&str], parameters: &[&str]) {
    if have_tools(&["nbdkit"]) {
        let (_folder, path) = image(size);
        let server =
            NbdServer::nbdkit(&[options, &["file", path.to_str().unwrap()], parameters].concat());
        let expected = conformance::check(OpenOptions::new().open(server.uri()).unwrap());
        assert_same(&fs::read(&path).unwrap(), &expected);
    }
}

#[test]
fn a_slow_export_of_odd_size_conforms() {
    nbdkit_conforms(3 * MIB + 77, &["--filter=delay"], &["rdelay=1ms", "wdelay=2ms"]);
}

#[test]
fn an_export_that_enforces_its_block_sizes_conforms() {
    let sizes = ["blocksize-minimum=4096", "blocksize-maximum=64K", "blocksize-error-policy=error"];
    nbdkit_conforms(MIB, &["--filter=blocksize-policy"], &sizes);
}

#[test]
fn a_server_without_structured_replies_conforms() {
    nbdkit_conforms(MIB, &["--no-sr"], &[]);
}

#[test]
fn a_server_without_options_conforms() {
    nbdkit_conforms(MIB, &["--mask-handshake=0"], &[]);
}

#[test]
fn a_server_that_cannot_zero_conforms() {
    nbdkit_conforms(MIB, &["--filter=nozero"], &[]);
}

#[test]
fn qcow2_through_qemu_nbd_conforms_and_shows_its_holes() {
    if !have_tools(&["qemu-img", "qemu-nbd"]) {
        return;
    }
    let folder = scratch();
    let (qcow2, raw) = (folder.path().join("disk.qcow2"), folder.path().join("disk.raw"));
    run(Command::new("qemu-img").args(["create", "-f", "qcow2"]).arg(&qcow2).arg("3M"));
    let mut server =
        NbdServer::qemu(&qcow2, &["--format=qcow2", "--discard=unmap", "--export-name=my disk"]);

    assert_refused(OpenOptions::new().open(server.uri()), NotFound, &["no such export", "--list"]);
    let device = OpenOptions::new().open(server.uri().replace("///", "///my%20disk")).unwrap();
    write(&device, MIB, &[1; 65536]).unwrap();
    assert_eq!(device.extent(0, device.size()).unwrap(), Extent::hole(MIB as u64));
    assert_eq!(device.extent(MIB as u64, MIB as u64).unwrap(), Extent::data(65536));
    let expected = conformance::check(device);

    server.kill();
    run(Command::new("qemu-img").args(["convert", "-O", "raw"]).args([&qcow2, &raw]));
    assert_same(&fs::read(&raw).unwrap(), &expected);
}

#[test]
fn ranges_beyond_32_bits_are_split() {
    if have_tools(&["nbdkit"]) {
        let server = NbdServer::nbdkit(&["memory", "9G"]);
        let (device, offset) = (OpenOptions::new().open(server.uri()).unwrap(), 8 << 30);
        write(&device, offset, b"abcd").unwrap();
        assert!(device.extent(0, device.size()).unwrap().is_hole);
        device.write_zeroes(0, offset as u64 + 2, Zeroing::default()).unwrap();
        device.discard(0, offset as u64).unwrap();
        assert_eq!(read(&device, offset, 4).unwrap(), b"\0\0cd");
    }
}

#[test]
fn an_export_that_has_grown_is_picked_up_with_its_unflushed_writes() {
    if have_tools(&["nbdkit"]) {
        let (_folder, path) = image(MIB);
        let server = NbdServer::nbdkit(&["file", path.to_str().unwrap()]);
        let device = OpenOptions::new().open(server.uri()).unwrap();
        let resize = |size| fs::File::options().write(true).open(&path).unwrap().set_len(size);
        assert_eq!(device.refresh_size().unwrap(), MIB as u64);
        write(&device, 0, b"old").unwrap();

        resize(2 << 20).unwrap();
        assert_eq!((device.refresh_size().unwrap(), device.size()), (2 << 20, 2 << 20));
        write(&device, 2 * MIB - 3, b"new").unwrap();
        device.flush().unwrap();
        let bytes = fs::read(&path).unwrap();
        assert!(bytes.starts_with(b"old") && bytes.ends_with(b"new"));

        resize(4096).unwrap();
        assert!(device.refresh_size().unwrap_err().to_string().contains("4096 bytes"));
    }
}

#[test]
fn a_read_passes_writes_that_are_stuck() {
    if have_tools(&["nbdkit"]) {
        let server =
            NbdServer::nbdkit(&["--threads=32", "--filter=delay", "memory", "1M", "wdelay=1000"]);
        let device = OpenOptions::new().open(server.uri() + "&x-reconnect=0").unwrap();
        let writes = submit_all(&device, (1..100).map(|at| write_request(at, &[1], Layout::PLAIN)));
        assert_eq!(read(&device, 0, 1).unwrap(), [0]);
        assert!(writes[0].wait_for(Duration::ZERO).is_none());
    }
}

#[test]
fn an_export_that_does_not_suit_is_explained() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    let (_folder, path) = image(MIB);
    let file = path.to_str().unwrap();
    let mut server = NbdServer::nbdkit(&[
        "-r",
        "--filter=blocksize-policy",
        "file",
        file,
        "blocksize-minimum=4096",
    ]);
    let reader = OpenOptions::new().read_only(true);

    assert_refused(OpenOptions::new().open(server.uri()), ReadOnly, &["--read-only"]);
    assert_refused(
        reader.clone().max_alignment(512).open(server.uri()),
        Unsupported,
        &["--block-size 4096"],
    );
    conformance::check_read_only(&reader.open(server.uri()).unwrap(), &random_bytes(0, MIB));

    server.kill();
    assert_refused(reader.open(server.uri()), NotFound, &["server is running"]);
    assert_refused(reader.open(format!("nbd://127.0.0.1:{}", free_port())), Io, &["refused"]);
}

/// Fills `folder` with an authority, and certificates from it for a server and a client.
fn make_certificates(folder: &Path) {
    let issue = |role: &str, options: &str| {
        let arguments = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={role} \
             -keyout {role}-key.pem -out {role}-cert.pem {options}"
        );
        run(Command::new("openssl").args(arguments.split_whitespace()).current_dir(folder));
    };
    let signed = "-CA ca-cert.pem -CAkey ca-key.pem -addext basicConstraints=CA:FALSE";
    issue("ca", "");
    issue("server", &format!("{signed} -addext subjectAltName=DNS:localhost,IP:127.0.0.1"));
    issue("client", signed);
}

fn tls_server(certificates: &Path) -> NbdServer {
    let folder = format!("--tls-certificates={}", certificates.display());
    NbdServer::nbdkit(&["--tls=require", "--tls-verify-peer", &folder, "memory", "3M"])
}

/// Passes one TCP connection on to `server`, and returns the port to make it to.
fn forward_tcp(server: &NbdServer) -> u16 {
    let (listener, socket) = (TcpListener::bind("127.0.0.1:0").unwrap(), server.socket());
    let port = listener.local_addr().unwrap().port();
    thread::spawn(move || {
        let (client, server): (TcpStream, _) =
            (listener.accept().unwrap().0, UnixStream::connect(socket).unwrap());
        client.set_nodelay(true).unwrap();
        let (mut requests, mut onward) = (client.try_clone().unwrap(), server.try_clone().unwrap());
        thread::spawn(move || io::copy(&mut requests, &mut onward));
        io::copy(&mut &server, &mut &client)
    });
    port
}

#[test]
fn tls_over_tcp_with_a_client_certificate_conforms() {
    if have_tools(&["nbdkit", "openssl"]) {
        let folder = scratch();
        make_certificates(folder.path());
        let server = tls_server(folder.path());
        let uri = format!(
            "nbds://127.0.0.1:{}?tls-certificates={}",
            forward_tcp(&server),
            folder.path().display()
        );
        conformance::check(OpenOptions::new().open(uri).unwrap());
    }
}

#[test]
fn tls_is_never_skipped_and_the_server_is_always_verified() {
    if !have_tools(&["nbdkit", "openssl"]) {
        return;
    }
    let (ours, theirs) = (scratch(), scratch());
    make_certificates(ours.path());
    make_certificates(theirs.path());
    let (secure, plain) = (tls_server(ours.path()), NbdServer::nbdkit(&["memory", "1M"]));
    let open = |server: &NbdServer, folder: &Path, more: &str| {
        let uri = server.uri().replacen("nbd", "nbds", 1);
        OpenOptions::new().open(format!("{uri}&tls-certificates={}{more}", folder.display()))
    };

    open(&secure, ours.path(), "").unwrap();
    assert_refused(OpenOptions::new().open(secure.uri()), PermissionDenied, &["nbds"]);
    assert_refused(open(&plain, ours.path(), ""), Unsupported, &["does not offer TLS"]);
    assert_refused(open(&secure, theirs.path(), ""), Io, &["invalid peer certificate"]);
    assert_refused(open(&secure, ours.path(), "&tls-hostname=other"), Io, &["not valid for name"]);

    fs::remove_file(ours.path().join("client-key.pem")).unwrap();
    assert_refused(open(&secure, ours.path(), ""), Io, &["client-key.pem"]);
    fs::remove_file(ours.path().join("client-cert.pem")).unwrap();
    assert_refused(open(&secure, ours.path(), ""), Io, &["cert"]);
}
