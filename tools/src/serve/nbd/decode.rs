//! What a header asks of the request layer, or the error that it gets.

use std::borrow::Cow;
use std::io::ErrorKind;

use bufcache::blockdev::Zeroing;
use bufcache::blockdev::nbd::protocol::command::*;
use bufcache::blockdev::nbd::protocol::command_flag::*;
use bufcache::blockdev::nbd::protocol::error::*;
use bufcache::blockdev::nbd::protocol::{MAX_PAYLOAD, RequestHeader};

use super::handshake::Terms;
use crate::serve::request::{Operation, Request};

/// An error for the client.
#[derive(Debug)]
pub(super) struct Failure {
    pub(super) code: u32,
    pub(super) message: Cow<'static, str>,
}

impl Failure {
    pub(super) const SHUTDOWN: Self = Self::new(ESHUTDOWN, "the server is shutting down");

    const fn new(code: u32, message: &'static str) -> Self {
        Self { code, message: Cow::Borrowed(message) }
    }

    /// How the cache's `error` is told to the client that sent `header`.
    pub(super) fn of(header: &RequestHeader, error: &bufcache::Error) -> Self {
        let code = match error.kind() {
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => ENOSPC,
            ErrorKind::ReadOnlyFilesystem | ErrorKind::PermissionDenied => EPERM,
            ErrorKind::Unsupported if header.flags & FAST_ZERO != 0 => ENOTSUP,
            _ => EIO,
        };
        tracing::info!(%error, command = header.command, "a request failed");
        Self { code, message: error.to_string().into() }
    }
}

/// Gives `None` for block status, which does not pass through the request layer.
pub(super) fn decode(header: &RequestHeader, terms: Terms<'_>) -> Result<Option<Request>, Failure> {
    let (cache, refuse) =
        (terms.listing.export.cache(), |code, message| Err(Failure::new(code, message)));
    let RequestHeader { command, flags, offset, length, .. } = *header;
    let (operation, known_flags) = match command {
        READ => (Some(Operation::Read), if terms.is_structured { DF } else { 0 }),
        WRITE => (Some(Operation::Write), 0),
        FLUSH => (Some(Operation::Flush), 0),
        TRIM => (Some(Operation::Discard), 0),
        CACHE => (Some(Operation::Prefetch), 0),
        WRITE_ZEROES => {
            let how = Zeroing::default().keep_allocated(flags & NO_HOLE != 0);
            (Some(Operation::Zero(how.only_if_fast(flags & FAST_ZERO != 0))), NO_HOLE | FAST_ZERO)
        }
        BLOCK_STATUS if terms.has_allocation => (None, REQ_ONE),
        BLOCK_STATUS => return refuse(EINVAL, "no metadata context was selected"),
        _ => return refuse(EINVAL, "the command is unknown"),
    };
    if flags & !(known_flags | FUA) != 0 {
        return refuse(EINVAL, "a flag does not apply to this command");
    }
    if matches!(command, WRITE | TRIM | WRITE_ZEROES) && cache.is_read_only() {
        return refuse(EPERM, "the export is read-only");
    }
    if offset.checked_add(length.into()).is_none_or(|end| end > cache.size()) {
        let code = if matches!(command, WRITE | WRITE_ZEROES) { ENOSPC } else { EINVAL };
        return refuse(code, "the request reaches past the end of the export");
    }
    let bytes = offset..if command == FLUSH { cache.size() } else { offset + u64::from(length) };
    match command {
        READ | WRITE if length > MAX_PAYLOAD => refuse(EINVAL, "a payload is at most 32 MiB"),
        FLUSH if offset != 0 || length != 0 => refuse(EINVAL, "a flush has no offset or length"),
        BLOCK_STATUS if length == 0 => refuse(EINVAL, "an empty range has no status"),
        _ => Ok(operation.map(|operation| Request { operation, bytes, fua: flags & FUA != 0 })),
    }
}
