//! The fuzz target for all that a client can say, to a real server over a socket pair.
//!
//! The input is what goes on the wire, except that cookies are made distinct and a write's payload
//! is supplied here. Each request must get one well-formed reply, and a read the right bytes.
//!
//! Dictionary: blockdev/src/nbd/protocol.rs

use std::collections::HashMap;
use std::io::{self, BufReader, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::sync::LazyLock;
use std::thread;
use std::time::Duration;

use bufcache::Cache;
use bufcache::blockdev::MemoryDevice;
use bufcache::blockdev::nbd::protocol::*;
use bufcache_tools::fuzzing::{Config, Export, Listing, Server};

use crate::Target;

inventory::submit!(Target { module: module_path!(), run, seeds });

const SIZE: usize = (160 << 10) + 77;
const MOST_REQUESTS: usize = 32;

/// What every write stores, so that each byte of the export is this or zero.
static CONTENT: LazyLock<Vec<u8>> = LazyLock::new(|| (1..=251).cycle().take(SIZE).collect());

static RUNNING: LazyLock<Server> = LazyLock::new(|| {
    let device = MemoryDevice::from_bytes(CONTENT.clone());
    let cache = Cache::builder().capacity(32 << 10).build(device).unwrap();
    let listing = Listing::new(Export::new(&cache).into(), "disk", Some("a description".into()));
    let handshake_timeout = Duration::from_secs(60);
    let server = Server::new(Config { tls: None, max_connections: 64, handshake_timeout }).unwrap();
    server.offer(&listing.into(), true);
    server
});

fn seeds() -> Vec<Vec<u8>> {
    let option = |option, data: &[u8]| {
        [&OptionHeader { option, length: data.len() as u32 }.encode(), data].concat()
    };
    let requests = (0..8).map(|turn| (turn + 3) % 8).flat_map(|command| {
        let (offset, length) = if command == command::FLUSH { (0, 0) } else { (4000, 9000) };
        RequestHeader { command, offset, length, ..RequestHeader::default() }.encode()
    });
    let requests: Vec<_> = requests.collect();
    let contexts = b"\0\0\0\0\0\0\0\x01\0\0\0\x0fbase:allocation";
    let modern = [
        vec![0, 0, 0, 3],
        option(option::LIST, b""),
        option(option::STRUCTURED_REPLY, b""),
        option(option::LIST_META_CONTEXT, contexts),
        option(option::SET_META_CONTEXT, contexts),
        option(option::GO, b"\0\0\0\x04disk\0\x02\0\x01\0\x02"),
        requests.clone(),
    ];
    vec![modern.concat(), [vec![0; 4], option(option::EXPORT_NAME, b""), requests].concat()]
}

fn run(input: &[u8]) -> bool {
    let (client, socket) = UnixStream::pair().unwrap();
    socket.set_nonblocking(true).unwrap();
    RUNNING.admit(socket.into()).unwrap();
    let mut session = Session { wire: BufReader::new(&client), is_structured: false };
    let mut input = Fields(input);
    let is_accepted = session.negotiate(&mut input).is_some();
    if is_accepted {
        let (bytes, requests) = requests(input);
        thread::scope(|scope| {
            scope.spawn(|| (&client).write_all(&bytes));
            session.check_replies(requests).expect("each request is answered");
        });
    }
    // The server must now hang up, whatever it was in the middle of.
    _ = client.shutdown(Shutdown::Write);
    let unasked = io::copy(&mut session.wire, &mut io::sink());
    assert_eq!(unasked.unwrap_or(0), 0);
    is_accepted
}

/// The bytes to send, and by their cookies the requests that are owed a reply.
fn requests(mut input: Fields<'_>) -> (Vec<u8>, HashMap<u64, RequestHeader>) {
    let (mut bytes, mut owed) = (Vec::new(), HashMap::new());
    while let Some(header) = input.bytes(RequestHeader::SIZE)
        && owed.len() < MOST_REQUESTS
    {
        let request = RequestHeader::decode(header.try_into().unwrap());
        let Some(request) = request.filter(|request| request.command != command::DISC) else {
            bytes.extend(header);
            break;
        };
        // Its payload would take too long, and the server may rightly wait for it before it answers.
        if request.command == command::WRITE && request.length as usize > SIZE {
            break;
        }
        let request = RequestHeader { cookie: owed.len() as u64, ..request };
        bytes.extend(request.encode());
        if request.command == command::WRITE {
            bytes.extend(content(&request).unwrap_or(&CONTENT[..request.length as usize]));
        }
        owed.insert(request.cookie, request);
    }
    (bytes, owed)
}

fn content(request: &RequestHeader) -> Option<&'static [u8]> {
    CONTENT.get(request.offset.try_into().ok()?..)?.get(..request.length as usize)
}

