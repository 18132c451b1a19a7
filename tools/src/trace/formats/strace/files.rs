//! The file system as far as the log reveals it. A file lives while a name or a descriptor refers
//! to it, as an inode does.
//!
//! Paths are absolute, or relative to the first process's directory while that is unknown.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::pool::{Handle, Pool};
use crate::trace::event::FileId;
use crate::trace::problem::Problem;
use crate::trace::sink::Sink;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Kind {
    #[default]
    Disk,
    /// A pipe, socket, terminal or the like.
    Other,
}

#[derive(Default)]
pub(super) struct File {
    pub(super) path: Vec<u8>,
    pub(super) kind: Kind,
    /// At least this; exactly this if `is_size_known`.
    pub(super) size: u64,
    pub(super) is_size_known: bool,
    pub(super) is_written: bool,
    /// Where the data that has been read or written ends.
    pub(super) touched: u64,
    /// Given at the first I/O, so that it does not depend on which other calls were traced.
    pub(super) id: Option<FileId>,
    first_path: Vec<u8>,
    is_renamed: bool,
}

#[derive(Default)]
pub(super) struct Files {
    pub(super) pool: Pool<File>,
    by_path: BTreeMap<Vec<u8>, Handle<File>>,
    /// How many files have been known only by each descriptor's number.
    pub(super) numbered: HashMap<i32, u64>,
    /// The first process's directory.
    base: Option<Vec<u8>>,
    /// Directories that `-y` has shown to be symbolic links, and where they lead.
    links: HashMap<Vec<u8>, Vec<u8>>,
    /// The ids of dead files by their first path. A journal that is made anew for each transaction
    /// keeps one id, and so takes no more memory the longer the log is.
    retired: HashMap<Vec<u8>, Vec<FileId>>,
    /// Files that have died since this was last emptied, and where their data ended.
    pub(super) dead: Vec<(FileId, u64)>,
}

impl Files {
    /// A new reference to the file at `path`.
    pub(super) fn open(&mut self, path: &[u8]) -> Handle<File> {
        if !is_on_disk(path) {
            return self.unnamed(path, Kind::Other);
        }
        let file = self.find(path).unwrap_or_else(|| {
            let file = self.unnamed(path, Kind::Disk);
            self.by_path.insert(path.to_vec(), file);
            file
        });
        self.pool.retain(file)
    }

    /// A new file for a descriptor of which only the number is known. It never dies, since to close
    /// a file is not to delete it.
    pub(super) fn open_by_number(&mut self, fd: i32) -> Handle<File> {
        let name = match self.numbered.entry(fd).and_modify(|uses| *uses += 1).or_insert(1) {
            1 => format!("descriptor {fd}"),
            uses => format!("descriptor {fd} (use {uses})"),
        };
        let file = self.unnamed(name.as_bytes(), Kind::Disk);
        self.pool.retain(file)
    }

    /// A file that no path leads to.
    pub(super) fn unnamed(&mut self, path: &[u8], kind: Kind) -> Handle<File> {
        self.pool.insert(File { path: path.to_vec(), kind, ..File::default() })
    }

    pub(super) fn find(&self, path: &[u8]) -> Option<Handle<File>> {
        self.by_path.get(path).copied()
    }

    pub(super) fn release(&mut self, file: Handle<File>) {
        if let Some(File { id: Some(id), first_path, touched, .. }) = self.pool.release(file) {
            self.dead.push((id, touched));
            self.retired.entry(first_path).or_default().push(id);
        }
    }

    #[inline]
    pub(super) fn id(&mut self, file: Handle<File>, sink: &mut Sink) -> Result<FileId, Problem> {
        let file = &mut self.pool[file];
        if let Some(id) = file.id {
            return Ok(id);
        }
        let id = match self.retired.get_mut(&file.path).and_then(Vec::pop) {
            Some(id) => id,
            None => sink.new_file(&file.path)?,
        };
        (file.id, file.first_path) = (Some(id), file.path.clone());
        Ok(id)
    }

    /// Gives the sink the last names of files that were renamed.
    pub(super) fn report_names(&self, sink: &mut Sink) {
        for file in self.by_path.values().map(|&file| &self.pool[file]) {
            if let (Some(id), true) = (file.id, file.is_renamed) {
                sink.rename(id, &file.path);
            }
        }
    }

    pub(super) fn link(&mut self, file: Handle<File>, path: &[u8]) {
        self.pool.retain(file);
        self.name(file, path.to_vec());
    }

    /// Turns a reference to `file` into the name `path`.
    fn name(&mut self, file: Handle<File>, path: Vec<u8>) {
        self.pool[file].path.clone_from(&path);
        self.pool[file].is_renamed = true;
        if let Some(replaced) = self.by_path.insert(path, file) {
            self.release(replaced);
        }
    }

    pub(super) fn unlink(&mut self, path: &[u8]) {
        if let Some(file) = self.by_path.remove(path) {
            self.release(file);
        }
    }

