//! The traced processes, and the calls that change which descriptors and directory each has.

use foldhash::HashMap;

use super::arguments::{Arguments, Constant, Fd, number};
use super::calls::Call;
use super::caveats::Caveats;
use super::descriptors::{Caller, Descriptors, Table};
use super::files::Kind;
use super::pool::{Handle, Pool};
use crate::trace::event::FileId;
use crate::trace::problem::Problem;
use crate::trace::sink::Sink;

const CLONE_FS: Constant = Constant("CLONE_FS", 0x200);
const CLONE_FILES: Constant = Constant("CLONE_FILES", 0x400);
const CLOSE_RANGE_UNSHARE: Constant = Constant("CLOSE_RANGE_UNSHARE", 2);
const CLOSE_RANGE_CLOEXEC: Constant = Constant("CLOSE_RANGE_CLOEXEC", 4);
const F_DUPFD: Constant = Constant("F_DUPFD", 0);
const F_DUPFD_CLOEXEC: Constant = Constant("F_DUPFD_CLOEXEC", 0x406);
const F_SETFD: Constant = Constant("F_SETFD", 2);
const F_GETFL: Constant = Constant("F_GETFL", 3);
const F_SETFL: Constant = Constant("F_SETFL", 4);
const FD_CLOEXEC: Constant = Constant("FD_CLOEXEC", 1);
const FIONCLEX: Constant = Constant("FIONCLEX", 0x5450);
const FIOCLEX: Constant = Constant("FIOCLEX", 0x5451);
pub(super) const O_APPEND: Constant = Constant("O_APPEND", 0x400);
/// Its value differs between architectures, so a bare number is taken as this machine's.
pub(super) const O_DIRECT: Constant = Constant("O_DIRECT", libc::O_DIRECT as u64);
pub(super) const O_CLOEXEC: Constant = Constant("O_CLOEXEC", 0x8_0000);

/// A thread.
#[derive(Clone, Copy)]
pub(super) struct Task {
    table: Handle<Table>,
    pub(super) directory: Handle<Vec<u8>>,
    /// Numbered at its first I/O, so that it does not depend on pids.
    context: u32,
    birth: u64,
}

#[derive(Default)]
pub(super) struct System {
    tasks: HashMap<u32, Task>,
    contexts: u32,
    pub(super) directories: Pool<Vec<u8>>,
    pub(super) descriptors: Descriptors,
    pub(super) caveats: Caveats,
    pub(super) last_written: Option<FileId>,
    /// Buffers for paths, kept to save allocations.
    pub(super) scratch: [Vec<u8>; 3],
}

/// One call while it is applied. Its methods are here, in `paths` and in `transfers`.
pub(super) struct Step<'a> {
    pub(super) system: &'a mut System,
    pub(super) sink: &'a mut Sink,
    pub(super) caller: Caller,
    pub(super) task: Task,
    pub(super) clock: Option<u64>,
}

impl System {
    #[inline]
    pub(super) fn knows(&self, pid: u32) -> bool {
        self.tasks.contains_key(&pid)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.tasks.is_empty()
    }

    pub(super) fn youngest(&self) -> Option<u32> {
        self.tasks.iter().max_by_key(|(_, task)| task.birth).map(|(&pid, _)| pid)
    }

    /// Starts a thread whose parent is not in the log.
    pub(super) fn adopt(&mut self, pid: u32) -> Task {
        self.descriptors.has_orphans |= !self.is_empty();
        let (table, directory) =
            (self.descriptors.new_table(), self.directories.insert(Vec::new()));
        self.start(pid, table, directory)
    }

    /// Starts the child that a `clone` with these arguments makes.
    pub(super) fn spawn(&mut self, parent: u32, arguments: &[u8], child: u32) {
        let Task { table, directory, .. } = self.task(parent);
        let flags = Arguments(arguments).field("flags=").unwrap_or(arguments);
        let table = match CLONE_FILES.is_in(flags) {
            true => self.descriptors.share_table(table),
            false => self.descriptors.copy_table(table),
        };
        let directory = match CLONE_FS.is_in(flags) {
            true => self.directories.retain(directory),
            false => self.directories.insert(self.directories[directory].clone()),
        };
        self.start(child, table, directory);
    }

    fn start(&mut self, pid: u32, table: Handle<Table>, directory: Handle<Vec<u8>>) -> Task {
        self.end(pid);
        self.descriptors.births += 1;
        let task = Task { table, directory, context: 0, birth: self.descriptors.births };
        self.tasks.insert(pid, task);
        task
    }

    pub(super) fn end(&mut self, pid: u32) {
        if let Some(task) = self.tasks.remove(&pid) {
            self.descriptors.release_table(task.table);
            self.directories.release(task.directory);
        }
    }

