//! `read_iolog`: a job whose requests come from a log.

use std::path::Path;

use anyhow::{Result, ensure};

use crate::trace::{Event, Location, Op, Trace, TraceOptions};

/// Of one log, which is kept in memory.
const MAX_REQUESTS: usize = 1 << 24;

#[derive(Debug)]
pub(crate) struct Iolog {
    /// The name of each file, and the furthest end of a request to it.
    pub(crate) files: Vec<(String, u64)>,
    pub(crate) events: Vec<Event>,
}

impl Iolog {
    /// Reads the log at `path`. `place` gives the offset at which a logged one is played.
    pub(super) fn read(path: &Path, place: impl Fn(u64) -> u64) -> Result<Self> {
        ensure!(path.exists(), "there is no file {}", path.display());
        let mut trace = Trace::open(&Location::new(path)?, &TraceOptions::default())?;
        ensure!(
            trace.format().has_bytes(),
            "it is in {} format, which has no offsets in bytes; `bufcache replay` plays it",
            trace.format()
        );
        let (mut events, mut ends) = (Vec::new(), Vec::new());
        while let Some(batch) = trace.next_batch()? {
            for event in batch {
                let event = Event { offset: place(event.offset), ..*event };
                ends.resize(ends.len().max(event.file.index() + 1), 0);
                if event.op != Op::Flush {
                    let end = &mut ends[event.file.index()];
                    *end = event.offset.saturating_add(event.length).max(*end);
                }
                events.push(event);
            }
            ensure!(
                events.len() <= MAX_REQUESTS,
                "it passes the limit of {MAX_REQUESTS} requests; `bufcache replay` has none"
            );
        }
        trace.print_warnings();
        ensure!(ends.iter().any(|&end| end > 0), "it has no reads or writes");
        let names = trace.file_names().iter().cloned().chain(std::iter::repeat(String::new()));
        Ok(Self { files: names.zip(ends).collect(), events })
    }
}
