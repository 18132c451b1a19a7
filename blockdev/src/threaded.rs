//! Many requests in flight on a device that only has blocking calls.

use std::io;
use std::sync::Arc;

use crate::forward::forward;
use crate::workers::{IoThreads, Job, Workers};
use crate::{BlockDevice, Limits, Request, Submission};

/// Gives a [blocking](Submission::Blocking) device a [prompt](Submission::Prompt) `submit`.
///
/// Up to 32 reads and 32 other requests run at once, each on a thread, and a read never waits for
/// a write or a flush. Blocking calls go straight to the device. Dropping this never blocks, and
/// requests that were submitted still complete.
pub struct Threaded<D> {
    device: Arc<D>,
    workers: Workers,
}

impl<D: BlockDevice> Threaded<D> {
    /// Wraps `device`. Fails if no thread can be started.
    pub fn new(device: D) -> io::Result<Self> {
        Self::sharing(device, &IoThreads::default())
    }

    /// The same on `threads`, which other devices may use too.
    pub fn sharing(device: D, threads: &IoThreads) -> io::Result<Self> {
        Ok(Self { device: Arc::new(device), workers: threads.workers()? })
    }

    /// The same with `threads` of its own for reads and as many for the rest, all started now.
    pub fn with_threads(device: D, threads: usize) -> io::Result<Self> {
        Ok(Self { device: Arc::new(device), workers: Workers::fixed(threads.max(1))? })
    }
}

impl<D: BlockDevice> BlockDevice for Threaded<D> {
    forward!(self => self.device; properties_but_limits, transfers, upkeep);

    /// The threads make the blocking calls, which cannot carry FUA.
    fn limits(&self) -> Limits {
        self.device.limits().has_fua(false)
    }

    fn submission(&self) -> Submission {
        Submission::Prompt
    }

    fn submit(&self, requests: &mut dyn Iterator<Item = Request>) {
        for request in requests {
            self.workers.run(Job { device: self.device.clone(), request });
        }
    }
}
