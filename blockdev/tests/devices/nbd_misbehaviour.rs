//! The NBD client against a scripted server, for replies that no real one sends.

use std::io::{self, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::Arc;
use std::thread;

use bufcache_blockdev::nbd::protocol::*;
use bufcache_blockdev::{BlockDevice, OpenError, OpenErrorKind, OpenOptions};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::support::*;

/// Opens a server that says `handshake`, answers one read with `reply(cookie)`, and hangs up.
fn scripted(
    handshake: Vec<u8>,
    reply: impl FnOnce(u64) -> Vec<u8> + Send + 'static,
) -> Result<Arc<dyn BlockDevice>, OpenError> {
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("socket");
    let listener = UnixListener::bind(&socket).unwrap();
    thread::spawn(move || -> io::Result<()> {
        let mut client = listener.accept()?.0;
        client.write_all(&handshake)?;
        if handshake != proper_handshake() {
            client.shutdown(std::net::Shutdown::Write)?;
        }
        let cookie = first_request(&mut client)?.cookie;
        client.write_all(&reply(cookie))
    });
    OpenOptions::new().open(format!("nbd+unix:///?socket={}&x-reconnect=0", socket.display()))
}

fn first_request(client: &mut UnixStream) -> io::Result<RequestHeader> {
    let mut window = [0; RequestHeader::SIZE];
    loop {
        window.rotate_left(1);
        client.read_exact(&mut window[RequestHeader::SIZE - 1..])?;
        if let Some(request) = RequestHeader::decode(&window) {
            return Ok(request);
        }
    }
}

fn reply(option: u32, kind: u32, data: &[u8]) -> Vec<u8> {
    [&OptionReplyHeader { option, kind, length: data.len() as u32 }.encode(), data].concat()
}

fn proper_handshake() -> Vec<u8> {
    let export =
        [&[0, 0][..], &4096u64.to_be_bytes(), &export_flag::HAS_FLAGS.to_be_bytes()].concat();
    [
        Greeting { flags: handshake_flag::FIXED_NEWSTYLE }.encode().to_vec(),
        reply(option::STRUCTURED_REPLY, option_reply::ACK, &[]),
        reply(option::SET_META_CONTEXT, option_reply::ERR_UNSUP, b"no"),
        reply(option::GO, option_reply::INFO, &export),
        reply(option::GO, option_reply::ACK, &[]),
    ]
    .concat()
}

type Chunk = (u16, Vec<u8>);

fn data(offset: u64, bytes: &[u8]) -> Chunk {
    (chunk::OFFSET_DATA, [&offset.to_be_bytes(), bytes].concat())
}

fn hole(offset: u64, length: u32) -> Chunk {
    (chunk::OFFSET_HOLE, [&offset.to_be_bytes()[..], &length.to_be_bytes()].concat())
}

fn encode(chunks: Vec<Chunk>, cookie: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    for (kind, payload) in chunks.into_iter().chain([(chunk::NONE, Vec::new())]) {
        let flags = if kind == chunk::NONE { chunk::FLAG_DONE } else { 0 };
        bytes.extend(ChunkHeader { flags, kind, cookie, length: payload.len() as u32 }.encode());
        bytes.extend(payload);
    }
    bytes
}

/// Reads the six bytes from 100 on.
fn read_answered_by(reply: impl FnOnce(u64) -> Vec<u8> + Send + 'static) -> io::Result<Vec<u8>> {
    submit(&scripted(proper_handshake(), reply).unwrap(), read_request(100, 6, Layout::PLAIN))
        .wait()
}

#[test]
fn chunks_may_come_in_any_order() {
    let chunks = vec![data(104, b"ef"), hole(102, 2), data(100, b"ab")];
    assert_eq!(read_answered_by(|cookie| encode(chunks, cookie)).unwrap(), b"ab\0\0ef");
}

#[test]
fn a_read_fails_unless_each_byte_came_exactly_once() {
    for chunks in [
        vec![],
        vec![data(100, b"abc")],
        vec![data(100, b"abc"), data(100, b"abc")],
        vec![data(102, b"cde"), hole(100, 3)],
        vec![data(99, b"abcdef")],
        vec![data(101, b"abcdef")],
        vec![hole(u64::MAX, 6)],
        vec![hole(100, u32::MAX)],
        vec![(77, vec![1])],
        vec![(chunk::ERROR, vec![0, 0, 0, 5, 0xff, 0xff])],
    ] {
        let error = read_answered_by(|cookie| encode(chunks, cookie)).unwrap_err();
        assert!(error.to_string().contains("broke the NBD protocol"), "{error}");
    }
}

#[test]
fn an_unknown_error_fails_a_read_whose_data_all_came() {
    let chunks = vec![data(100, b"abcdef"), (chunk::ERROR_BIT + 99, vec![0; 6])];
    let error = read_answered_by(|cookie| encode(chunks, cookie)).unwrap_err();
    assert_eq!(error.raw_os_error(), Some(libc::EINVAL));
}

#[test]
fn another_kind_of_server_is_named_as_such() {
    let result = scripted(b"SSH-2.0-OpenSSH_9.2p1\r\n".to_vec(), |_| Vec::new());
    assert_refused(result, OpenErrorKind::Io, &["not a newstyle NBD server"]);
}

#[test]
fn no_damaged_byte_hangs_the_client_or_yields_data_that_was_not_sent() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let chunks = || vec![hole(100, 4), hole(104, 2)];
    for position in 0..encode(chunks(), 0).len() {
        let damage: u8 = random.random_range(1..=255);
        let result = read_answered_by(move |cookie| {
            let mut bytes = encode(chunks(), cookie);
            bytes[position] ^= damage;
            bytes
        });
        assert!(result.is_err() || result.unwrap() == [0; 6], "byte {position}");
    }
    for position in 0..proper_handshake().len() {
        let mut handshake = proper_handshake();
        handshake[position] ^= random.random_range(1..=255);
        if let Ok(device) = scripted(handshake, |_| Vec::new()) {
            assert!(read(&device, 0, 1).is_err(), "byte {position}");
        }
    }
}

