//! A job's read or write on its way through a target: by itself, or beside others.

use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut};

use bufcache::IoOptions;
use bufcache::policy::Origin;
use bufcache_blockdev::{
    self as blockdev, AlignedBuffer, BlockDevice, Completion, ReadTarget, Slices, SlicesMut,
    WriteSource,
};
use rustix::io::{ReadWriteFlags, preadv2};
use tokio::sync::oneshot;

use super::requests::{Kind, Request};
use crate::load::target::{Front, Target};

/// A read or a write, with its memory.
pub(super) struct Transfer {
    pub(super) request: Request,
    pub(super) buffer: AlignedBuffer,
    /// Whether a write ends only when it is durable.
    pub(super) is_durable: bool,
    pub(super) started: u64,
}

pub(super) type Outcome = (Transfer, io::Result<()>);

impl Transfer {
    #[inline]
    fn bytes(&mut self) -> &mut [u8] {
        &mut self.buffer[..self.request.length]
    }

    /// Does it with blocking calls, as a job of depth 1 does.
    #[inline]
    pub(super) fn perform(&mut self, target: &Target) -> io::Result<()> {
        let (Request { offset, .. }, is_durable) = (self.request, self.is_durable);
        match self.request.kind {
            Kind::Write => target.write(self.bytes(), offset, Origin::default(), is_durable),
            Kind::Trim => target.discard(offset, self.request.length as u64),
            _ => target.read(self.bytes(), offset, Origin::default()),
        }
    }

    /// Does it beside others. Whatever the page cache can do at once is done at once, so that it
    /// pays for no queue either.
    pub(super) async fn perform_queued(mut self, target: &Target) -> Outcome {
        let (offset, is_write) = (self.request.offset, self.request.is_write());
        let result = match &target.front {
            Front::Cache(cache) if is_write => {
                let options = IoOptions::new().fua(self.is_durable);
                cache.write_with(self.bytes(), offset, options).await.map_err(Into::into)
            }
            Front::Cache(cache) => cache.read_at(self.bytes(), offset).await.map_err(Into::into),
            Front::File(_) if is_write && !self.is_durable => self.perform(target),
            Front::File(file) if !is_write && self.read_at_once(file) => Ok(()),
            _ => return self.submit(&*target.device).await,
        };
        (self, result)
    }

    fn read_at_once(&mut self, file: &File) -> bool {
        let Request { offset, length, .. } = self.request;
        let buffers = &mut [IoSliceMut::new(self.bytes())];
        preadv2(file, buffers, offset, ReadWriteFlags::NOWAIT) == Ok(length)
    }

    async fn submit(self, device: &dyn BlockDevice) -> Outcome {
        const COMPLETES: &str = "a device completes every request";

        let (offset, is_write) = (self.request.offset, self.request.is_write());
        let (sender, outcome) = oneshot::channel();
        let submitted = Box::new(Submitted { transfer: self, sender });
        device.submit(&mut std::iter::once(match is_write {
            true => blockdev::Request::Write { offset, source: submitted },
            false => blockdev::Request::Read { offset, target: submitted },
        }));
        let (transfer, result) = outcome.await.expect(COMPLETES);
        if !(is_write && transfer.is_durable && result.is_ok()) {
            return (transfer, result);
        }
        let (sender, flushed) = oneshot::channel();
        let done = Box::new(move |result| _ = sender.send(result));
        device.submit(&mut std::iter::once(blockdev::Request::Flush { done }));
        (transfer, flushed.await.expect(COMPLETES))
    }
}

/// A transfer while the device has it.
struct Submitted {
    transfer: Transfer,
    sender: oneshot::Sender<Outcome>,
}

impl Completion for Submitted {
    fn complete(self: Box<Self>, result: io::Result<()>) {
        _ = self.sender.send((self.transfer, result));
    }
}

impl ReadTarget for Submitted {
    fn slices(&mut self) -> SlicesMut<'_> {
        vec![IoSliceMut::new(self.transfer.bytes())]
    }
}

impl WriteSource for Submitted {
    fn slices(&self) -> Slices<'_> {
        vec![IoSlice::new(&self.transfer.buffer[..self.transfer.request.length])]
    }
}
