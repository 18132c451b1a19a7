//! One step of a job.

use std::ops::Range;

use crate::load::bench::job::{READ, TRIM, WRITE};
use crate::load::bench::plan::{Region, Task};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Read,
    Write,
    Trim,
    /// A read that `verify` adds.
    ReadBack,
    Sync,
    DataSync,
    /// The sync of `end_fsync` or `fsync_on_close`.
    ClosingSync,
    /// A pause of `thinktime`.
    Think,
    /// A gap in a log, of `offset` nanoseconds.
    Wait,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Request {
    pub(crate) kind: Kind,
    /// Which of the task's regions it goes to.
    pub(crate) file: u32,
    /// In the image.
    pub(crate) offset: u64,
    pub(crate) length: usize,
}

impl Request {
    pub(crate) fn bare(kind: Kind, file: u32) -> Self {
        Self { kind, file, offset: 0, length: 0 }
    }

    pub(crate) fn is_write(&self) -> bool {
        self.kind == Kind::Write
    }

    pub(crate) fn direction(&self) -> usize {
        match self.kind {
            Kind::Write => WRITE,
            Kind::Trim => TRIM,
            _ => READ,
        }
    }

    pub(crate) fn bytes(&self) -> Range<u64> {
        self.offset..self.offset + self.length as u64
    }
}

impl Task {
    pub(crate) fn region(&self, request: &Request) -> &Region {
        &self.regions[request.file as usize]
    }

    /// The offset of a transfer in its file.
    pub(crate) fn position(&self, request: &Request) -> u64 {
        request.offset - self.region(request).file.start
    }
}
