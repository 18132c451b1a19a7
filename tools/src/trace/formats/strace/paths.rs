//! The calls that name files.

use std::mem;

use super::arguments::{
    AT_FDCWD, Arguments, Constant, Fd, leading_number, number, string, unescape,
};
use super::descriptors::label_path;
use super::files::{File, Kind};
use super::pool::Handle;
use super::system::{O_APPEND, O_CLOEXEC, O_DIRECT, Step};
use crate::trace::fields::leading_digits;
use crate::trace::problem::Problem;

const O_EXCL: Constant = Constant("O_EXCL", 0x80);
const O_CREAT: Constant = Constant("O_CREAT", 0x40);
const O_TRUNC: Constant = Constant("O_TRUNC", 0x200);
const O_DSYNC: Constant = Constant("O_DSYNC", 0x1000);
const O_SYNC: Constant = Constant("O_SYNC", 0x10_0000);
const O_TMPFILE: Constant = Constant("O_TMPFILE", 0x40_0000);
const RENAME_EXCHANGE: Constant = Constant("RENAME_EXCHANGE", 2);

/// Linux refuses a longer path in a call, though a process may descend further step by step.
const MAX_PATH: usize = 1 << 16;

/// A path as a call gives it.
#[derive(Clone, Copy)]
struct Named<'a> {
    directory: Fd<'a>,
    /// Still escaped. `None` if strace could not read it.
    name: Option<&'a [u8]>,
}

impl<'a> Named<'a> {
    fn take(at: bool, arguments: &mut Arguments<'a>) -> Result<Self, Problem> {
        let directory = if at { arguments.fd()? } else { Fd::bare(AT_FDCWD) };
        let argument = arguments.next();
        let name = string(argument);
        if name.is_none() && !argument.starts_with(b"0") && !argument.starts_with(b"NULL") {
            return Err(Problem::expected("a path in quotes", argument));
        }
        if argument.len() > MAX_PATH {
            return Err(format!("a path is past the limit of {MAX_PATH} bytes").into());
        }
        Ok(Self { directory, name })
    }
}

