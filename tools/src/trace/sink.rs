//! Where readers put what they find. Every limit on requests and files is enforced here.

use foldhash::HashMap;

use super::event::{Event, FileId, Op};
use super::layer::Layer;
use super::problem::Problem;

/// The largest read or write. Linux moves at most 2 GiB in one call.
pub(super) const MAX_REQUEST_BYTES: u64 = 4 << 30;

pub(super) const MAX_FILES: usize = 1 << 23;

/// Readers stop at about this many events, so that a batch stays in the processor's cache.
const BATCH: usize = 512;

/// For warnings about single lines, which so cannot crowd out those about the whole trace.
const MAX_WARNINGS: usize = 20;

pub(super) trait Reader: Send {
    /// Reads until the sink is full. Returns false once the trace has ended.
    fn fill(&mut self, sink: &mut Sink) -> anyhow::Result<bool>;
}

#[derive(Default)]
pub(super) struct Sink {
    pub(super) events: Vec<Event>,
    /// Where the trace was taken, if more than its format tells that.
    pub(super) layer: Option<Layer>,
    names: Vec<String>,
    volumes: HashMap<Box<[u8]>, FileId>,
    start_time: Option<u128>,
    warnings: Vec<String>,
    skipped_lines: u64,
    first_skipped: String,
}

impl Sink {
    pub(super) fn is_full(&self) -> bool {
        self.events.len() >= BATCH
    }

    /// Adds a request that counts in bytes. One that moves nothing is left out.
    #[inline]
    pub(super) fn push(&mut self, event: Event) -> Result<(), Problem> {
        if event.op == Op::Flush {
            self.events.push(Event { offset: 0, length: 0, ..event });
        } else if event.length > MAX_REQUEST_BYTES && event.op != Op::Discard {
            let length = event.length;
            return Err(format!("a request of {length} bytes is past the limit of 4 GiB").into());
        } else if event.offset.checked_add(event.length).is_none() {
            return Err("the request ends past the limit of 2^64 bytes".into());
        } else if event.length > 0 {
            self.events.push(event);
        }
        Ok(())
    }

    /// Turns nanoseconds on the trace's own clock into nanoseconds since the first request.
    #[inline]
    pub(super) fn elapsed(&mut self, clock: u128) -> u64 {
        let start = *self.start_time.get_or_insert(clock);
        u64::try_from(clock.saturating_sub(start)).unwrap_or(u64::MAX)
    }

    pub(super) fn is_timed(&self) -> bool {
        self.start_time.is_some()
    }

    /// The address space that `name` stands for throughout the trace.
    pub(super) fn volume(&mut self, name: &[u8]) -> Result<FileId, Problem> {
        if let Some(&file) = self.volumes.get(name) {
            return Ok(file);
        }
        let file = self.new_file(name)?;
        self.volumes.insert(name.into(), file);
        Ok(file)
    }

    /// The one address space of a format that names none.
    #[inline]
    pub(super) fn only_file(&mut self) -> Result<FileId, Problem> {
        if self.names.is_empty() { self.new_file(b"disk") } else { Ok(FileId(0)) }
    }

    /// A new address space, even if another has had the same name.
    pub(super) fn new_file(&mut self, name: &[u8]) -> Result<FileId, Problem> {
        if self.names.len() == MAX_FILES {
            return Err(format!("the trace is past the limit of {MAX_FILES} files").into());
        }
        self.names.push(String::from_utf8_lossy(name).into_owned());
        Ok(FileId(self.names.len() as u32 - 1))
    }

    pub(super) fn rename(&mut self, file: FileId, name: &[u8]) {
        self.names[file.index()] = String::from_utf8_lossy(name).into_owned();
    }

    pub(super) fn file_names(&self) -> &[String] {
        &self.names
    }

    /// Tells the user of a doubt about the trace, once.
    pub(super) fn warn(&mut self, warning: impl AsRef<str>) {
        let warning = warning.as_ref();
        if !self.warnings.iter().any(|w| w == warning) {
            self.warnings.push(warning.to_owned());
        }
    }

    /// As [`Self::warn`], for what any number of lines could give rise to.
    pub(super) fn warn_of_line(&mut self, warning: String) {
        match self.warnings.len() < MAX_WARNINGS {
            true => self.warn(warning),
            false => self.warn("there are more doubts about single lines than are listed"),
        }
    }

    pub(super) fn skip_line(&mut self, reason: impl FnOnce() -> String) {
        if self.skipped_lines == 0 {
            self.first_skipped = reason();
        }
        self.skipped_lines += 1;
    }

    pub(super) fn skipped_lines(&self) -> u64 {
        self.skipped_lines
    }

    pub(super) fn warnings(&self) -> impl Iterator<Item = String> {
        let first = &self.first_skipped;
        let skipped = match self.skipped_lines {
            0 => None,
            1 => Some(format!("skipped 1 line: {first}")),
            count => Some(format!("skipped {count} lines; the first is {first}")),
        };
        self.warnings.iter().cloned().chain(skipped)
    }
}