/// Runs `serve` on the first connection, and `client` with the server's address.
fn converse<T: Send + 'static>(
    serve: impl FnOnce(UnixStream) -> io::Result<T> + Send + 'static,
    client: impl FnOnce(String),
) -> T {
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("socket");
    let listener = UnixListener::bind(&socket).unwrap();
    let server = thread::spawn(move || serve(listener.accept()?.0));
    client(format!("nbd+unix:///?socket={}&x-reconnect=0", socket.display()));
    server.join().unwrap().unwrap()
}

#[test]
fn a_server_that_shuts_down_during_the_handshake_is_sent_an_abort_and_nothing_else() {
    let serve = |mut client: UnixStream| {
        client.write_all(&proper_handshake()[..Greeting::SIZE])?;
        client.write_all(&reply(option::STRUCTURED_REPLY, option_reply::ERR_SHUTDOWN, b""))?;
        client.shutdown(std::net::Shutdown::Write)?;
        let mut heard = Vec::new();
        client.read_to_end(&mut heard).map(|_| heard)
    };
    let heard = converse(serve, |uri| {
        assert_refused(OpenOptions::new().open(uri), OpenErrorKind::Io, &["shutting down"]);
    });
    assert_eq!(
        heard[4 + OptionHeader::SIZE..],
        OptionHeader { option: option::ABORT, length: 0 }.encode()
    );
}

#[test]
fn a_server_that_shuts_down_later_is_sent_a_disconnect() {
    let serve = |mut client: UnixStream| {
        client.write_all(&proper_handshake())?;
        let cookie = first_request(&mut client)?.cookie;
        let failure = [&error::ESHUTDOWN.to_be_bytes()[..], &[0, 0]].concat();
        client.write_all(&encode(vec![(chunk::ERROR, failure)], cookie))?;
        first_request(&mut client)
    };
    let farewell = converse(serve, |uri| {
        let error = read(&OpenOptions::new().open(uri).unwrap(), 0, 1).unwrap_err();
        assert!(error.to_string().contains("shutting down"), "{error}");
    });
    assert_eq!(farewell, RequestHeader { command: command::DISC, ..RequestHeader::default() });
}

#[test]
fn an_export_that_is_granted_without_a_size_is_not_called_empty() {
    let mut handshake = proper_handshake();
    let last_reply = handshake.len() - OptionReplyHeader::SIZE;
    handshake.drain(last_reply - OptionReplyHeader::SIZE - 12..last_reply);
    assert_refused(scripted(handshake, |_| Vec::new()), OpenErrorKind::Io, &["broke", "no size"]);
}

#[test]
fn an_empty_chunk_must_be_the_last() {
    let error = read_answered_by(|cookie| {
        let empty = ChunkHeader { flags: 0, kind: chunk::NONE, cookie, length: 0 };
        [&empty.encode()[..], &encode(vec![hole(100, 6)], cookie)].concat()
    });
    assert!(error.unwrap_err().to_string().contains("broke the NBD protocol"));
}