impl Step<'_> {
    /// Calls `then` with the path that `named` stands for.
    fn with_path<T>(&mut self, named: Named, then: impl FnOnce(&mut Self, &mut Vec<u8>) -> T) -> T {
        let [mut name, mut directory, mut path] = mem::take(&mut self.system.scratch);
        name.clear();
        unescape(named.name.unwrap_or_default(), &mut name);
        if !name.starts_with(b"/") {
            self.directory_path(named.directory, &mut directory);
        }
        self.system.descriptors.files.resolve(&directory, &name, &mut path);
        let result = then(self, &mut path);
        self.system.scratch = [name, directory, path];
        result
    }

    /// As [`Self::with_path`], through directories that are known to be symbolic links.
    fn with_real_path<T>(&mut self, named: Named, then: impl FnOnce(&mut Self, &[u8]) -> T) -> T {
        self.with_path(named, |step, path| {
            step.system.descriptors.files.follow_link(path);
            then(step, path)
        })
    }

    fn directory_path(&mut self, fd: Fd, out: &mut Vec<u8>) {
        let is_labelled = label_path(fd.label, out).is_some();
        if fd.number == AT_FDCWD && is_labelled {
            self.learn_directory(out);
        } else if fd.number == AT_FDCWD {
            out.clone_from(&self.system.directories[self.task.directory]);
        } else if !is_labelled {
            let descriptors = &mut self.system.descriptors;
            let open = descriptors.get(self.caller, fd);
            descriptors.reveal(open, fd.number, Kind::Disk);
            if let Some((file, _)) = descriptors.file(open) {
                out.clone_from(&descriptors.files.pool[file].path);
            }
        }
    }

    fn learn_directory(&mut self, absolute: &[u8]) {
        let known = &mut self.system.directories[self.task.directory];
        if known != absolute {
            self.system.descriptors.files.learn_directory(known, absolute);
            *known = absolute.to_vec();
        }
    }

    /// The file that `path` reaches through a descriptor, as `/dev/stdin` does.
    fn reopened(&mut self, path: &[u8]) -> Option<Handle<File>> {
        let fd = match path {
            b"/dev/stdin" => 0,
            b"/dev/stdout" => 1,
            b"/dev/stderr" => 2,
            _ => {
                let fd = path.strip_prefix(b"/dev/fd/").or(path.strip_prefix(b"/proc/self/fd/"))?;
                leading_digits(fd).filter(|(_, rest)| rest.is_empty())?.0
            }
        };
        let open = self.system.descriptors.get(self.caller, Fd::bare(fd as i32));
        self.system.descriptors.opens[open].file
    }

    pub(super) fn open(
        &mut self,
        at: bool,
        mut arguments: Arguments,
        implied_flags: Option<&[u8]>,
        fd: Fd,
    ) -> Result<(), Problem> {
        let named = Named::take(at, &mut arguments)?;
        let flags = implied_flags.unwrap_or(arguments.0);
        let flags = flags.strip_prefix(b"{flags=").unwrap_or(flags);
        let known = [O_TMPFILE, O_EXCL, O_CREAT, O_TRUNC, O_CLOEXEC, O_APPEND, O_SYNC, O_DSYNC];
        let [is_unnamed, excl, creat, trunc, cloexec, append, sync, dsync] =
            Constant::which_in(known, flags);
        let is_new = is_unnamed || (excl && creat);
        let file = self.with_path(named, |step, path| {
            if is_unnamed {
                path.extend_from_slice(b"/(unnamed)");
                return Some(step.system.descriptors.files.unnamed(path, Kind::Disk));
            }
            if is_new {
                step.system.descriptors.files.follow_link(path);
                step.system.descriptors.files.unlink(path);
            }
            step.opened_file(named.name.map(|_| &path[..]), fd)
        });
        self.discard_deleted()?;
        if let Some(file) = file.filter(|_| is_new || trunc) {
            self.truncate(file, 0)?;
        }
        let open = self.system.descriptors.open(self.caller, fd, file, cloexec);
        (open.appends, open.syncs, open.is_direct) = (append, sync || dsync, O_DIRECT.is_in(flags));
        Ok(())
    }

    /// A new reference to the file that opening `path` as `fd` gave.
    fn opened_file(&mut self, path: Option<&[u8]>, fd: Fd) -> Option<Handle<File>> {
        if let Some(file) = path.and_then(|path| self.reopened(path)) {
            return Some(self.system.descriptors.files.pool.retain(file));
        }
        let descriptors = &mut self.system.descriptors;
        if fd.label.is_empty() {
            return path.map(|path| descriptors.files.open(path));
        }
        let file = descriptors.labelled_file(fd);
        let real = mem::take(&mut descriptors.files.pool[file].path);
        descriptors.files.learn_link(path.unwrap_or(&real), &real);
        descriptors.files.pool[file].path = real;
        Some(file)
    }

    pub(super) fn open_handle(&mut self, mut arguments: Arguments, fd: Fd) {
        let file = self.opened_file(None, fd);
        self.system.descriptors.open(self.caller, fd, file, O_CLOEXEC.is_in(arguments.last()));
    }

    pub(super) fn truncate_path(&mut self, mut arguments: Arguments) -> Result<(), Problem> {
        let named = Named::take(false, &mut arguments)?;
        let size = number(arguments.next(), "a length")?;
        let file =
            self.with_real_path(named, |step, path| step.system.descriptors.files.open(path));
        let truncated = self.truncate(file, size);
        self.system.descriptors.files.release(file);
        truncated
    }

    /// Learns from `stat` or `mknod`: a size is where appends go, and a named pipe is no file.
    pub(super) fn stat(&mut self, at: bool, mut arguments: Arguments) -> Result<(), Problem> {
        let named = Named::take(at, &mut arguments)?;
        if named.name.is_none_or(<[u8]>::is_empty) {
            self.stat_fd(named.directory, arguments);
        } else if let Some(status) = Status::parse(arguments) {
            self.with_real_path(named, |step, path| {
                let files = &mut step.system.descriptors.files;
                let file = files.open(path);
                status.apply_to(&mut files.pool[file]);
                files.release(file);
            });
        }
        Ok(())
    }

    pub(super) fn stat_fd(&mut self, fd: Fd, arguments: Arguments) {
        let Some(status) = Status::parse(arguments) else { return };
        let descriptors = &mut self.system.descriptors;
        let open = descriptors.get(self.caller, fd);
        descriptors.reveal(open, fd.number, status.kind);
        if let Some((file, _)) = descriptors.file(open) {
            status.apply_to(&mut descriptors.files.pool[file]);
        }
    }

    pub(super) fn unlink(&mut self, at: bool, mut arguments: Arguments) -> Result<(), Problem> {
        let named = Named::take(at, &mut arguments)?;
        self.with_real_path(named, |step, path| step.system.descriptors.files.unlink(path));
        Ok(())
    }

    pub(super) fn rename(&mut self, at: bool, mut arguments: Arguments) -> Result<(), Problem> {
        let (from, to) = (Named::take(at, &mut arguments)?, Named::take(at, &mut arguments)?);
        let is_exchange = RENAME_EXCHANGE.is_in(arguments.next());
        let from = self.with_real_path(from, |_, path| path.to_vec());
        self.with_real_path(to, |step, to| {
            step.system.descriptors.files.rename(&from, to, is_exchange);
        });
        Ok(())
    }

    pub(super) fn link(&mut self, at: bool, mut arguments: Arguments) -> Result<(), Problem> {
        let (from, to) = (Named::take(at, &mut arguments)?, Named::take(at, &mut arguments)?);
        let file = self.with_real_path(from, |step, path| {
            let file = if from.name == Some(b"") {
                let open = step.system.descriptors.get(step.caller, from.directory);
                step.system.descriptors.opens[open].file
            } else {
                step.reopened(path)
            };
            let files = &mut step.system.descriptors.files;
            file.map(|file| files.pool.retain(file)).unwrap_or_else(|| files.open(path))
        });
        self.with_real_path(to, |step, path| step.system.descriptors.files.link(file, path));
        self.system.descriptors.files.release(file);
        Ok(())
    }

    pub(super) fn change_directory(&mut self, mut arguments: Arguments) -> Result<(), Problem> {
        let path = self.with_path(Named::take(false, &mut arguments)?, |_, path| path.clone());
        if path.len() > MAX_PATH {
            return Err(format!("a path is past the limit of {MAX_PATH} bytes").into());
        }
        self.system.directories[self.task.directory] = path;
        Ok(())
    }

    pub(super) fn enter_directory(&mut self, fd: Fd) {
        let mut path = Vec::new();
        self.directory_path(fd, &mut path);
        self.system.directories[self.task.directory] = path;
    }

    pub(super) fn get_directory(&mut self, mut arguments: Arguments) {
        let (argument, mut path) = (arguments.next(), Vec::new());
        unescape(string(argument).unwrap_or_default(), &mut path);
        if path.starts_with(b"/") && !argument.ends_with(b"...") {
            self.learn_directory(&path);
        }
    }
}

