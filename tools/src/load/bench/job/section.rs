//! Jobs as they were written, before their values are read.

use std::sync::Arc;

/// Counting each copy that `numjobs` makes.
pub(crate) const MAX_JOBS: usize = 1024;

/// The place of an option that was typed.
pub(super) const COMMAND_LINE: &str = "the command line";

/// One option, as written.
#[derive(Debug)]
pub(crate) struct Entry {
    pub(crate) name: &'static str,
    pub(crate) value: String,
    /// Where it was written, for messages.
    pub(super) place: String,
}

/// A job as written, with the global options that it inherits.
#[derive(Clone, Debug, Default)]
pub(crate) struct Section {
    pub(crate) name: String,
    pub(crate) entries: Vec<Arc<Entry>>,
}

impl Section {
    /// Gives an option its value. The last one set is applied last.
    pub(crate) fn set(&mut self, entry: impl Into<Arc<Entry>>) {
        let entry = entry.into();
        self.entries.retain(|earlier| earlier.name != entry.name);
        self.entries.push(entry);
    }

    /// Sets an option, and takes out those that would go before it.
    pub(crate) fn overrule(&mut self, entry: &Arc<Entry>) {
        let rivals: &[&str] = match entry.name {
            "bs" => &["bsrange", "bssplit"],
            "size" => &["filesize", "fill_device"],
            _ => &[],
        };
        self.entries.retain(|earlier| !rivals.contains(&earlier.name));
        self.set(entry.clone());
    }
}
