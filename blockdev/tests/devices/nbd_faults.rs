//! The NBD client against real servers that fail, die, or are cut off.

use std::io::{self, ErrorKind, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;
use std::{fs, thread};

use bufcache_blockdev::{BlockDevice, OpenOptions, Zeroing};

use crate::servers::NbdServer;
use crate::support::*;

fn open(server: &NbdServer, parameters: &str) -> Arc<dyn BlockDevice> {
    OpenOptions::new().open(format!("{}&{parameters}", server.uri())).unwrap()
}

#[test]
fn a_servers_errors_reach_the_caller_and_leave_the_connection_usable() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    let folder = scratch();
    let trigger = folder.path().join("fail");
    let when = format!("error-file={}", trigger.display());
    let server = NbdServer::nbdkit(&[
        "--filter=error",
        "memory",
        "1M",
        "error=ENOSPC",
        "error-rate=1",
        &when,
    ]);
    let device = open(&server, "");
    write(&device, 0, b"before").unwrap();

    fs::write(&trigger, "").unwrap();
    for result in [
        read(&device, 0, 6).map(drop),
        write(&device, 0, b"during"),
        device.write_zeroes(0, 6, Zeroing::default()),
        device.extent(0, 6).map(drop),
    ] {
        assert_eq!(result.unwrap_err().kind(), ErrorKind::StorageFull);
    }
    fs::remove_file(&trigger).unwrap();
    assert_eq!(read(&device, 0, 6).unwrap(), b"before");
}

#[test]
fn writes_that_a_dead_server_never_flushed_are_written_again_in_order() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    let (_folder, path) = image(MIB);
    let mut server = NbdServer::forgetful(&path);
    let (device, mut expected) = (open(&server, ""), random_bytes(0, MIB));
    for round in 1..200 {
        let (offset, bytes) = (round * 997 % 20_000, random_bytes(round as u64, 9000));
        write(&device, offset, &bytes).unwrap();
        expected[offset..][..9000].copy_from_slice(&bytes);
    }
    device.write_zeroes(8192, 4096, Zeroing::default()).unwrap();
    expected[8192..][..4096].fill(0);

    server.kill();
    assert_same(&fs::read(&path).unwrap(), &random_bytes(0, MIB));
    let early_read = submit(&device, read_request(0, MIB, Layout::PLAIN));
    server.start();
    assert_same(&early_read.wait().unwrap(), &expected);
    device.flush().unwrap();
    assert_same(&fs::read(&path).unwrap(), &expected);
}

#[test]
fn a_server_that_is_killed_again_and_again_during_writes_loses_nothing() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    let (_folder, path) = image(8 * MIB);
    let mut server = NbdServer::forgetful(&path);
    let device = open(&server, "x-replay-mib=1&x-timeout=1");
    for round in 1..5 {
        let bytes = random_bytes(round, 8 * MIB);
        let blocks = bytes.chunks(16384).enumerate();
        let writes =
            blocks.map(|(index, block)| write_request(index * 16384, block, Layout::PLAIN));
        for (index, pending) in submit_all(&device, writes).into_iter().enumerate() {
            pending.wait().unwrap();
            if index == 10 * round as usize || index == 511 {
                server.kill();
                server.start();
            }
        }
        device.flush().unwrap();
        assert_same(&fs::read(&path).unwrap(), &bytes);
    }
}

#[test]
fn unflushed_data_is_kept_within_its_limit_by_flushing() {
    if have_tools(&["nbdkit"]) {
        let (_folder, path) = image(8 * MIB);
        let (server, bytes) = (NbdServer::forgetful(&path), random_bytes(1, 8 * MIB));
        let device = open(&server, "x-replay-mib=1");
        for (index, block) in bytes.chunks(65536).enumerate() {
            write(&device, index * 65536, block).unwrap();
        }
        assert_same(&fs::read(&path).unwrap()[..6 * MIB], &bytes[..6 * MIB]);
    }
}

#[test]
fn requests_fail_while_the_server_stays_away_or_is_another_and_work_once_it_is_back() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    let (_folder, path) = image(MIB);
    let mut server = NbdServer::forgetful(&path);
    let device = open(&server, "x-reconnect=0.2");
    write(&device, 0, b"unflushed").unwrap();

    server.kill();
    assert_eq!(device.flush().unwrap_err().kind(), ErrorKind::NotConnected);
    fs::write(&path, [0; 4096]).unwrap();
    server.start();
    eventually("the new size is refused", || {
        device.flush().unwrap_err().to_string().contains("size is 4096")
    });
    assert_eq!(fs::read(&path).unwrap(), [0; 4096]);

    server.kill();
    fs::write(&path, vec![0; MIB]).unwrap();
    server.start();
    eventually("a flush succeeds", || device.flush().is_ok());
    assert!(fs::read(&path).unwrap().starts_with(b"unflushed"));
}

