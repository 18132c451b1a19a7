//! The writes that `verify` has yet to read back.
//!
//! As in fio, they come back in the order in which they were made if a random map keeps them apart.
//! Otherwise they come back by offset, and a write replaces those that it overlaps.

use std::collections::BTreeMap;

use super::request::{Kind, Request};
use crate::load::bench::job::Job;

#[derive(Default)]
pub(super) struct History {
    writes: BTreeMap<u64, Request>,
    count: u64,
}

impl History {
    /// Remembers a write, and returns how many `verify_backlog` wants to have read back now.
    pub(super) fn add(&mut self, job: &Job, write: Request) -> u64 {
        let mut key = self.count;
        self.count += 1;
        if !job.has_map() {
            key = write.offset;
            while let Some((&start, earlier)) = self.writes.range(..write.bytes().end).next_back()
                && earlier.bytes().end > write.offset
            {
                self.writes.remove(&start);
            }
        }
        self.writes.insert(key, Request { kind: Kind::ReadBack, ..write });
        match job.verify_backlog_batch {
            _ if !(self.writes.len() as u64).is_multiple_of(job.verify_backlog) => 0,
            0 => job.verify_backlog,
            batch => batch,
        }
    }

    pub(super) fn take(&mut self) -> Option<Request> {
        self.writes.pop_first().map(|(_, request)| request)
    }
}