    #[inline]
    fn task(&mut self, pid: u32) -> Task {
        self.tasks.get(&pid).copied().unwrap_or_else(|| self.adopt(pid))
    }

    #[inline]
    pub(super) fn step<'a>(
        &'a mut self,
        pid: u32,
        clock: Option<u64>,
        sink: &'a mut Sink,
    ) -> Step<'a> {
        let task = self.task(pid);
        let caller = Caller { pid, table: task.table, birth: task.birth };
        Step { system: self, sink, caller, task, clock }
    }
}

impl Step<'_> {
    #[inline]
    pub(super) fn context(&mut self) -> u32 {
        if self.task.context == 0 {
            self.system.contexts = self.system.contexts.wrapping_add(1).max(1);
            self.task.context = self.system.contexts;
            self.system.tasks.entry(self.caller.pid).and_modify(|task| *task = self.task);
        }
        self.task.context
    }

    pub(super) fn open_other(&mut self, fd: Fd) {
        let file = self.system.descriptors.files.unnamed(b"", Kind::Other);
        self.system.descriptors.open(self.caller, fd, Some(file), false);
    }

    pub(super) fn open_pair(&mut self, mut arguments: Arguments) {
        let array = (0..4).map(|_| arguments.next()).find(|argument| argument.starts_with(b"["));
        let mut ends = Arguments::inside(array.unwrap_or_default());
        // With `-s 0` the array is `[...]`.
        while let Ok(fd) = ends.fd() {
            self.open_other(fd);
        }
    }

    pub(super) fn close_range(&mut self, mut arguments: Arguments) -> Result<(), Problem> {
        let first = arguments.fd()?.number;
        let last = number(arguments.next(), "a descriptor").unwrap_or(u64::MAX);
        let flags = arguments.next();
        if CLOSE_RANGE_UNSHARE.is_in(flags) {
            self.unshare_table();
        }
        let descriptors = &mut self.system.descriptors;
        for fd in descriptors.select(self.caller, |fd, _| first <= fd && fd as u64 <= last) {
            match CLOSE_RANGE_CLOEXEC.is_in(flags) {
                true => descriptors.set_close_on_exec(self.caller, fd, true),
                false => descriptors.close(self.caller, Fd::bare(fd)),
            }
        }
        Ok(())
    }

    pub(super) fn control(
        &mut self,
        call: Call,
        mut arguments: Arguments,
        value: u64,
    ) -> Result<(), Problem> {
        let (fd, command) = (arguments.fd()?, arguments.next());
        let (descriptors, caller) = (&mut self.system.descriptors, self.caller);
        if call == Call::Ioctl {
            if FIOCLEX.is(command) || FIONCLEX.is(command) {
                descriptors.set_close_on_exec(caller, fd.number, FIOCLEX.is(command));
            }
        } else if F_DUPFD.is(command) || F_DUPFD_CLOEXEC.is(command) {
            descriptors.duplicate(caller, fd, value as i32, F_DUPFD_CLOEXEC.is(command));
        } else if F_SETFD.is(command) {
            descriptors.set_close_on_exec(caller, fd.number, FD_CLOEXEC.is_in(arguments.next()));
        } else if F_SETFL.is(command) {
            let open = descriptors.get(caller, fd);
            let open = &mut descriptors.opens[open];
            [open.appends, open.is_direct] =
                Constant::which_in([O_APPEND, O_DIRECT], arguments.next());
        } else if F_GETFL.is(command) {
            let open = descriptors.get(caller, fd);
            descriptors.opens[open].appends |= value & O_APPEND.1 != 0;
        }
        Ok(())
    }

    pub(super) fn unshare(&mut self, flags: &[u8]) {
        if CLONE_FILES.is_in(flags) {
            self.unshare_table();
        }
        if CLONE_FS.is_in(flags) {
            let (directories, shared) = (&mut self.system.directories, self.task.directory);
            self.task.directory = directories.insert(directories[shared].clone());
            directories.release(shared);
            self.system.tasks.insert(self.caller.pid, self.task);
        }
    }

    fn unshare_table(&mut self) {
        let descriptors = &mut self.system.descriptors;
        self.task.table = descriptors.copy_table(self.caller.table);
        descriptors.release_table(self.caller.table);
        self.caller.table = self.task.table;
        self.system.tasks.insert(self.caller.pid, self.task);
    }

    pub(super) fn exec(&mut self) {
        self.unshare_table();
        for fd in self.system.descriptors.select(self.caller, |_, closes_on_exec| closes_on_exec) {
            self.system.descriptors.close(self.caller, Fd::bare(fd));
        }
    }
}
