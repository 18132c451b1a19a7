//! An NBD client that checks nothing before it sends, and reads only when it is told to.

use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use bufcache::blockdev::nbd::protocol::{
    ChunkHeader, Greeting, OptionHeader, OptionReplyHeader, RequestHeader, SimpleReply, command,
    option, option_reply, put_string,
};

/// The stream's type only lends its methods; the socket may be a TCP one.
pub struct Client(pub UnixStream);

/// A request whose cookie is its offset.
pub fn request(command: u16, offset: u64, length: usize) -> RequestHeader {
    RequestHeader { flags: 0, command, cookie: offset, offset, length: length as u32 }
}

/// The data of `INFO` or `GO`.
pub fn export_query(name: &str) -> Vec<u8> {
    let mut data = Vec::new();
    put_string(&mut data, name);
    data.extend([0, 0]);
    data
}

impl Client {
    pub fn open(uri: &str) -> Self {
        let socket: OwnedFd = match uri.split_once("socket=") {
            Some((_, path)) => UnixStream::connect(path.split('&').next().unwrap()).unwrap().into(),
            None => {
                let stream = TcpStream::connect(uri.split('/').nth(2).unwrap()).unwrap();
                stream.set_nodelay(true).unwrap();
                stream.into()
            }
        };
        let (stream, patience) = (UnixStream::from(socket), Some(Duration::from_secs(60)));
        stream.set_read_timeout(patience).and(stream.set_write_timeout(patience)).unwrap();
        Self(stream)
    }

    pub fn greet(uri: &str) -> Self {
        Self::greet_with(uri, 3)
    }

    pub fn greet_with(uri: &str, flags: u32) -> Self {
        let mut client = Self::open(uri);
        assert_eq!(Greeting::decode(&client.array()), Some(Greeting { flags: 3 }));
        client.put(&flags.to_be_bytes());
        client
    }

    pub fn go(mut self) -> Self {
        assert_eq!(self.option(option::GO, &export_query("")), option_reply::ACK);
        self
    }

    pub fn structured(mut self) -> Self {
        assert_eq!(self.option(option::STRUCTURED_REPLY, &[]), option_reply::ACK);
        self
    }

    pub fn put(&mut self, bytes: &[u8]) {
        self.0.write_all(bytes).unwrap();
    }

    pub fn bytes(&mut self, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        self.0.read_exact(&mut bytes).unwrap();
        bytes
    }

    fn array<const N: usize>(&mut self) -> [u8; N] {
        self.bytes(N).try_into().unwrap()
    }

    pub fn send_option(&mut self, option: u32, data: &[u8]) {
        self.put(&[&OptionHeader { option, length: data.len() as u32 }.encode(), data].concat());
    }

    /// The type of the final reply to an option.
    pub fn option(&mut self, option: u32, data: &[u8]) -> u32 {
        self.send_option(option, data);
        loop {
            let reply = OptionReplyHeader::decode(&self.array()).unwrap();
            assert_eq!(reply.option, option);
            self.bytes(reply.length as usize);
            if reply.kind == option_reply::ACK || reply.kind & option_reply::ERROR_BIT != 0 {
                return reply.kind;
            }
        }
    }

    pub fn send(&mut self, request: RequestHeader, payload: &[u8]) {
        self.put(&[&request.encode(), payload].concat());
    }

    pub fn send_write(&mut self, offset: u64, data: &[u8]) {
        self.send(request(command::WRITE, offset, data.len()), data);
    }

    pub fn reply(&mut self) -> SimpleReply {
        SimpleReply::decode(&self.array()).unwrap()
    }

    pub fn chunk(&mut self) -> (ChunkHeader, Vec<u8>) {
        let header = ChunkHeader::decode(&self.array()).unwrap();
        (header, self.bytes(header.length as usize))
    }

    /// Makes a request, and returns the error in its reply.
    pub fn call(&mut self, request: RequestHeader, payload: &[u8]) -> u32 {
        self.send(request, payload);
        let reply = self.reply();
        assert_eq!(reply.cookie, request.cookie);
        reply.error
    }

    #[track_caller]
    pub fn read(&mut self, offset: u64, length: usize) -> Vec<u8> {
        assert_eq!(self.call(request(command::READ, offset, length), &[]), 0);
        self.bytes(length)
    }

    #[track_caller]
    pub fn write(&mut self, offset: u64, data: &[u8]) {
        assert_eq!(self.call(request(command::WRITE, offset, data.len()), data), 0);
    }

    pub fn flush(&mut self) -> u32 {
        self.call(request(command::FLUSH, 0, 0), &[])
    }

    /// Reads until the server hangs up, and returns how many bytes that was.
    #[track_caller]
    pub fn rest(mut self) -> usize {
        let mut rest = Vec::new();
        if let Err(error) = self.0.read_to_end(&mut rest) {
            assert_eq!(error.kind(), ErrorKind::ConnectionReset);
        }
        rest.len()
    }
}
