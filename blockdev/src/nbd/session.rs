//! A TLS session that one thread reads while another writes.
//!
//! The lock on the TLS state is never held across a system call, so a full socket in one direction
//! cannot stop the other.

use std::io::{self, IoSlice, Read, Write};
use std::sync::Arc;

use parking_lot::Mutex;
use rustls::ClientConnection;

/// How much is taken from the socket at a time.
const STEP: usize = 64 << 10;

pub(super) struct Session {
    tls: Arc<Mutex<ClientConnection>>,
    /// TLS records that have arrived but have not been decrypted, from `consumed` on.
    records: Vec<u8>,
    consumed: usize,
}

impl Session {
    pub(super) fn start(
        mut tls: ClientConnection,
        socket: &mut (impl Read + Write),
    ) -> io::Result<Self> {
        while tls.is_handshaking() {
            tls.complete_io(socket)?;
        }
        Ok(Self { tls: Arc::new(Mutex::new(tls)), records: Vec::new(), consumed: 0 })
    }

    pub(super) fn sending_half(&self) -> Self {
        Self { tls: Arc::clone(&self.tls), records: Vec::new(), consumed: 0 }
    }

    pub(super) fn send(
        &self,
        socket: &mut impl Write,
        mut buffers: &mut [IoSlice<'_>],
    ) -> io::Result<()> {
        let mut records = Vec::new();
        while !buffers.is_empty() {
            let taken = self.encrypt(&mut records, |tls| tls.writer().write_vectored(buffers))?;
            socket.write_all(&records)?;
            IoSlice::advance_slices(&mut buffers, taken);
        }
        Ok(())
    }

    /// Tells the server that nothing more will be sent.
    pub(super) fn finish(&self, socket: &mut impl Write) -> io::Result<()> {
        let mut records = Vec::new();
        self.encrypt(&mut records, |tls| {
            tls.send_close_notify();
            Ok(0)
        })?;
        socket.write_all(&records)
    }

    /// Replaces `records` with all that is to be sent after `action`.
    fn encrypt(
        &self,
        records: &mut Vec<u8>,
        action: impl FnOnce(&mut ClientConnection) -> io::Result<usize>,
    ) -> io::Result<usize> {
        let mut tls = self.tls.lock();
        let taken = action(&mut tls)?;
        records.clear();
        while tls.wants_write() {
            tls.write_tls(records)?;
        }
        Ok(taken)
    }

    pub(super) fn read(&mut self, socket: &mut impl Read, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let mut tls = self.tls.lock();
            match tls.reader().read(buffer) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                result => return result,
            }
            if self.consumed < self.records.len() {
                self.consumed += tls.read_tls(&mut &self.records[self.consumed..])?;
                tls.process_new_packets().map_err(io::Error::other)?;
                continue;
            }
            drop(tls);

            self.records.resize(STEP, 0);
            let received = socket.read(&mut self.records);
            self.records.truncate(*received.as_ref().unwrap_or(&0));
            self.consumed = 0;
            if received? == 0 {
                return Ok(0);
            }
        }
    }
}
