//! Descriptor tables, and the open file descriptions that their entries share.
//!
//! A log seldom tells all: descriptors are inherited, calls are filtered out, strace attaches late.
//! So a descriptor that no call explains is inferred at its first use, and where `-y` labels it,
//! the label has the last word.

use foldhash::HashMap;

use super::arguments::{Fd, unescape};
use super::files::{File, Files, Kind};
use super::pool::{Handle, Pool};

/// An open file description.
#[derive(Default)]
pub(super) struct Open {
    /// `None` until the log shows what a descriptor from before its start is.
    pub(super) file: Option<Handle<File>>,
    pub(super) position: u64,
    pub(super) is_position_known: bool,
    pub(super) appends: bool,
    pub(super) syncs: bool,
    pub(super) is_direct: bool,
    /// Its opening is in the log.
    is_explained: bool,
    label: Vec<u8>,
}

#[derive(Clone, Copy)]
struct Entry {
    open: Handle<Open>,
    closes_on_exec: bool,
    opener: u32,
    /// How many threads had been started when it was opened.
    births: u64,
}

/// `None` is a descriptor that has been closed, and so is no longer an inherited one.
#[derive(Clone, Default)]
pub(super) struct Table(HashMap<i32, Option<Entry>>);

/// The thread that makes a call.
#[derive(Clone, Copy)]
pub(super) struct Caller {
    pub(super) pid: u32,
    pub(super) table: Handle<Table>,
    pub(super) birth: u64,
}

#[derive(Default)]
pub(super) struct Descriptors {
    pub(super) files: Files,
    pub(super) opens: Pool<Open>,
    tables: Pool<Table>,
    /// What the first process had when the log began, and all its children share.
    inherited: HashMap<i32, Handle<Open>>,
    /// Some thread's `clone` is not in the log, so it may use the descriptors of any other.
    pub(super) has_orphans: bool,
    pub(super) births: u64,
    last_table_to_open: HashMap<i32, Handle<Table>>,
    /// Calls are ordered by when they began, as in merged logs. An `open` may then come before the
    /// `close` that freed its number.
    pub(super) is_ordered_by_entry: bool,
    /// What such an `open` has pushed out, by the thread that is still to close it.
    displaced: HashMap<(u32, i32), Handle<Open>>,
    has_closes: bool,
    /// A thread has used a bare number that another has, and the log does not show them related.
    has_guessed_sharing: bool,
    path: Vec<u8>,
}

impl Descriptors {
    pub(super) fn new_table(&mut self) -> Handle<Table> {
        self.tables.insert(Table::default())
    }

    pub(super) fn share_table(&mut self, table: Handle<Table>) -> Handle<Table> {
        self.tables.retain(table)
    }

    pub(super) fn copy_table(&mut self, table: Handle<Table>) -> Handle<Table> {
        let copy = self.tables[table].clone();
        for entry in copy.0.values().flatten() {
            self.opens.retain(entry.open);
        }
        self.tables.insert(copy)
    }

    pub(super) fn release_table(&mut self, table: Handle<Table>) {
        let Some(Table(entries)) = self.tables.release(table) else { return };
        // In order, so that files die in the same order on every run.
        let mut entries: Vec<_> = entries.into_iter().collect();
        entries.sort_unstable_by_key(|&(fd, _)| fd);
        for entry in entries.into_iter().filter_map(|(_, entry)| entry) {
            self.release(entry.open);
        }
    }

    fn release(&mut self, open: Handle<Open>) {
        if let Some(Open { file: Some(file), .. }) = self.opens.release(open) {
            self.files.release(file);
        }
    }

    /// Makes `fd` a new description of `file`, whose reference it takes over.
    pub(super) fn open(
        &mut self,
        caller: Caller,
        fd: Fd,
        file: Option<Handle<File>>,
        closes_on_exec: bool,
    ) -> &mut Open {
        if self.is_ordered_by_entry && self.has_closes && self.tables.is_shared(caller.table) {
            self.displace(caller, fd.number);
        }
        let label = fd.label.to_vec();
        let open =
            Open { file, label, is_position_known: true, is_explained: true, ..Open::default() };
        let open = self.opens.insert(open);
        self.install(caller, fd.number, open, closes_on_exec);
        &mut self.opens[open]
    }

    fn displace(&mut self, caller: Caller, fd: i32) {
        self.forget_displaced(caller, fd);
        if let Some(entry) = self.entry(caller.table, fd)
            && entry.opener != caller.pid
            && let Some(older) =
                self.displaced.insert((entry.opener, fd), self.opens.retain(entry.open))
        {
            self.release(older);
        }
    }

