//! The fuzz target for all that a server can say: the handshake, and then replies to a fixed set of
//! requests. After a violation the rest of the input counts as a new connection's.
//!
//! Dictionary: blockdev/src/nbd/protocol.rs

use std::io::{self, BufRead, BufReader, IoSlice, IoSliceMut, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use bufcache_blockdev::nbd::fuzzing::*;
use bufcache_blockdev::nbd::protocol::*;
use bufcache_blockdev::{Completion, ReadTarget, Request, Slices, SlicesMut, WriteSource, Zeroing};

use crate::Target;

inventory::submit!(Target { module: module_path!(), run, seeds });

/// What a buffer holds before it is read into. The server never sends it.
const UNREAD: u8 = 0xa5;
/// The socket must hold it all, since nobody reads meanwhile.
const LONGEST_INPUT: usize = 16 << 10;
/// Each request is this many of the export's smallest blocks long.
const BLOCKS: u64 = 4;

/// Tells whether every request succeeded.
fn run(input: &[u8]) -> bool {
    let words = input.iter().take(LONGEST_INPUT).map(|&byte| if byte == UNREAD { 0 } else { byte });
    let (client, mut server) = UnixStream::pair().unwrap();
    server.write_all(&words.collect::<Vec<_>>()).unwrap();
    server.shutdown(Shutdown::Write).unwrap();

    let dialer = Dialer::new(Address::parse("nbd+unix:///?socket=unused").unwrap()).unwrap();
    match dialer.negotiate(Socket(Arc::new(client.into())), Duration::from_secs(60)) {
        Ok((stream, export)) if export.size >= BLOCKS * u64::from(export.min_block) => {
            transmit(stream, export)
        }
        Ok(_) => false,
        Err(error) => {
            assert!(!error.to_string().contains(char::is_control), "{error:?}");
            false
        }
    }
}

fn transmit(stream: Stream, export: Export) -> bool {
    let patience = Duration::from_secs(3600);
    let limits = Tolerances { timeout: patience, reconnect: patience, replay: 600 };
    let (mut schedule, mut now) = (Schedule::new(export, limits), Instant::now());
    let operations = operations(&export);
    let count = operations.len();
    operations.into_iter().for_each(|operation| schedule.enqueue(operation));

    let (mut input, mut scratch) = (BufReader::new(stream), Vec::new());
    while !input.fill_buf().unwrap().is_empty() {
        now += Duration::from_secs(1);
        while let Some((_, command)) = schedule.next(now) {
            check(&command, &export);
        }
        let message =
            Message::read(&mut input, &mut scratch, |cookie| schedule.read_in_flight(cookie));
        if message.and_then(|message| schedule.receive(&message, now)).is_err() {
            schedule.disconnected(0, now);
            schedule.doubts.end_at(0, now + Duration::from_secs(2));
        }
    }
    schedule.disconnected(0, now);
    schedule.give_up_on_overdue(now, now + patience, &io::Error::other("the input has ended"));

    assert_eq!(schedule.outcomes.len(), count, "each request ends once");
    let is_success = schedule.outcomes.iter().all(|outcome| outcome.result.is_ok());
    schedule.outcomes.into_iter().for_each(|outcome| outcome.report());
    is_success
}

/// Those of a read, two writes, a zeroing, a flush, a discard and a look-up that `export` allows.
fn operations(export: &Export) -> Vec<Operation> {
    let length = BLOCKS * u64::from(export.min_block);
    let buffer = |byte| Box::new(Buffer(vec![byte; length as usize]));
    let done = || Box::new(drop::<io::Result<()>>);
    let mut operations = Vec::new();
    let mut add = |is_allowed: bool, task, length| {
        operations.extend(is_allowed.then(|| Operation::new(task, 0..length)));
    };
    let (offset, how) = (0, Zeroing::default());
    for request in [
        Request::Read { offset, target: buffer(UNREAD) },
        Request::Write { offset, source: buffer(1) },
        Request::Write { offset, source: buffer(2) },
        Request::WriteZeroes { offset, length, how, done: done() },
    ] {
        add(true, Task::Request(request), length);
    }
    let discard = Request::Discard { offset, length, done: done() };
    add(export.has(export_flag::SEND_TRIM), Task::Request(discard), length);
    add(export.has(export_flag::SEND_FLUSH), Task::Request(Request::Flush { done: done() }), 0);
    add(export.has_block_status, Task::Extent(mpsc::sync_channel(1).0), length);
    operations
}

fn check(sent: &Command, export: &Export) {
    let unit = export.min_block;
    assert!(sent.offset.is_multiple_of(unit.into()) && sent.length.is_multiple_of(unit));
    assert!(sent.range().end <= export.size && sent.length <= export.max_block);
    assert_eq!(sent.length == 0, sent.kind == command::FLUSH);
    assert!(sent.kind != command::FLUSH || export.has(export_flag::SEND_FLUSH));
    assert!(sent.kind != command::WRITE_ZEROES || export.has(export_flag::SEND_WRITE_ZEROES));
    assert!(sent.flags & command_flag::FUA == 0 || export.has(export_flag::SEND_FUA));
}

struct Buffer(Vec<u8>);

impl Completion for Buffer {
    fn complete(self: Box<Self>, result: io::Result<()>) {
        assert!(result.is_err() || !self.0.contains(&UNREAD), "a read left a byte out");
    }
}

impl ReadTarget for Buffer {
    fn slices(&mut self) -> SlicesMut<'_> {
        let (head, rest) = self.0.split_at_mut(3);
        vec![IoSliceMut::new(head), IoSliceMut::new(rest)]
    }
}