/// Each method gives `None` once the connection or the input has ended.
struct Session<'s> {
    wire: BufReader<&'s UnixStream>,
    is_structured: bool,
}

impl Session<'_> {
    fn negotiate(&mut self, input: &mut Fields<'_>) -> Option<()> {
        Greeting::decode(&self.array()?).unwrap();
        // After an unknown flag the server must hang up.
        let &[0, 0, 0, flags @ ..=3] = self.forward(input, 4)? else { return None };
        loop {
            let header = self.forward(input, OptionHeader::SIZE)?;
            let OptionHeader { option, length } = OptionHeader::decode(header.try_into().ok()?)?;
            self.forward(input, length as usize)?;
            if option == option::EXPORT_NAME {
                let is_padded = u16::from(flags) & handshake_flag::NO_ZEROES == 0;
                return self.bytes(10 + usize::from(is_padded) * EXPORT_NAME_PADDING).map(drop);
            }
            match (option, self.is_granted(option).expect("each option is answered")) {
                (option::GO, true) => return Some(()),
                (option::ABORT, _) => return None,
                (option::STRUCTURED_REPLY, true) => self.is_structured = true,
                _ => {}
            }
        }
    }

    fn is_granted(&mut self, option: u32) -> Option<bool> {
        loop {
            let reply = OptionReplyHeader::decode(&self.array()?).unwrap();
            assert_eq!(reply.option, option);
            self.bytes(reply.length as usize)?;
            if reply.kind == option_reply::ACK || reply.kind & option_reply::ERROR_BIT != 0 {
                return Some(reply.kind == option_reply::ACK);
            }
        }
    }

    fn check_replies(&mut self, mut owed: HashMap<u64, RequestHeader>) -> Option<()> {
        while !owed.is_empty() {
            let start = self.array()?;
            if let Some(SimpleReply { error, cookie }) = SimpleReply::decode(&start) {
                let request = owed.remove(&cookie).unwrap();
                assert!(error != 0 || content(&request).is_some(), "{request:?}");
                assert!(!self.is_structured || request.command != command::READ);
                if error == 0 && request.command == command::READ {
                    check_data(&request, &self.bytes(request.length as usize)?);
                }
            } else {
                assert!(self.is_structured);
                let header = [&start[..], &self.array::<4>()?].concat().try_into().unwrap();
                let header = ChunkHeader::decode(&header).unwrap();
                // Only a read that is far longer than this export comes in several chunks.
                assert_eq!(header.flags, chunk::FLAG_DONE);
                let payload = self.bytes(header.length as usize)?;
                check_chunk(&owed.remove(&header.cookie).unwrap(), header.kind, Fields(&payload));
            }
        }
        Some(())
    }

    /// Sends the next `length` bytes of the input, or what there is of them.
    fn forward<'i>(&mut self, input: &mut Fields<'i>, length: usize) -> Option<&'i [u8]> {
        let bytes = input.bytes(length.min(input.0.len()))?;
        self.wire.get_mut().write_all(bytes).ok()?;
        (bytes.len() == length).then_some(bytes)
    }

    fn bytes(&mut self, length: usize) -> Option<Vec<u8>> {
        let mut bytes = vec![0; length];
        self.wire.read_exact(&mut bytes).ok().map(|()| bytes)
    }

    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.bytes(N)?.try_into().ok()
    }
}

fn check_chunk(request: &RequestHeader, kind: u16, mut payload: Fields<'_>) {
    match (kind, request.command) {
        (chunk::NONE, command::READ) => assert_eq!((request.length, payload.0.len()), (0, 0)),
        (chunk::OFFSET_DATA, command::READ) => {
            assert_eq!(payload.u64(), Some(request.offset));
            check_data(request, payload.0);
        }
        (chunk::BLOCK_STATUS, command::BLOCK_STATUS) => {
            payload.u32();
            let lengths: Vec<_> = std::iter::from_fn(|| Some(payload.u64()? >> 32)).collect();
            assert!(payload.0.is_empty() && !lengths.contains(&0) && content(request).is_some());
            assert!((1..=request.length.into()).contains(&lengths.iter().sum::<u64>()));
            assert!(lengths.len() == 1 || request.flags & command_flag::REQ_ONE == 0);
        }
        (chunk::ERROR, _) => {
            assert_ne!(payload.u32().unwrap(), 0);
            assert_eq!(payload.u16().map(usize::from), Some(payload.0.len()));
        }
        _ => panic!("a chunk of type {kind} answers {request:?}"),
    }
}

fn check_data(request: &RequestHeader, data: &[u8]) {
    let expected = content(request).unwrap();
    assert_eq!(data.len(), expected.len());
    let mut samples = data.iter().zip(expected).step_by(97);
    assert!(samples.all(|(&byte, &written)| byte == written || byte == 0), "{request:?}");
}
