//! Traces: every format read as one stream of [`Event`]s, and those as [`Reference`]s to blocks.
//!
//! ```text
//! Location -> input (decompressed, UTF-8) -> formats (detected) -> Trace -> Blocks
//! ```
//!
//! Everything streams: memory follows the number of distinct files and blocks, never the length of
//! the trace. No path that a trace names is ever opened.

mod blocks;
mod event;
mod extents;
mod fields;
mod footprint;
mod formats;
pub(crate) mod generate;
mod generated;
mod input;
mod lines;
mod location;
mod options;
pub(crate) mod record;
mod sink;
pub(crate) mod summary;
pub(crate) mod write;

use anyhow::{Context, Result};
use indicatif::ProgressBar;

pub(crate) use self::blocks::{Action, Blocks, Expander, Reference};
pub use self::event::{Event, FileId, Op};
pub(crate) use self::footprint::Footprint;
pub use self::formats::Format;
pub(crate) use self::formats::RECORDED_CALLS;
use self::formats::Reader;
pub(crate) use self::input::Progress;
pub use self::location::Location;
pub use self::options::TraceOptions;
use self::sink::Sink;

/// An open trace, read once from start to end.
pub struct Trace {
    label: String,
    format: Format,
    reader: Box<dyn Reader>,
    sink: Sink,
    progress: Progress,
    bar: Option<ProgressBar>,
    has_ended: bool,
}

impl Trace {
    /// Opens a trace and, unless the options name its format, detects that from its content.
    pub fn open(location: &Location, options: &TraceOptions) -> Result<Self> {
        let (label, progress) = (location.to_string(), Progress::default());
        let (format, reader) = match location.workload() {
            Some(workload) => (Format::Generated, generated::Generated::boxed(workload, &progress)),
            None => formats::open(location, options, &progress).with_context(|| label.clone())?,
        };
        let sink = Sink::default();
        Ok(Self { label, format, reader, sink, progress, bar: None, has_ended: false })
    }

    /// The next events in order, or `None` at the end. A batch is never empty.
    pub fn next_batch(&mut self) -> Result<Option<&[Event]>> {
        self.sink.events.clear();
        while self.sink.events.is_empty() && !self.has_ended {
            let has_more = self.reader.fill(&mut self.sink).with_context(|| self.label.clone())?;
            self.has_ended = !has_more;
        }
        Ok(Some(&self.sink.events[..]).filter(|events| !events.is_empty()))
    }

    /// Calls `visit` with each remaining event, and with the trace for what is known so far.
    fn for_each(&mut self, mut visit: impl FnMut(&Event, &Self) -> Result<()>) -> Result<()> {
        while self.next_batch()?.is_some() {
            self.sink.events.iter().try_for_each(|event| visit(event, self))?;
            self.bar.iter().for_each(|bar| bar.set_position(self.progress.bytes_read()));
        }
        self.bar = None;
        Ok(())
    }

    /// Moves `bar` with the stored bytes that a summary or a conversion has read.
    pub(crate) fn show_progress(&mut self, bar: ProgressBar) {
        self.bar = Some(bar);
    }

    pub fn format(&self) -> Format {
        self.format
    }

    /// The names of the files or volumes met so far, indexed by [`FileId`].
    pub fn file_names(&self) -> &[String] {
        self.sink.file_names()
    }

    /// Whether the events read so far carry times.
    pub(crate) fn is_timed(&self) -> bool {
        self.sink.is_timed()
    }

    /// How many lines `--lenient` has skipped so far.
    pub fn skipped_lines(&self) -> u64 {
        self.sink.skipped_lines()
    }

    /// What the user should know of how the trace was read, skipped lines included. Each starts
    /// with the trace's path. The list is complete once the trace has ended.
    pub(crate) fn warnings(&self) -> Vec<String> {
        self.sink.warnings().map(|warning| format!("{}: {warning}", self.label)).collect()
    }

    /// Prints [`Self::warnings`] on standard error.
    pub(crate) fn print_warnings(&self) {
        for warning in self.warnings() {
            crate::support::message::note(format_args!("warning: {warning}"));
        }
    }

    /// A live count of the stored bytes read, which ends at [`Location::stored_bytes`].
    pub(crate) fn progress(&self) -> Progress {
        self.progress.clone()
    }

    /// The trace as references to blocks of `block_size` bytes, a power of two from 512 up.
    pub(crate) fn into_blocks(self, block_size: usize) -> Blocks {
        Blocks::new(self, block_size)
    }
}
