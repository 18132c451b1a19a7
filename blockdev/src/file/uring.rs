//! The io_uring engine.
//!
//! Reads and writes each have a ring, so a read never waits for room or a submission that
//! write-back holds. A ring takes only transfers that one system call can do. Flushes, discards and
//! odd transfers go to worker threads, as they would inside the kernel.

use std::io::{self, IoSlice, IoSliceMut};
use std::iter;
use std::ops::Deref;
use std::sync::Arc;

use super::bounce::{BounceArea, BounceBuffer};
use super::device::FileDevice;
use super::ring::{Batch, Flight, Ring};
use crate::forward::forward;
use crate::span::{gather, scatter};
use crate::workers::{Job, Workers};
use crate::{BlockDevice, Request, Submission};

const READS_IN_FLIGHT: u32 = 256;
const WRITES_IN_FLIGHT: u32 = 64;

pub(super) struct Rings {
    reads: Ring,
    writes: Ring,
    workers: Arc<Workers>,
    bounce_area: Arc<BounceArea>,
}

impl Rings {
    pub(super) fn new() -> io::Result<Self> {
        let workers = Arc::new(Workers::new()?);
        Ok(Self {
            reads: Ring::new("uring-read", READS_IN_FLIGHT, Arc::clone(&workers))?,
            writes: Ring::new("uring-write", WRITES_IN_FLIGHT, Arc::clone(&workers))?,
            workers,
            bounce_area: BounceArea::new()?,
        })
    }
}

pub(super) struct UringDevice {
    file: Arc<FileDevice>,
    rings: Rings,
}

impl UringDevice {
    pub(super) fn new(file: FileDevice, rings: Rings) -> Self {
        Self { file: Arc::new(file), rings }
    }

    fn bounce_area(&self) -> Option<&Arc<BounceArea>> {
        self.file.is_direct().then_some(&self.rings.bounce_area)
    }

    fn bounce_buffer_for<B: Deref<Target = [u8]>>(&self, buffers: &[B]) -> Option<BounceBuffer> {
        self.bounce_area()?.take(buffers)
    }

    /// Gives the request to a worker if a ring cannot do it.
    fn flight_for(&self, request: Request) -> Option<Flight> {
        let request = match self.bounce_area() {
            Some(bounce_area) => bounce_area.bounce(request),
            None => request,
        };
        Flight::prepare(&self.file, request).map_err(|job| self.rings.workers.run(job)).ok()
    }
}

impl BlockDevice for UringDevice {
    forward!(self => self.file; properties, upkeep);

    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()> {
        let Some(mut bounce) = self.bounce_buffer_for(buffers) else {
            return self.file.read_at(buffers, offset);
        };
        self.file.read_at(&mut [IoSliceMut::new(&mut bounce)], offset)?;
        scatter(&bounce, buffers, 0);
        Ok(())
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<()> {
        let Some(mut bounce) = self.bounce_buffer_for(buffers) else {
            return self.file.write_at(buffers, offset);
        };
        gather(&mut bounce, buffers, 0);
        self.file.write_at(&[IoSlice::new(&bounce)], offset)
    }

    fn submission(&self) -> Submission {
        Submission::Prompt
    }

    fn submit(&self, requests: &mut dyn Iterator<Item = Request>) {
        let (mut reads, mut writes) = (Batch::new(), Batch::new());
        let mut is_writable = None;
        for request in requests {
            let batch = match request {
                Request::Read { .. } => &mut reads,
                Request::Write { .. }
                    if *is_writable.get_or_insert_with(|| self.file.check_change(0, 0).is_ok()) =>
                {
                    &mut writes
                }
                _ => {
                    self.rings.workers.run(Job { device: self.file.clone(), request });
                    continue;
                }
            };
            batch.extend(self.flight_for(request));
        }
        self.rings.reads.submit(reads);
        self.rings.writes.submit(writes);
    }

    fn submit_soon(&self, request: Request) -> bool {
        if !matches!(request, Request::Read { .. }) {
            self.submit(&mut iter::once(request));
            return false;
        }
        self.flight_for(request).is_some_and(|flight| self.rings.reads.hold(flight))
    }

    fn reap(&self) -> bool {
        self.rings.reads.reap() | self.rings.writes.reap()
    }
}