/// What `stat` says of anything but a directory or a symbolic link.
#[derive(Clone, Copy)]
struct Status {
    /// `None` of a regular file, which may yet be one of `/proc`.
    special: Option<Kind>,
    kind: Kind,
    size: Option<u64>,
}

impl Status {
    fn parse(arguments: Arguments) -> Option<Self> {
        let mode = arguments.field("_mode=").unwrap_or(arguments.0);
        let format = match leading_number(mode) {
            Some((bits, _)) => bits >> 12,
            None => match mode.get(..7)? {
                b"S_IFREG" => 0o10,
                b"S_IFBLK" => 0o06,
                b"S_IFIFO" | b"S_IFCHR" | b"S_IFSOC" => 0o01,
                _ => return None,
            },
        };
        let special = match format {
            0o10 => None,
            0o06 => Some(Kind::Disk),
            0o01 | 0o02 | 0o14 => Some(Kind::Other),
            _ => return None,
        };
        let size = Arguments(mode).field("_size=").and_then(leading_digits).map(|(size, _)| size);
        Some(Self { special, kind: special.unwrap_or(Kind::Disk), size })
    }

    fn apply_to(self, file: &mut File) {
        file.kind = self.special.unwrap_or(file.kind);
        // Once we count the writes, a size may be older or newer than our count, by writes in flight.
        if let Some(size) = self.size.filter(|_| !(file.is_size_known && file.is_written)) {
            (file.size, file.is_size_known) = (size, true);
        }
    }
}
