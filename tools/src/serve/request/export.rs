//! A disk that is on offer, and the requests that it takes.

use std::ops::Range;
use std::sync::Arc;

use bufcache::blockdev::Zeroing;
use bufcache::{AsyncCache, Cache, WriteMode};

use super::budget::{Budget, TASK_BYTES};
use super::failures::Failures;
use super::range_lock::RangeLock;
use super::recorder::Recorder;
use crate::operate::warm::WarmDisk;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Operation {
    Read,
    Prefetch,
    Write,
    Discard,
    Zero(Zeroing),
    Flush,
}

impl Operation {
    pub(crate) fn is_change(self) -> bool {
        matches!(self, Self::Write | Self::Discard | Self::Zero(_))
    }
}

#[derive(Clone, Debug)]
pub struct Request {
    pub(crate) operation: Operation,
    pub bytes: Range<u64>,
    /// Force unit access: a change is durable when it is answered.
    pub(crate) fua: bool,
}

impl Request {
    pub(crate) fn new(operation: Operation, bytes: Range<u64>) -> Self {
        Self { operation, bytes, fua: false }
    }

    pub(crate) fn length(&self) -> u64 {
        self.bytes.end - self.bytes.start
    }

    /// The memory that it may need until it has been answered.
    pub(crate) fn cost(&self) -> usize {
        let has_data = matches!(self.operation, Operation::Read | Operation::Write);
        TASK_BYTES + if has_data { self.length() as usize } else { 0 }
    }
}

pub struct Export {
    pub(super) cache: AsyncCache,
    pub(super) changes: Arc<RangeLock>,
    pub(crate) budget: Budget,
    /// Whether the disk is known to be a local raw image, which keeps nothing back in this process.
    pub(crate) is_plain_file: bool,
    pub(crate) failures: Arc<Failures>,
    pub(crate) recorder: Option<Recorder>,
    pub(crate) warm: Option<Arc<WarmDisk>>,
}

impl Export {
    pub fn new(cache: &Cache) -> Self {
        let (changes, failures) = Default::default();
        let budget = Budget::of_process().clone();
        Self {
            cache: cache.to_async(),
            changes,
            budget,
            is_plain_file: false,
            failures,
            recorder: None,
            warm: None,
        }
    }

    pub fn cache(&self) -> &Cache {
        self.cache.blocking()
    }

    /// Whether a change that is answered now would outlive a kill of this process.
    pub(crate) fn outlives_process(&self) -> bool {
        let cache = self.cache();
        self.is_plain_file && cache.tier().is_none() && cache.write_mode() != WriteMode::Back
    }

    /// Tells whether `request` is a write that needed no waiting, and so is done. If it is not, a part
    /// may have been written, and the caller starts it again.
    pub(crate) fn try_write(&self, request: &Request, payload: &[u8]) -> bool {
        let is_done = matches!(request.operation, Operation::Write)
            && self.write_ready(request, payload) == payload.len();
        if is_done {
            self.record(request);
        }
        is_done
    }

    /// Writes as much as needs no waiting, and returns how much that is.
    pub(super) fn write_ready(&self, request: &Request, payload: &[u8]) -> usize {
        if request.fua || !self.changes.is_free(&request.bytes) {
            return 0;
        }
        self.cache().try_write_at(payload, request.bytes.start).unwrap_or(0)
    }

    /// Where the `bytes` of a read lie in its blocks, for [`bufcache::Block::slices`].
    pub(crate) fn part_of(&self, bytes: &Range<u64>) -> Range<usize> {
        let start = (bytes.start % self.cache().block_size() as u64) as usize;
        start..start + (bytes.end - bytes.start) as usize
    }

    pub(super) fn record(&self, request: &Request) {
        if let (Some(warm), Operation::Read) = (&self.warm, request.operation) {
            warm.note_read(&request.bytes);
        }
        let Some(recorder) = &self.recorder else { return };
        let action = match request.operation {
            Operation::Flush => return recorder.line(format_args!("sync 0 0")),
            Operation::Read | Operation::Prefetch => "read",
            Operation::Write => "write",
            Operation::Discard | Operation::Zero(_) => "trim",
        };
        recorder.record(action, &request.bytes);
    }
}
