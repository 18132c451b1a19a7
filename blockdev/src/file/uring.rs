//! The io_uring engine.
//!
//! Reads and writes each have a ring, so a read never waits for room or a submission that
//! write-back holds. A ring takes only transfers that one system call can do. Flushes, discards and
//! odd transfers go to worker threads, as they would inside the kernel.
//!
//! Files can share the rings. So that a hung file holds up no other, a shared ring that is full keeps
//! nothing waiting: the transfer goes to a worker instead.

use std::io::{self, IoSlice, IoSliceMut};
use std::iter;
use std::ops::Deref;
use std::sync::Arc;

use super::bounce::{BounceArea, BounceBuffer};
use super::device::FileDevice;
use super::ring::{Batch, Flight, Ring};
use crate::forward::forward;
use crate::span::{gather, scatter};
use crate::workers::{IoThreads, Job, Workers};
use crate::{BlockDevice, Request, Submission};

const READS_IN_FLIGHT: u32 = 256;
const WRITES_IN_FLIGHT: u32 = 64;

pub(super) struct Rings {
    reads: Ring,
    writes: Ring,
    bounce_area: Arc<BounceArea>,
}

impl Rings {
    /// Those of `threads`, with one file's workers.
    pub(super) fn of(threads: &IoThreads) -> io::Result<(Arc<Self>, Workers)> {
        let rings = threads.rings(|| {
            Ok(Self {
                reads: Ring::new("uring-read", READS_IN_FLIGHT)?,
                writes: Ring::new("uring-write", WRITES_IN_FLIGHT)?,
                bounce_area: BounceArea::new()?,
            })
        });
        Ok((rings?, threads.workers()?))
    }
}

pub(super) struct UringDevice {
    file: Arc<FileDevice>,
    rings: Arc<Rings>,
    workers: Workers,
}

impl UringDevice {
    pub(super) fn new(file: FileDevice, rings: Arc<Rings>, workers: Workers) -> Self {
        Self { file: Arc::new(file), rings, workers }
    }

    fn bounce_area(&self) -> Option<&Arc<BounceArea>> {
        self.file.is_direct().then_some(&self.rings.bounce_area)
    }

    fn bounce_buffer_for<B: Deref<Target = [u8]>>(&self, buffers: &[B]) -> Option<BounceBuffer> {
        self.bounce_area()?.take(buffers)
    }

    /// Gives the request to a worker if `ring` cannot do it, behind `gathered` others.
    fn flight_for(&self, request: Request, ring: &Ring, gathered: usize) -> Option<Flight> {
        if Arc::strong_count(&self.rings) > 1 && ring.room() <= gathered {
            self.workers.run(Job { device: self.file.clone(), request });
            return None;
        }
        let request = match self.bounce_area() {
            Some(bounce_area) => bounce_area.bounce(request),
            None => request,
        };
        Flight::prepare(&self.file, &self.workers, request)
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
            let (ring, batch) = match request {
                Request::Read { .. } => (&self.rings.reads, &mut reads),
                Request::Write { .. }
                    if *is_writable.get_or_insert_with(|| self.file.check_change(0, 0).is_ok()) =>
                {
                    (&self.rings.writes, &mut writes)
                }
                _ => {
                    self.workers.run(Job { device: self.file.clone(), request });
                    continue;
                }
            };
            batch.extend(self.flight_for(request, ring, batch.len()));
        }
        self.rings.reads.submit(reads);
        self.rings.writes.submit(writes);
    }

    fn submit_soon(&self, request: Request) -> bool {
        if !matches!(request, Request::Read { .. }) {
            self.submit(&mut iter::once(request));
            return false;
        }
        let ring = &self.rings.reads;
        self.flight_for(request, ring, 0).is_some_and(|flight| ring.hold(flight))
    }

    fn reap(&self) -> bool {
        self.rings.reads.reap() | self.rings.writes.reap()
    }
}
