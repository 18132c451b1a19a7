//! `serve`, over a Unix socket.

use std::io;
use std::path::{Path, PathBuf};

use bufcache::blockdev::nbd::protocol::RequestHeader;
use bufcache::blockdev::nbd::protocol::command::{FLUSH, READ, WRITE, WRITE_ZEROES};
use bufcache::blockdev::nbd::protocol::command_flag::{FUA, NO_HOLE};

use super::interface::{Client, FrontEnd};
use crate::serve::rig::{Rig, Server};
use crate::serve::wire::{self, request};
use crate::support::bufcache;

pub struct Nbd(Server, PathBuf);

impl FrontEnd for Nbd {
    type Client = Connection;

    fn is_available() -> bool {
        true
    }

    fn start(rig: &Rig, image: &Path, options: &[&str]) -> Self {
        let mut command = bufcache();
        command.arg("serve").arg(image).arg("--socket").arg(rig.socket()).args(options);
        Self(rig.start(&mut command), rig.socket())
    }

    fn connect(&self) -> Connection {
        Connection(self.0.connect())
    }

    fn target(&self) -> PathBuf {
        self.1.clone()
    }

    fn stop(self) {
        self.0.stop();
    }
}

pub struct Connection(wire::Client);

impl Connection {
    /// NBD's errors have Linux's numbers.
    fn call(&mut self, flags: u16, request: RequestHeader, payload: &[u8]) -> io::Result<()> {
        match self.0.call(RequestHeader { flags, ..request }, payload) {
            0 => Ok(()),
            code => Err(io::Error::from_raw_os_error(code as i32)),
        }
    }
}

impl Client for Connection {
    fn read(&mut self, offset: u64, length: usize) -> io::Result<Vec<u8>> {
        self.call(0, request(READ, offset, length), &[]).map(|()| self.0.bytes(length))
    }

    fn write(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.call(0, request(WRITE, offset, data.len()), data)
    }

    fn write_with_fua(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.call(FUA, request(WRITE, offset, data.len()), data)
    }

    fn zero(&mut self, offset: u64, length: usize, keeps_space: bool) -> io::Result<()> {
        self.call(if keeps_space { NO_HOLE } else { 0 }, request(WRITE_ZEROES, offset, length), &[])
    }

    fn flush(&mut self) -> io::Result<()> {
        self.call(0, request(FLUSH, 0, 0), &[])
    }
}
