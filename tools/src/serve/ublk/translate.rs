//! From the kernel's request to one for the request layer, and back.

use std::fs::File;
use std::io::{ErrorKind, IoSlice};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use bufcache::blockdev::Zeroing;
use smallvec::SmallVec;

use super::mailbox::Reply;
use crate::serve::request::{Export, Operation, Request, Slices, submit};
use crate::support::ublk::abi::{Descriptor, SECTOR_SHIFT, op};

/// What the queues of a device share.
pub(super) struct Disk {
    pub(super) export: Arc<Export>,
    /// `/dev/ublkcN`
    pub(super) file: File,
    /// Where the device begins in the export.
    pub(super) offset: u64,
    /// Every change is made durable before it is answered.
    pub(super) forces_fua: bool,
}

impl Disk {
    /// Starts a request whose data is at `position` in the file. `buffer` holds the longest write.
    pub(super) fn start(
        self: &Arc<Self>,
        descriptor: Descriptor,
        position: u64,
        buffer: &mut [u8],
        reply: Reply,
    ) {
        let Some(request) = self.decode(descriptor) else { return reply.send(-libc::EOPNOTSUPP) };
        let length = request.length() as usize;
        match request.operation {
            Operation::Read => {
                let disk = Arc::clone(self);
                submit(&self.export, request, &[], move |result| {
                    reply.send(result.map_or_else(errno, |data| disk.fill(position, length, data)));
                });
            }
            Operation::Write => match self.file.read_exact_at(&mut buffer[..length], position) {
                Ok(()) => submit(&self.export, request, &buffer[..length], move |result| {
                    reply.send(result.map_or_else(errno, |_| length as i32));
                }),
                Err(error) => tracing::warn!(%error, "cannot take the data of a write"),
            },
            _ => submit(&self.export, request, &[], move |result| {
                reply.send(result.map_or_else(errno, |_| 0));
            }),
        }
    }

    fn decode(&self, descriptor: Descriptor) -> Option<Request> {
        let has = |flag| descriptor.op_flags & flag != 0;
        let operation = match descriptor.op_flags & op::MASK {
            op::READ => Operation::Read,
            op::WRITE => Operation::Write,
            op::DISCARD => Operation::Discard,
            op::WRITE_ZEROES => {
                Operation::Zero(Zeroing::default().keep_allocated(has(op::NO_UNMAP)))
            }
            // Its sectors mean nothing.
            op::FLUSH => {
                return Some(Request::new(Operation::Flush, 0..self.export.cache().size()));
            }
            _ => return None,
        };
        let start = self.offset + (descriptor.start_sector << SECTOR_SHIFT);
        let end = start + (u64::from(descriptor.nr_sectors) << SECTOR_SHIFT);
        let mut request = Request::new(operation, start..end);
        request.fua = has(op::FUA) || self.forces_fua;
        Some(request)
    }

    /// Copies the data of a read into the reader's pages, and returns the request's result.
    fn fill(&self, position: u64, length: usize, data: Slices) -> i32 {
        let slices: SmallVec<[_; 8]> = data.map(IoSlice::new).collect();
        match rustix::io::pwritev(&self.file, &slices, position) {
            Ok(copied) if copied == length => length as i32,
            outcome => {
                tracing::warn!(?outcome, length, "cannot hand over the data of a read");
                -libc::EIO
            }
        }
    }
}

/// The block layer knows few codes.
fn errno(error: bufcache::Error) -> i32 {
    tracing::warn!(%error, "a request failed");
    match error.kind() {
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded => -libc::ENOSPC,
        _ => -libc::EIO,
    }
}