    fn forget_displaced(&mut self, caller: Caller, fd: i32) -> bool {
        self.displaced.remove(&(caller.pid, fd)).map(|open| self.release(open)).is_some()
    }

    pub(super) fn duplicate(&mut self, caller: Caller, old: Fd, new: i32, closes_on_exec: bool) {
        let open = self.get(caller, old);
        if old.number != new {
            self.opens.retain(open);
            self.install(caller, new, open, closes_on_exec);
        }
    }

    fn install(&mut self, caller: Caller, fd: i32, open: Handle<Open>, closes_on_exec: bool) {
        let entry = Entry { open, closes_on_exec, opener: caller.pid, births: self.births };
        self.last_table_to_open.insert(fd, caller.table);
        if let Some(Some(replaced)) = self.tables[caller.table].0.insert(fd, Some(entry)) {
            self.release(replaced.open);
        }
    }

    pub(super) fn close(&mut self, caller: Caller, fd: Fd) {
        self.has_closes = true;
        if self.forget_displaced(caller, fd.number) {
            return;
        }
        // What was opened after the caller began is not inherited, so the two share a table.
        let table = match self.latest_opening(fd) {
            Some((table, entry))
                if (entry.births >= caller.birth || self.is_bare(entry.open))
                    && self.fits(entry.open, fd)
                    && self.entry(caller.table, fd.number).is_none() =>
            {
                table
            }
            _ => caller.table,
        };
        // Some programs close every possible number, which must not fill the table.
        let (entries, fd) = (&mut self.tables[table].0, fd.number);
        let is_known = fd < 256 || self.inherited.contains_key(&fd);
        let closed = if is_known { entries.insert(fd, None) } else { entries.remove(&fd) };
        if let Some(Some(entry)) = closed {
            self.release(entry.open);
        }
    }

    /// The open descriptors, in order, that `is_chosen` by number and close-on-exec flag.
    pub(super) fn select(&self, caller: Caller, is_chosen: impl Fn(i32, bool) -> bool) -> Vec<i32> {
        let entries = self.tables[caller.table].0.iter();
        let chosen = entries.filter(|(fd, e)| e.is_some_and(|e| is_chosen(**fd, e.closes_on_exec)));
        let mut numbers: Vec<_> = chosen.map(|(&fd, _)| fd).collect();
        numbers.sort_unstable();
        numbers
    }

    pub(super) fn set_close_on_exec(&mut self, caller: Caller, fd: i32, closes_on_exec: bool) {
        if let Some(Some(entry)) = self.tables[caller.table].0.get_mut(&fd) {
            entry.closes_on_exec = closes_on_exec;
        }
    }

    #[inline]
    fn entry(&self, table: Handle<Table>, fd: i32) -> Option<Entry> {
        *self.tables[table].0.get(&fd)?
    }

    /// The description behind `fd`.
    #[inline]
    pub(super) fn get(&mut self, caller: Caller, fd: Fd) -> Handle<Open> {
        if !self.displaced.is_empty()
            && let Some(&open) = self.displaced.get(&(caller.pid, fd.number))
            && self.fits(open, fd)
        {
            return open;
        }
        match self.entry(caller.table, fd.number) {
            Some(entry) if self.fits(entry.open, fd) => entry.open,
            entry => self.infer(caller, fd, entry.map(|entry| entry.open)),
        }
    }

    #[inline]
    fn fits(&self, open: Handle<Open>, fd: Fd) -> bool {
        fd.label.is_empty() || self.opens[open].label == fd.label
    }

    /// Whether the log has neither its opening nor a label for it.
    fn is_bare(&self, open: Handle<Open>) -> bool {
        !self.opens[open].is_explained && self.opens[open].label.is_empty()
    }