impl WriteSource for Buffer {
    fn slices(&self) -> Slices<'_> {
        vec![IoSlice::new(&self.0)]
    }
}

/// A server that knows every option, and one that knows none.
fn seeds() -> Vec<Vec<u8>> {
    let reply = |option, kind, data: &[&[u8]]| {
        let data = data.concat();
        [&OptionReplyHeader { option, kind, length: data.len() as u32 }.encode()[..], &data]
            .concat()
    };
    let part = |flags, kind, cookie, data: &[&[u8]]| {
        let data = data.concat();
        [&ChunkHeader { flags, kind, cookie, length: data.len() as u32 }.encode()[..], &data]
            .concat()
    };
    let success = |cookie| SimpleReply { error: 0, cookie }.encode();
    let (size, one, two) = (&4096_u64.to_be_bytes(), &1_u32.to_be_bytes(), &2_u32.to_be_bytes());
    let context = BASE_ALLOCATION.as_bytes();

    // Cookies count on from the number of requests. Reads go first, then a flush, then changes.
    let modern = [
        Greeting { flags: 3 }.encode().to_vec(),
        reply(option::STRUCTURED_REPLY, option_reply::ACK, &[]),
        reply(option::SET_META_CONTEXT, option_reply::META_CONTEXT, &[one, context]),
        reply(option::SET_META_CONTEXT, option_reply::ACK, &[]),
        reply(option::GO, option_reply::INFO, &[&[0, 0], size, &[0x08, 0x6d]]),
        reply(option::GO, option_reply::INFO, &[&[0, 3], one, &[0, 0, 2, 0], &[0, 1, 0, 0]]),
        reply(option::GO, option_reply::ACK, &[]),
        part(0, chunk::OFFSET_DATA, 8, &[&2_u64.to_be_bytes(), b"cd"]),
        part(chunk::FLAG_DONE, chunk::OFFSET_HOLE, 8, &[&[0; 8], two]),
        part(chunk::FLAG_DONE, chunk::BLOCK_STATUS, 9, &[one, two, one]),
        part(chunk::FLAG_DONE, chunk::NONE, 10, &[]),
        (11..=15).flat_map(success).collect(),
        part(chunk::FLAG_DONE, chunk::ERROR, 16, &[&error::EIO.to_be_bytes(), &[0, 2], b"no"]),
    ];
    let ancient = [
        &Greeting { flags: handshake_flag::NO_ZEROES }.encode()[..],
        size,
        &export_flag::HAS_FLAGS.to_be_bytes(),
        &success(5),
        b"abcd",
        &[6, 7, 8].map(success).concat(),
    ];
    vec![modern.concat(), ancient.concat()]
}
