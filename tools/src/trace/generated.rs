//! A [generated](crate::trace::generate) workload as a trace.

use anyhow::Result;

use super::formats::Reader;
use super::sink::Sink;
use super::{Event, FileId, Format, Op, Progress};
use crate::trace::generate::Workload;

/// What a generated block spans as a request. It stays one block at any block size.
pub(super) const BLOCK_BYTES: u64 = 4096;

impl Format {
    /// Whether a request can start or end inside a block.
    pub(crate) fn has_bytes(self) -> bool {
        !self.counts_in_blocks() && self != Self::Generated
    }
}

pub(super) struct Generated {
    workload: Workload,
    progress: Progress,
    /// By the workload's number for it, each file that has been met.
    files: Vec<Option<FileId>>,
}

impl Generated {
    pub(super) fn boxed(workload: &Workload, progress: &Progress) -> Box<dyn Reader> {
        Box::new(Self { workload: workload.clone(), progress: progress.clone(), files: Vec::new() })
    }

    fn file(&mut self, number: usize, sink: &mut Sink) -> FileId {
        if self.files.len() <= number {
            self.files.resize(number + 1, None);
        }
        *self.files[number].get_or_insert_with(|| {
            let file = sink.new_file(format!("file{number}").as_bytes());
            file.unwrap_or_else(|_| unreachable!("a workload has fewer files than a trace may"))
        })
    }
}

impl Reader for Generated {
    fn fill(&mut self, sink: &mut Sink) -> Result<bool> {
        while !sink.is_full()
            && let Some(reference) = self.workload.next()
        {
            let op = if reference.is_write { Op::Write } else { Op::Read };
            let file = self.file(reference.file as usize, sink);
            let event = Event::new(op, file, reference.block * BLOCK_BYTES, BLOCK_BYTES);
            sink.events.push(Event { context: reference.generator, ..event });
        }
        self.progress.add(sink.events.len() as u64);
        Ok(sink.is_full())
    }
}