    /// Why the files that are known only by a descriptor's number may have been told apart wrongly.
    pub(super) fn doubts(&self) -> impl Iterator<Item = &'static str> {
        let numbered = &self.files.numbered;
        let doubts = [
            (
                numbered.values().any(|&uses| uses > 1),
                "took each new use of a closed descriptor as another file, though it may be the same",
            ),
            (
                !self.has_closes,
                "took each descriptor as one file throughout, since the log has no close",
            ),
            (
                self.has_guessed_sharing,
                "took a descriptor as the same file in every thread and process",
            ),
        ];
        doubts
            .into_iter()
            .filter(|&(holds, _)| holds && !numbered.is_empty())
            .map(|(_, doubt)| doubt)
    }

    /// The latest opening of `fd` by any thread, if we cannot tell which threads share a table.
    fn latest_opening(&self, fd: Fd) -> Option<(Handle<Table>, Entry)> {
        let table = *self.has_orphans.then(|| self.last_table_to_open.get(&fd.number))??;
        Some((table, self.entry(table, fd.number)?))
    }

    /// Explains a descriptor that is missing from its table, or whose label has changed.
    fn infer(&mut self, caller: Caller, fd: Fd, stale: Option<Handle<Open>>) -> Handle<Open> {
        if let Some((_, entry)) = self.latest_opening(fd)
            && self.fits(entry.open, fd)
        {
            self.has_guessed_sharing |= fd.number > 2 && self.is_bare(entry.open);
            return entry.open;
        }
        if let Some(open) = stale
            && self.relabel(open, fd)
        {
            return open;
        }
        let last_table = self
            .last_table_to_open
            .get(&fd.number)
            .filter(|_| self.has_orphans && fd.label.is_empty());
        let is_closed_elsewhere = last_table
            .is_some_and(|&table| matches!(self.tables[table].0.get(&fd.number), Some(None)));
        let is_inherited =
            !is_closed_elsewhere && !self.tables[caller.table].0.contains_key(&fd.number);
        let inherited = self.inherited.get(&fd.number).copied().filter(|_| is_inherited);
        let open = match inherited {
            Some(open) if self.fits(open, fd) || self.relabel(open, fd) => self.opens.retain(open),
            _ => self.opens.insert(Open::default()),
        };
        if !self.fits(open, fd) {
            self.relabel(open, fd);
        }
        if is_inherited && inherited.is_none() {
            self.inherited.insert(fd.number, self.opens.retain(open));
        }
        self.install(caller, fd.number, open, false);
        open
    }

    /// Gives a description a new label, unless that shows it to be another one.
    fn relabel(&mut self, open: Handle<Open>, fd: Fd) -> bool {
        let Open { file, is_explained, ref label, .. } = self.opens[open];
        let is_first_label = label.is_empty();
        match (file, label_path(fd.label, &mut self.path)) {
            (None, _) => self.opens[open].file = Some(self.labelled_file(fd)),
            (Some(file), None) if is_first_label && self.files.pool[file].kind == Kind::Other => {}
            (Some(_), None) => return false,
            (Some(file), Some(_)) => match self.files.find(&self.path) {
                Some(named) if named == file => {}
                _ if self.files.pool[file].kind == Kind::Other => return false,
                _ if fd.is_deleted && (is_explained || self.files.pool[file].path == self.path) => {
                }
                // Had it been closed, the log would say so. So it was renamed unseen.
                None if is_explained && self.has_closes => {
                    let old = self.files.pool[file].path.clone();
                    self.files.rename(&old, &self.path, false);
                }
                _ => return false,
            },
        }
        self.opens[open].label = fd.label.to_vec();
        true
    }

    /// A new reference to the file that the label of `fd` names.
    pub(super) fn labelled_file(&mut self, fd: Fd) -> Handle<File> {
        let Some(device) = label_path(fd.label, &mut self.path) else {
            return self.files.unnamed(b"", Kind::Other);
        };
        if fd.is_deleted {
            self.path.extend_from_slice(b" (deleted)");
        }
        let file = self.files.open(&self.path);
        if let Some(kind) = device {
            self.files.pool[file].kind = kind;
        }
        file
    }

    /// The file behind a description and its kind, if it has shown itself.
    #[inline]
    pub(super) fn file(&self, open: Handle<Open>) -> Option<(Handle<File>, Kind)> {
        self.opens[open].file.map(|file| (file, self.files.pool[file].kind))
    }

    /// Takes note of what a call has shown an unexplained descriptor to be.
    pub(super) fn reveal(&mut self, open: Handle<Open>, fd: i32, kind: Kind) {
        if self.opens[open].file.is_none() {
            self.opens[open].file = Some(match kind {
                Kind::Disk => self.files.open_by_number(fd),
                _ => self.files.unnamed(b"", kind),
            });
        }
    }
}

/// Sets `path` to the path in a label, if it holds one. Of a device, `-yy` also tells the kind.
pub(super) fn label_path(label: &[u8], path: &mut Vec<u8>) -> Option<Option<Kind>> {
    let device = label.ends_with(b">").then(|| memchr::memrchr(b'<', label)).flatten();
    let (name, kind) = match device.map(|at| label.split_at(at)) {
        Some((name, kind)) if kind.starts_with(b"<char ") => (name, Some(Kind::Other)),
        Some((name, kind)) if kind.starts_with(b"<block ") => (name, Some(Kind::Disk)),
        _ => (label, None),
    };
    path.clear();
    unescape(name, path);
    path.starts_with(b"/").then_some(kind)
}
