//! Servers that redirect, fail, stall or lie.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier, LazyLock, Mutex};
use std::time::{Duration, Instant};

use bufcache_blockdev::OpenErrorKind::{Io, PermissionDenied, Unsupported};
use bufcache_blockdev::OpenOptions;

use crate::qemu::Qemu;
use crate::support::*;
use crate::web_servers::{Asked, Scripted, partial, reply};

const ETAG: &[&str] = &["ETag: \"1\""];

static OBJECT: LazyLock<Vec<u8>> = LazyLock::new(|| random_bytes(1, 16 * MIB));

fn reader() -> OpenOptions {
    OpenOptions::new().read_only(true)
}

#[test]
fn errors_hang_ups_and_short_answers_are_ridden_out() {
    let server = Scripted::start(|asked| match asked.number % 8 {
        0 => reply(503, &[], b"busy"),
        2 => Vec::new(),
        4 => {
            let mut answer = asked.answer(&OBJECT, &[ETAG[0], "Connection: close"]);
            answer.truncate(answer.len() - asked.range().len() / 3);
            answer
        }
        6 => partial(&OBJECT, asked.range().start..asked.range().start + 1, ETAG),
        _ => asked.answer(&OBJECT, ETAG),
    });
    let device = reader().open(server.url("disk")).unwrap();
    for start in (0..OBJECT.len()).step_by(2 * MIB) {
        assert_same(&read(&device, start, 200_000).unwrap(), &OBJECT[start..][..200_000]);
    }
    assert!(server.asked().len() > 8);
}

#[test]
fn a_read_that_runs_out_of_patience_names_the_cause_and_can_be_tried_again() {
    let status = Arc::new(AtomicUsize::new(0));
    let server = Scripted::start({
        let status = Arc::clone(&status);
        move |asked| match status.load(SeqCst) {
            0 => asked.answer(&OBJECT, ETAG),
            status => reply(status as u16, &[], b""),
        }
    });
    let device = reader().retry_for(Duration::from_millis(300)).open(server.url("disk")).unwrap();
    status.store(502, SeqCst);
    assert!(read(&device, MIB, 1).unwrap_err().to_string().contains("502 Bad Gateway"));
    status.store(0, SeqCst);
    assert_eq!(read(&device, MIB, 1).unwrap(), [OBJECT[MIB]]);
}

#[test]
fn a_server_is_left_in_peace_for_as_long_as_it_asks() {
    let date =
        ["Date: Sun, 06 Nov 1994 08:49:37 GMT", "Retry-After: Sun, 06 Nov 1994 08:49:38 GMT"];
    for headers in [vec!["Retry-After: 1"], date.to_vec()] {
        let first = Mutex::new(None);
        let server = Scripted::start(move |asked| {
            match first.lock().unwrap().get_or_insert_with(Instant::now) {
                first if first.elapsed() < Duration::from_secs(1) => reply(429, &headers, b""),
                _ => asked.answer(&OBJECT, ETAG),
            }
        });
        reader().open(server.url("disk")).unwrap();
        assert!(server.asked().len() <= 2);
    }
    let server = Scripted::start(|_| reply(503, &["Retry-After: 18446744073709551615"], b""));
    assert_refused(reader().open(server.url("disk")), Io, &["asks to wait"]);
}

#[test]
fn a_redirect_is_remembered_until_its_signature_expires_and_gets_no_password() {
    let valid = Arc::new(AtomicUsize::new(0));
    let store = Scripted::start({
        let valid = Arc::clone(&valid);
        move |asked| match asked.target == format!("/blob?sig={}", valid.load(SeqCst)) {
            true => asked.answer(&OBJECT, ETAG),
            false => reply(403, &[], b""),
        }
    });
    let front = Scripted::start({
        let (valid, blob) = (Arc::clone(&valid), store.url("blob"));
        move |asked| match (&*asked.target, asked.headers.get("authorization").map(|it| &**it)) {
            ("/a/disk", Some("Basic bWU6cEB3")) => reply(301, &["Location: ../latest"], b"moved"),
            ("/latest", Some(_)) => {
                reply(302, &[&format!("Location: {blob}?sig={}", valid.load(SeqCst))], b"")
            }
            _ => reply(401, &[], b""),
        }
    });
    assert_refused(reader().open(front.url("a/disk")), PermissionDenied, &["401"]);
    let device = reader().open(front.url("a/disk").replace("//", "//me:p%40w@")).unwrap();
    assert_eq!(device.describe(), front.url("a/disk"));
    for (offset, signature, requests) in [(MIB, 0, 3), (5 * MIB, 1, 5), (9 * MIB, 1, 5)] {
        valid.store(signature, SeqCst);
        assert_same(&read(&device, offset, 4096).unwrap(), &OBJECT[offset..][..4096]);
        assert_eq!(front.asked().len(), requests);
    }
    assert!(store.asked().iter().all(|asked| !asked.headers.contains_key("authorization")));
}

#[test]
fn a_server_that_ignores_conditions_still_mixes_no_versions() {
    let other = random_bytes(2, OBJECT.len());
    let server = Scripted::start(move |asked| match asked.number {
        0 => asked.answer(&OBJECT, ETAG),
        // The object changes in the middle of a chunk.
        1 => partial(&OBJECT, asked.range().start..asked.range().start + 1000, ETAG),
        _ => asked.answer(&other, &["ETag: \"2\""]),
    });
    let error = read(&reader().open(server.url("disk")).unwrap(), MIB, 4096).unwrap_err();
    assert!(error.to_string().contains("has changed"), "{error}");
    assert_eq!(server.asked()[1].headers["if-match"], "\"1\"");
}

