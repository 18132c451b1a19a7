//! An NBD export as a [`BlockDevice`].

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::sync_channel;

use super::address::Address;
use super::export::Export;
use super::handshake::Dialer;
use super::link::Link;
use super::operation::{Operation, Task};
use super::protocol::MAX_PAYLOAD;
use super::protocol::export_flag::{
    READ_ONLY, SEND_FAST_ZERO, SEND_FLUSH, SEND_FUA, SEND_TRIM, SEND_WRITE_ZEROES,
};
use crate::blocking::wait_for_submit;
use crate::error::printable;
use crate::span::{check_range, checked_range, whole_units};
use crate::{
    BlockDevice, Extent, Limits, OpenError, OpenErrorKind, OpenOptions, Request, Submission,
};

pub(crate) fn open(uri: &Path, options: &OpenOptions) -> Result<Arc<dyn BlockDevice>, OpenError> {
    let text = uri.to_str().ok_or_else(|| "it is not UTF-8".to_owned());
    let mut address = text.and_then(Address::parse).map_err(|why| {
        let why = format!(
            "is not a valid NBD address: {why}; write nbd://HOST:PORT/EXPORT or \
             nbd+unix:///EXPORT?socket=PATH"
        );
        OpenError::new(OpenErrorKind::InvalidAddress, uri, why)
    })?;
    let failed = |error| explain(uri, &error);
    address.endpoint.anchor();
    let limits = address.limits;
    let dialer = Dialer::new(address).map_err(failed)?;
    let (stream, mut export) = dialer.dial().map_err(failed)?;
    let verdict = check(uri, &export, options);
    export.flags |= if options.read_only { READ_ONLY } else { 0 };
    // What was asked of this server is asked of its successors, so no more than is usual.
    export.max_block = export.max_block.min(MAX_PAYLOAD);

    let name = printable(&uri.to_string_lossy());
    let link = Link::start(name.clone(), dialer, (stream, export), limits).map_err(failed)?;
    // Even an export that is refused is left in the proper way, by dropping the device.
    let device = NbdDevice { link, export, size: export.size.into(), name };
    verdict.map(|()| Arc::new(device) as _)
}

fn explain(uri: &Path, error: &io::Error) -> OpenError {
    let kind = match error.kind() {
        ErrorKind::NotFound => OpenErrorKind::NotFound,
        ErrorKind::PermissionDenied => OpenErrorKind::PermissionDenied,
        ErrorKind::Unsupported => OpenErrorKind::Unsupported,
        _ => OpenErrorKind::Io,
    };
    OpenError::new(kind, uri, format!("cannot be opened: {error}"))
}

fn check(uri: &Path, export: &Export, options: &OpenOptions) -> Result<(), OpenError> {
    let refuse = |kind, why: &str| Err(OpenError::new(kind, uri, why));
    let unit = export.min_block;
    if export.size == 0 {
        return refuse(OpenErrorKind::Empty, "is empty; give the server an image with a size");
    }
    if export.has(READ_ONLY) && !options.read_only {
        return refuse(OpenErrorKind::ReadOnly, "is exported read-only; use --read-only");
    }
    if unit as usize > options.max_alignment {
        let why = format!("takes only multiples of {unit} bytes; use --block-size {unit} or more");
        return refuse(OpenErrorKind::Unsupported, &why);
    }
    if !export.size.is_multiple_of(unit.into()) {
        tracing::warn!(
            ?uri,
            "the export ends within a block; the server may refuse its last bytes"
        );
    }
    if !options.read_only && !export.has(SEND_FLUSH | SEND_FUA) {
        tracing::warn!(?uri, "the server cannot flush; writes are as durable as it makes them");
    }
    Ok(())
}

struct NbdDevice {
    link: Arc<Link>,
    /// As it was at the start. Only its size may have changed.
    export: Export,
    size: AtomicU64,
    name: String,
}

impl NbdDevice {
    /// The range to ask the server about, or `None` if there is nothing to ask.
    fn admit(&self, request: &mut Request) -> io::Result<Option<Range<u64>>> {
        let (export, unit) = (&self.export, u64::from(self.export.min_block));
        let mut range = checked_range(self, request)?;
        match request {
            Request::Flush { .. } => {
                return Ok((export.has(SEND_FLUSH) && !export.has(READ_ONLY)).then_some(range));
            }
            Request::Discard { .. } if !export.has(SEND_TRIM) => return Ok(None),
            Request::Discard { offset, length, .. } => range = whole_units(*offset, *length, unit),
            Request::WriteZeroes { how, .. }
                if how.only_if_fast
                    && !(export.has(SEND_WRITE_ZEROES) && export.has(SEND_FAST_ZERO)) =>
            {
                return Err(ErrorKind::Unsupported.into());
            }
            _ => {}
        }
        if range.is_empty() {
            return Ok(None);
        }
        if range.start % unit != 0 || (range.end % unit != 0 && range.end != self.size()) {
            let why = format!("the NBD server takes only multiples of {unit} bytes");
            return Err(io::Error::new(ErrorKind::InvalidInput, why));
        }
        Ok(Some(range))
    }
}

impl BlockDevice for NbdDevice {
    wait_for_submit!();

    fn size(&self) -> u64 {
        self.size.load(Relaxed)
    }

    fn refresh_size(&self) -> io::Result<u64> {
        self.link.refresh_size().inspect(|&size| self.size.store(size, Relaxed))
    }

    fn alignment(&self) -> usize {
        self.export.min_block as usize
    }

    fn limits(&self) -> Limits {
        // FUA is left unused: a server does it with a sync, and may report a failed sync to only
        // one of several. So syncs go one at a time, and a cache does better to share them.
        let usual = Limits::default();
        usual.largest_request(usual.largest_request.min(self.export.max_block as usize))
    }

    fn keeps_unflushed_data(&self) -> bool {
        true
    }

    fn is_read_only(&self) -> bool {
        self.export.has(READ_ONLY)
    }

    fn describe(&self) -> String {
        self.name.clone()
    }

    fn extent(&self, offset: u64, length: u64) -> io::Result<Extent> {
        check_range(self, offset, length)?;
        let unit = u64::from(self.export.min_block);
        let start = offset - offset % unit;
        let end = (offset + length).next_multiple_of(unit).min(self.size() - self.size() % unit);
        if !self.export.has_block_status || start >= end {
            return Ok(Extent::data(length));
        }
        let (caller, outcome) = sync_channel(1);
        self.link.enqueue([Operation::new(Task::Extent(caller), start..end)]);
        let extent = outcome.recv().map_err(io::Error::other)??;
        Ok(match (start + extent.length).saturating_sub(offset).min(length) {
            0 => Extent::data(length.min(unit)),
            length => Extent { length, ..extent },
        })
    }

    fn submission(&self) -> Submission {
        Submission::Prompt
    }

    fn submit(&self, requests: &mut dyn Iterator<Item = Request>) {
        let mut operations = Vec::new();
        for mut request in requests {
            match self.admit(&mut request) {
                Ok(Some(range)) => operations.push(Operation::new(Task::Request(request), range)),
                result => request.complete(result.map(drop)),
            }
        }
        self.link.enqueue(operations);
    }
}

impl Drop for NbdDevice {
    fn drop(&mut self) {
        self.link.close();
    }
}