#[test]
fn after_a_failed_flush_the_data_is_written_again_before_another_succeeds() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    let folder = scratch();
    let at = |name: &str| folder.path().join(name).display().to_string();
    let (cache, disk, failed) = (at("cache"), at("disk"), at("failed"));
    // Like a kernel, this server drops the data that its first flush fails to store.
    let server = NbdServer::nbdkit(&[
        "eval",
        "get_size=echo 4",
        "pread=exit 1",
        &format!("pwrite=cat > '{cache}'"),
        &format!(
            "flush=if mkdir '{failed}'; then : > '{cache}'; exit 1; fi; cp '{cache}' '{disk}'"
        ),
    ]);
    let device = open(&server, "");
    write(&device, 0, b"data").unwrap();
    assert!(device.flush().is_err());
    device.flush().unwrap();
    assert_eq!(fs::read(disk).unwrap(), b"data");
}

#[test]
fn while_a_replay_keeps_failing_only_its_own_bytes_cannot_be_read() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    let (folder, path) = image(MIB);
    let trigger = folder.path().join("fail");
    let when = format!("error-pwrite-file={}", trigger.display());
    let failing = ["error-pwrite=ENOSPC", "error-pwrite-rate=1", &when];
    let forgetful = ["--filter=error", "--filter=cache", "file", path.to_str().unwrap()];
    let mut server = NbdServer::nbdkit(&[&forgetful[..], &failing].concat());
    let device = open(&server, "");
    write(&device, 0, b"unflushed").unwrap();

    server.kill();
    fs::write(&trigger, "").unwrap();
    let affected = submit(&device, read_request(0, 9, Layout::PLAIN));
    server.start();
    assert_same(&read(&device, 9, 100).unwrap(), &random_bytes(0, MIB)[9..109]);
    assert!(affected.wait_for(Duration::from_millis(300)).is_none());
    fs::remove_file(&trigger).unwrap();
    assert_eq!(affected.wait().unwrap(), b"unflushed");
}

/// Passes connections on to a server. While `is_stuck`, the first one's requests wait on the way.
fn proxy(at: &Path, server: &NbdServer, is_stuck: &Arc<AtomicBool>) {
    let (listener, socket) = (UnixListener::bind(at).unwrap(), server.socket());
    let mut is_stuck = Some(Arc::clone(is_stuck));
    thread::spawn(move || -> io::Result<()> {
        loop {
            let (client, server) = (listener.accept()?.0, UnixStream::connect(&socket)?);
            let (replies, back, is_stuck) =
                (server.try_clone()?, client.try_clone()?, is_stuck.take());
            thread::spawn(move || pass_on(client, server, is_stuck));
            thread::spawn(move || pass_on(replies, back, None));
        }
    });
}

fn pass_on(
    mut from: UnixStream,
    mut to: UnixStream,
    is_stuck: Option<Arc<AtomicBool>>,
) -> io::Result<()> {
    let mut buffer = [0; 4096];
    while let Ok(length @ 1..) = from.read(&mut buffer) {
        eventually("the way is clear", || {
            is_stuck.as_ref().is_none_or(|is_stuck| !is_stuck.load(SeqCst))
        });
        to.write_all(&buffer[..length])?;
    }
    to.shutdown(Shutdown::Write)
}

#[test]
fn a_write_stuck_in_a_dead_connection_cannot_land_on_a_newer_one() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    let (server, is_stuck) =
        (NbdServer::nbdkit(&["memory", "1M"]), Arc::new(AtomicBool::new(false)));
    let socket = server.socket().with_file_name("proxy");
    proxy(&socket, &server, &is_stuck);
    let device = OpenOptions::new()
        .open(format!("nbd+unix:///?socket={}&x-timeout=1", socket.display()))
        .unwrap();

    is_stuck.store(true, SeqCst);
    write(&device, 0, b"older").unwrap();
    let newer = submit(&device, write_request(0, b"newer", Layout::PLAIN));
    write(&device, 5, b" and elsewhere").unwrap();
    device.flush().unwrap();
    assert!(newer.wait_for(Duration::from_millis(1500)).is_none());

    is_stuck.store(false, SeqCst);
    newer.wait().unwrap();
    assert_eq!(read(&device, 0, 19).unwrap(), b"newer and elsewhere");
}

#[test]
fn a_request_that_the_server_never_answers_fails_in_the_end() {
    if have_tools(&["nbdkit"]) {
        let server = NbdServer::nbdkit(&["--filter=delay", "memory", "1M", "rdelay=1000"]);
        let error = read(&open(&server, "x-timeout=1&x-reconnect=0.5"), 0, 1).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::NotConnected, "{error}");
    }
}