    pub(super) fn rename(&mut self, from: &[u8], to: &[u8], is_exchange: bool) {
        if from == to {
            return;
        }
        let moved = self.take_tree(from);
        if is_exchange {
            let displaced = self.take_tree(to);
            self.put_tree(displaced, from);
        }
        self.unlink(to);
        self.put_tree(moved, to);
    }

    /// Removes `top` and all below it, and returns each file with the rest of its path.
    fn take_tree(&mut self, top: &[u8]) -> Vec<(Vec<u8>, Handle<File>)> {
        // `0` is the character after `/`.
        let below = [top, b"/"].concat()..[top, b"0"].concat();
        let below = self.by_path.extract_if(below, |_, _| true);
        let mut tree: Vec<_> = below.map(|(path, file)| (path[top.len()..].into(), file)).collect();
        tree.extend(self.by_path.remove(top).map(|file| (Vec::new(), file)));
        tree
    }

    fn put_tree(&mut self, tree: Vec<(Vec<u8>, Handle<File>)>, top: &[u8]) {
        for (rest, file) in tree {
            self.name(file, [top, &rest].concat());
        }
    }

    /// Sets `out` to the path that `name` has when seen from `directory`.
    pub(super) fn resolve(&self, directory: &[u8], name: &[u8], out: &mut Vec<u8>) {
        out.clear();
        if !name.starts_with(b"/") {
            if let (Some(base), false) = (&self.base, directory.starts_with(b"/")) {
                out.extend_from_slice(base);
            }
            walk(out, directory);
        }
        walk(out, name);
    }

    /// Takes note that opening `asked` gave the file at `real`.
    pub(super) fn learn_link(&mut self, asked: &[u8], real: &[u8]) {
        let ((asked_directory, asked_name), (real_directory, real_name)) =
            (split_last(asked), split_last(real));
        if asked_name == real_name
            && asked_directory != real_directory
            && is_on_disk(asked)
            && self.links.get(asked_directory).is_none_or(|known| known != real_directory)
        {
            self.links.insert(asked_directory.to_vec(), real_directory.to_vec());
        }
    }

    /// Rewrites a path whose directory is known to be a symbolic link.
    pub(super) fn follow_link(&self, path: &mut Vec<u8>) {
        let (directory, name) = split_last(path);
        if let Some(real) = self.links.get(directory)
            && self.find(path).is_none()
        {
            *path = [real, name].concat();
        }
    }

    /// Takes note that the directory known as `relative` is `absolute`.
    pub(super) fn learn_directory(&mut self, relative: &[u8], absolute: &[u8]) {
        if self.base.is_some() || relative.starts_with(b"/") {
            return;
        }
        let Some(base) = absolute.strip_suffix(relative) else { return };
        if !relative.is_empty() && !base.ends_with(b"/") {
            return;
        }
        let mut path = Vec::new();
        walk(&mut path, base);
        self.base = Some(path.clone());
        let named: Vec<_> =
            self.by_path.extract_if(.., |path, _| !path.starts_with(b"/")).collect();
        for (name, file) in named {
            self.resolve(b"", &name, &mut path);
            self.name(file, path.clone());
        }
        for (name, ids) in std::mem::take(&mut self.retired) {
            self.resolve(b"", &name, &mut path);
            self.retired.entry(path.clone()).or_default().extend(ids);
        }
    }
}

/// Splits a path after its last slash.
fn split_last(path: &[u8]) -> (&[u8], &[u8]) {
    path.split_at(memchr::memrchr(b'/', path).map_or(0, |slash| slash + 1))
}

/// Follows `steps` from `path` by their names alone.
fn walk(path: &mut Vec<u8>, steps: &[u8]) {
    if steps.starts_with(b"/") {
        path.clear();
        path.push(b'/');
    }
    for step in steps.split(|&byte| byte == b'/') {
        let (directory, last) = if step == b".." { split_last(path) } else { Default::default() };
        match step {
            b"" | b"." => {}
            b".." if path == b"/" => {}
            b".." if !path.is_empty() && last != b".." => {
                path.truncate(directory.len() - usize::from(directory.len() > 1));
            }
            _ => {
                if path.last().is_some_and(|&byte| byte != b'/') {
                    path.push(b'/');
                }
                path.extend_from_slice(step);
            }
        }
    }
}

fn is_on_disk(path: &[u8]) -> bool {
    const DISKS: [&str; 18] = [
        "sd", "hd", "vd", "xvd", "nvme", "mmcblk", "loop", "nbd", "rbd", "md", "dm-", "mapper/",
        "disk/", "zd", "zvol/", "pmem", "ublkb", "shm/",
    ];
    match path.strip_prefix(b"/dev/") {
        Some(b"loop-control" | b"mapper/control") => false,
        Some(device) => DISKS.iter().any(|disk| device.starts_with(disk.as_bytes())),
        None => !["/proc/", "/sys/", "/memfd:"].iter().any(|top| path.starts_with(top.as_bytes())),
    }
}
