//! Which requests are valid, and the error that each other one gets.

use std::borrow::Cow;
use std::io::ErrorKind;
use std::ops::Range;

use bufcache::Cache;
use bufcache::blockdev::nbd::protocol::command::*;
use bufcache::blockdev::nbd::protocol::command_flag::*;
use bufcache::blockdev::nbd::protocol::error::*;
use bufcache::blockdev::nbd::protocol::{MAX_PAYLOAD, RequestHeader};

use super::handshake::Terms;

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

    /// How the cache's `error` is told to the client that made `request`.
    pub(super) fn of(request: &RequestHeader, error: &bufcache::Error) -> Self {
        let code = match error.kind() {
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => ENOSPC,
            ErrorKind::ReadOnlyFilesystem | ErrorKind::PermissionDenied => EPERM,
            ErrorKind::Unsupported if request.flags & FAST_ZERO != 0 => ENOTSUP,
            _ => EIO,
        };
        tracing::info!(%error, command = request.command, "a request failed");
        Self { code, message: error.to_string().into() }
    }
}

/// The bytes of the export that a valid request is about.
pub(super) fn bytes_of(request: &RequestHeader) -> Range<u64> {
    request.offset..request.offset + u64::from(request.length)
}

pub(super) fn check(request: &RequestHeader, cache: &Cache, terms: Terms) -> Result<(), Failure> {
    let refuse = |code, message| Err(Failure::new(code, message));
    let RequestHeader { command, flags, offset, length, .. } = *request;
    let known_flags = match command {
        READ if terms.is_structured => DF,
        READ | WRITE | FLUSH | TRIM | CACHE => 0,
        WRITE_ZEROES => NO_HOLE | FAST_ZERO,
        BLOCK_STATUS if terms.has_allocation => REQ_ONE,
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
    match command {
        READ | WRITE if length > MAX_PAYLOAD => refuse(EINVAL, "a payload is at most 32 MiB"),
        FLUSH if offset != 0 || length != 0 => refuse(EINVAL, "a flush has no offset or length"),
        BLOCK_STATUS if length == 0 => refuse(EINVAL, "an empty range has no status"),
        _ => Ok(()),
    }
}
