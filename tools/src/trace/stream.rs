//! A trace as one stream of events, whatever its format.

use anyhow::{Context, Result};
use indicatif::ProgressBar;

use super::event::Event;
use super::format::Format;
use super::input::Progress;
use super::layer::Layer;
use super::location::Location;
use super::options::TraceOptions;
use super::sink::{Reader, Sink};

/// An open trace, read once from start to end.
pub struct Trace {
    pub(super) label: String,
    format: Format,
    reader: Box<dyn Reader>,
    pub(super) sink: Sink,
    progress: Progress,
    bar: Option<ProgressBar>,
    has_ended: bool,
}

impl Trace {
    /// Opens a trace and, unless the options name its format, detects that from its content.
    pub fn open(location: &Location, options: &TraceOptions) -> Result<Self> {
        let (label, progress, mut sink) =
            (location.to_string(), Progress::hidden(), Sink::default());
        let opened = location.open(options, &progress, &mut sink);
        let (format, reader) = opened.with_context(|| label.clone())?;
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
    pub(super) fn for_each(
        &mut self,
        mut visit: impl FnMut(&Event, &Self) -> Result<()>,
    ) -> Result<()> {
        while self.next_batch()?.is_some() {
            self.sink.events.iter().try_for_each(|event| visit(event, self))?;
            self.bar.iter().for_each(|bar| bar.set_position(self.progress.position()));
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

    /// Where the trace was taken. It is known once the trace has ended.
    pub(crate) fn layer(&self) -> Layer {
        match self.sink.layer.or(self.format.is_of_disks().then_some(Layer::Disk)) {
            Some(Layer::Disk) if self.file_names().len() > 1 => Layer::Disks,
            layer => layer.unwrap_or(Layer::Unknown),
        }
    }

    /// What the trace lacks, and what was guessed or skipped in reading it. The list is complete
    /// once the trace has ended.
    pub(crate) fn doubts(&self) -> Vec<String> {
        self.sink.warnings().collect()
    }

    /// The doubts, each after the trace's path.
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
}
