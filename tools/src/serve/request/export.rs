//! A disk that is on offer, and the path of a request to its cache.

use std::ops::Range;
use std::sync::Arc;

use bufcache::blockdev::Zeroing;
use bufcache::{AsyncCache, Block, Cache, WriteMode};

use super::budget::{Budget, TASK_BYTES};
use super::failures::Failures;
use super::job::Job;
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
    changes: Arc<RangeLock>,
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

    /// Does what needs no waiting, and returns the rest as a job. A read that needs no job has left
    /// its blocks in `hits`. `payload` is the data of a write.
    pub(crate) fn start<'e>(
        self: &'e Arc<Self>,
        mut request: Request,
        mut payload: &[u8],
        hits: &mut Vec<Block<'e>>,
    ) -> Option<Job> {
        let (cache, offset, length) = (self.cache(), request.bytes.start, request.length());
        if let Operation::Prefetch = request.operation {
            // The end of a longer range would only push out its start.
            request.bytes.end = offset + length.min(cache.capacity());
        }
        self.record(&request);
        // After an error, the job meets it again and reports it.
        let is_done = match request.operation {
            Operation::Flush => false,
            _ if length == 0 => true,
            Operation::Read => cache.try_read_blocks(offset, length, hits).unwrap_or(false),
            Operation::Write => {
                let written = self.write_ready(&request, payload);
                (payload, request.bytes.start) = (&payload[written..], offset + written as u64);
                payload.is_empty()
            }
            _ => false,
        };
        (!is_done).then(|| self.job(request, payload.to_vec()))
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
    fn write_ready(&self, request: &Request, payload: &[u8]) -> usize {
        if request.fua || !self.changes.is_free(&request.bytes) {
            return 0;
        }
        self.cache().try_write_at(payload, request.bytes.start).unwrap_or(0)
    }

    /// Makes a job of the whole request, for a caller that would wait in any case.
    pub(crate) fn start_job(self: &Arc<Self>, request: Request, payload: Vec<u8>) -> Job {
        self.record(&request);
        self.job(request, payload)
    }

    /// Where the `bytes` of a read lie in its blocks, for [`Block::slices`].
    pub(crate) fn part_of(&self, bytes: &Range<u64>) -> Range<usize> {
        let start = (bytes.start % self.cache().block_size() as u64) as usize;
        start..start + (bytes.end - bytes.start) as usize
    }

    fn job(self: &Arc<Self>, request: Request, data: Vec<u8>) -> Job {
        let ticket =
            request.operation.is_change().then(|| self.changes.enqueue(request.bytes.clone()));
        Job::new(self, request, data, ticket)
    }

    fn record(&self, request: &Request) {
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
