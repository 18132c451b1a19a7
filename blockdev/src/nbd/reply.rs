//! Reading replies, and checking them against the commands that they answer.
//!
//! A read succeeds only if the server has accounted for each of its bytes exactly once. Anything
//! that breaks the protocol is an error here, which ends the connection.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind, Read};

use super::operation::{Command, LARGEST_TRANSFER, Operation};
use super::protocol::{ChunkHeader, Fields, SimpleReply, chunk, command, error, state};
use crate::Extent;
use crate::error::printable;

pub(super) fn violation(what: &str) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, format!("the server broke the NBD protocol with {what}"))
}

/// The server has asked its client to disconnect.
#[derive(Debug, thiserror::Error)]
#[error("the server is shutting down")]
pub(super) struct ShuttingDown;

/// A server's own words, shortened and made safe to append to a message.
pub(super) fn server_text(bytes: &[u8]) -> String {
    if bytes.is_empty() {
        return String::new();
    }
    format!(" (it says: {})", printable(&String::from_utf8_lossy(&bytes[..bytes.len().min(256)])))
}

/// A simple reply, or one chunk of a structured one.
pub struct Message<'a> {
    pub(super) cookie: u64,
    pub(super) is_last: bool,
    body: Body<'a>,
}

enum Body<'a> {
    Nothing,
    Data { offset: u64, bytes: &'a [u8] },
    Hole { offset: u64, length: u32 },
    Status { length: u32, flags: u32 },
    Error { code: u32, text: &'a [u8] },
}

impl<'a> Message<'a> {
    /// Reads the next message into `scratch`. A simple reply does not say whether data follows, so
    /// `read_of` gives the offset and length for a cookie that is a read's.
    pub fn read(
        input: &mut impl Read,
        scratch: &'a mut Vec<u8>,
        read_of: impl FnOnce(u64) -> Option<(u64, u32)>,
    ) -> io::Result<Self> {
        let mut start = [0; SimpleReply::SIZE];
        input.read_exact(&mut start)?;
        if let Some(SimpleReply { error, cookie }) = SimpleReply::decode(&start) {
            let body = match (error, read_of(cookie)) {
                (0, Some((offset, length))) => {
                    Body::Data { offset, bytes: payload(input, scratch, length)? }
                }
                (0, None) => Body::Nothing,
                (code, _) => Body::Error { code, text: &[] },
            };
            return Ok(Self { cookie, is_last: true, body });
        }

        let mut header = [0; ChunkHeader::SIZE];
        header[..start.len()].copy_from_slice(&start);
        input.read_exact(&mut header[start.len()..])?;
        let header = ChunkHeader::decode(&header)
            .filter(|header| header.length <= LARGEST_TRANSFER + 8)
            .ok_or_else(|| violation("a malformed reply"))?;
        let body = Body::parse(header.kind, Fields(payload(input, scratch, header.length)?))
            .ok_or_else(|| violation("a malformed chunk"))?;
        Ok(Self { cookie: header.cookie, is_last: header.flags & chunk::FLAG_DONE != 0, body })
    }
}

fn payload<'a>(
    input: &mut impl Read,
    scratch: &'a mut Vec<u8>,
    length: u32,
) -> io::Result<&'a [u8]> {
    scratch.resize(scratch.len().max(length as usize), 0);
    let payload = &mut scratch[..length as usize];
    input.read_exact(payload)?;
    Ok(payload)
}

impl<'a> Body<'a> {
    fn parse(kind: u16, mut fields: Fields<'a>) -> Option<Self> {
        match (kind, fields.0.len()) {
            (chunk::NONE, 0) => Some(Self::Nothing),
            (chunk::OFFSET_DATA, 9..) => {
                Some(Self::Data { offset: fields.u64()?, bytes: fields.0 })
            }
            (chunk::OFFSET_HOLE, 12) => {
                Some(Self::Hole { offset: fields.u64()?, length: fields.u32()? })
            }
            (chunk::BLOCK_STATUS, length) if length % 8 == 4 => {
                // Only one context was selected, so its number says nothing.
                fields.u32()?;
                Some(Self::Status { length: fields.u32()?, flags: fields.u32()? })
            }
            (chunk::ERROR_BIT.., _) => {
                let (code, length) = (fields.u32()?, fields.u16()?);
                Some(Self::Error { code, text: fields.bytes(length.into())? })
            }
            _ => None,
        }
    }
}

/// What the server has said so far in reply to one command.
#[derive(Default)]
pub(super) struct Answer {
    /// The start and end of each part of a read that has arrived.
    parts: BTreeMap<u64, u64>,
    received: u64,
    pub(super) extent: Option<Extent>,
    pub(super) error: Option<io::Error>,
}

impl Answer {
    /// Takes in `message`. The data of a read goes to `operation`.
    pub(super) fn absorb(
        &mut self,
        message: &Message<'_>,
        command: &Command,
        operation: Option<&mut Operation>,
    ) -> io::Result<()> {
        match (&message.body, command.kind, operation) {
            (Body::Nothing, ..) if message.is_last => {}
            (&Body::Data { offset, bytes }, command::READ, Some(operation)) => {
                self.cover(command, offset, bytes.len() as u64)?;
                operation.store(offset, bytes);
            }
            (&Body::Hole { offset, length }, command::READ, Some(operation)) => {
                self.cover(command, offset, length.into())?;
                operation.store_zeros(offset, length as usize);
            }
            (&Body::Status { length: length @ 1.., flags }, command::BLOCK_STATUS, _)
                if self.extent.is_none() =>
            {
                let is_hole = flags & state::HOLE != 0 && flags & state::ZERO != 0;
                self.extent = Some(Extent { length: length.min(command.length).into(), is_hole });
            }
            (&Body::Error { code: error::ESHUTDOWN, .. }, ..) => {
                return Err(io::Error::other(ShuttingDown));
            }
            (&Body::Error { code, text }, ..) => self.error = Some(failure(code, text)),
            _ => return Err(violation("a reply of the wrong type")),
        }

        let is_whole = match command.kind {
            command::READ => self.received == u64::from(command.length),
            command::BLOCK_STATUS => self.extent.is_some(),
            _ => true,
        };
        if message.is_last && self.error.is_none() && !is_whole {
            return Err(violation("an incomplete reply"));
        }
        Ok(())
    }

    fn cover(&mut self, command: &Command, offset: u64, length: u64) -> io::Result<()> {
        let (asked, end) = (command.range(), offset.saturating_add(length));
        let overlaps =
            self.parts.range(..end).next_back().is_some_and(|(_, &other)| other > offset);
        if length == 0 || offset < asked.start || end > asked.end || overlaps {
            return Err(violation("data that was not asked for"));
        }
        self.parts.insert(offset, end);
        self.received += length;
        Ok(())
    }
}

fn failure(code: u32, text: &[u8]) -> io::Error {
    let error = io::Error::from_raw_os_error(match code {
        error::EPERM => libc::EPERM,
        error::EIO => libc::EIO,
        error::ENOMEM => libc::ENOMEM,
        error::ENOSPC => libc::ENOSPC,
        error::EOVERFLOW => libc::EOVERFLOW,
        error::ENOTSUP => libc::EOPNOTSUPP,
        _ => libc::EINVAL,
    });
    tracing::debug!(%error, "the NBD server failed a request{}", server_text(text));
    error
}