#[test]
fn a_server_that_cannot_be_relied_on_is_named_as_the_cause() {
    type Script = fn(&Asked) -> Vec<u8>;
    let cases: [(Script, _, _); 6] = [
        (|asked| asked.answer(&OBJECT, &[]), Unsupported, "neither ETag nor Last-Modified"),
        (|_| partial(&OBJECT, 1..4096, ETAG), Unsupported, "another range"),
        (
            |_| reply(206, &[ETAG[0], "Content-Range: bytes 0-0/*"], b"x"),
            Unsupported,
            "Content-Range",
        ),
        (|_| reply(302, &["Location: disk?secret"], b""), Io, "more than 10 times"),
        (|_| reply(302, &["Location: file:///secret"], b""), Io, "wrong URL"),
        (|_| b"SSH-2.0 Connection: close\r\n".to_vec(), Io, "the server"),
    ];
    for (script, kind, phrase) in cases {
        let result = reader().open(Scripted::start(script).url("disk?secret"));
        assert!(!format!("{result:?}").contains("secret"), "{result:?}");
        assert_refused(result, kind, &[phrase]);
    }
}

/// The server answers none of the reads until it has all of them.
#[test]
fn sixteen_reads_are_in_flight_at_once() {
    // Further than the widest window of prefetching, so that each read is a request of its own.
    const APART: usize = 128 * MIB;

    let barrier = Barrier::new(16);
    let server = Scripted::start(move |asked| {
        if (1..=16).contains(&asked.number) {
            barrier.wait();
        }
        let range = asked.range();
        let place =
            format!("Content-Range: bytes {}-{}/{}", range.start, range.end - 1, 16 * APART);
        reply(206, &[ETAG[0], &place], &OBJECT[..range.len()])
    });
    let device = OpenOptions::new().snapshot(true).open(server.url("disk")).unwrap();
    let requests = (0..16).map(|index| read_request(index * APART + 8192, 4096, Layout::PLAIN));
    for pending in submit_all(&device, requests) {
        pending.wait().unwrap();
    }
    let ranges: std::collections::HashSet<_> = server.asked().iter().map(Asked::range).collect();
    assert_eq!(ranges.len(), server.asked().len(), "a read timed out, and was sent again");
}

#[test]
fn a_link_that_has_moved_on_does_not_lose_the_version_that_was_opened() {
    let fails = AtomicUsize::new(0);
    let server = Scripted::start(move |asked| match &*asked.target {
        "/latest" if asked.number == 0 => reply(302, &["Location: /1"], b""),
        "/latest" => reply(302, &["Location: /2"], b""),
        "/1" if fails.fetch_add(1, SeqCst) % 2 == 1 => reply(502, &[], b""),
        "/1" => asked.answer(&OBJECT, ETAG),
        _ => asked.answer(&OBJECT, &["ETag: \"2\""]),
    });
    let device = reader().open(server.url("latest")).unwrap();
    for offset in [MIB, 9 * MIB] {
        assert_same(&read(&device, offset, 4096).unwrap(), &OBJECT[offset..][..4096]);
    }
}

/// Each failure takes longer than the patience, so the requests that are queued have none left.
#[test]
fn queued_requests_do_not_each_wait_out_an_outage() {
    let server = Scripted::start(|asked| match asked.number {
        0 => asked.answer(&OBJECT, ETAG),
        _ => {
            std::thread::sleep(Duration::from_millis(300));
            reply(502, &[], b"")
        }
    });
    let device = reader().retry_for(Duration::from_millis(100)).open(server.url("disk")).unwrap();
    for (offset, length) in [(0, OBJECT.len()), (OBJECT.len() - 1, 1)] {
        assert!(read(&device, offset, length).unwrap_err().to_string().contains("502"));
    }
    assert!(server.asked().len() < 40, "{} requests", server.asked().len());
}

/// The server answers none of the clusters' requests until it has all of them.
#[test]
fn the_fragments_of_a_read_from_a_qcow2_image_are_fetched_at_once() {
    const CLUSTER: usize = 64 << 10;

    let Some(qemu) = Qemu::new() else { return };
    qemu.img("create -f qcow2 disk.qcow2 32M");
    let device = OpenOptions::new().open(qemu.path("disk.qcow2")).unwrap();
    for index in 0..4 {
        write(&device, (4 + 4 * index) * MIB, &OBJECT[..2 * MIB]).unwrap();
        write(&device, index * CLUSTER, &OBJECT[index * CLUSTER..][..CLUSTER]).unwrap();
    }
    drop(device);
    let (file, arrived) = (std::fs::read(qemu.path("disk.qcow2")).unwrap(), AtomicUsize::new(0));
    let server = Scripted::start(move |asked| {
        if asked.range().start > MIB {
            arrived.fetch_add(1, SeqCst);
            eventually("four requests are in flight", || arrived.load(SeqCst) >= 4);
        }
        asked.answer(&file, ETAG)
    });
    let device = reader().retry_for(Duration::ZERO).open(server.url("disk.qcow2")).unwrap();
    assert_same(
        &read(&device, 100, 5 * CLUSTER).unwrap()[..4 * CLUSTER - 100],
        &OBJECT[100..4 * CLUSTER],
    );
}
