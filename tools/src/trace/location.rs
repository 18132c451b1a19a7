//! Where a trace is: a file, standard input, or the files that one `strace -ff` wrote.

use std::fmt;
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use crate::trace::generate::Workload;

#[derive(Clone, Debug)]
pub struct Location {
    path: PathBuf,
    kind: Kind,
}

#[derive(Clone, Debug)]
enum Kind {
    File,
    Stdin,
    /// One log for each process, in order of pid.
    Set(Vec<Member>),
    Generated(Box<Workload>),
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Member {
    pub(super) pid: u32,
    pub(super) path: PathBuf,
}

impl Location {
    /// The trace that the user means by `path`: `-` is standard input, and the name given to
    /// `strace -ff -o`, or the folder with its logs, is all of those logs.
    pub fn new(path: &Path) -> Result<Self> {
        let kind = if path == Path::new("-") {
            Kind::Stdin
        } else if let Some(workload) = Workload::named_by(path)? {
            Kind::Generated(Box::new(workload))
        } else {
            match fs::metadata(path) {
                Ok(metadata) if metadata.is_dir() => Kind::Set(set_in_folder(path)?),
                Ok(_) => Kind::File,
                Err(error) => match set_with_prefix(path) {
                    members if !members.is_empty() => Kind::Set(members),
                    _ => bail!("cannot open {}: {error}", path.display()),
                },
            }
        };
        Ok(Self { path: path.to_owned(), kind })
    }

    /// The traces that `paths` name, in order. Logs of one `strace -ff`, as the shell lists them
    /// for `log.*`, are one trace.
    pub(crate) fn all(paths: &[PathBuf]) -> Result<Vec<Self>> {
        let mut locations: Vec<Self> = Vec::new();
        for path in paths {
            let mut location = Self::new(path)?;
            if let Some((prefix, member)) = split_pid(path)
                && super::formats::is_log_of_one_process(&location)
            {
                let is_its_set = |other: &&mut Self| other.path == prefix && other.is_set();
                if let Some(Self { kind: Kind::Set(members), .. }) =
                    locations.iter_mut().find(is_its_set)
                {
                    if let Err(place) = members.binary_search(&member) {
                        members.insert(place, member);
                    }
                    continue;
                }
                location = Self { path: prefix, kind: Kind::Set(vec![member]) };
            }
            locations.push(location);
        }
        Ok(locations.into_iter().flat_map(Self::without_false_set).collect())
    }

    /// `run.1` and `run.2` are numbered runs, since strace's child never has the pid 1.
    fn without_false_set(self) -> Vec<Self> {
        match self.members() {
            Some(members @ ([_] | [Member { pid: 0 | 1, .. }, ..])) => {
                members.iter().map(|member| Self::file(&member.path)).collect()
            }
            _ => vec![self],
        }
    }

    pub(super) fn file(path: &Path) -> Self {
        Self { path: path.to_owned(), kind: Kind::File }
    }

    /// The file's name up to its first dot, `stdin`, or the generators as typed.
    pub(crate) fn name(&self) -> String {
        if self.path == Path::new("-") {
            return "stdin".to_owned();
        }
        if self.workload().is_some() {
            return self.path.to_string_lossy().into_owned();
        }
        let name = self.path.file_name().unwrap_or(self.path.as_os_str()).to_string_lossy();
        name.split('.').find(|part| !part.is_empty()).unwrap_or(&name).to_owned()
    }

    /// The files that hold the trace, so that a command can refuse to write over them.
    pub(crate) fn paths(&self) -> Vec<&Path> {
        match &self.kind {
            Kind::File => vec![&self.path],
            Kind::Set(members) => members.iter().map(|member| &*member.path).collect(),
            Kind::Stdin | Kind::Generated(_) => Vec::new(),
        }
    }

    /// Whether `path` is, under any name, a file that holds the trace.
    pub(crate) fn is_stored_in(&self, path: &Path) -> bool {
        let identity = |path: &Path| {
            fs::metadata(path)
                .ok()
                .filter(|file| file.is_file())
                .map(|file| (file.dev(), file.ino()))
        };
        let stdin = matches!(self.kind, Kind::Stdin).then_some(Path::new("/dev/stdin"));
        let mut sources = self.paths().into_iter().chain(stdin);
        identity(path).is_some_and(|file| sources.any(|source| identity(source) == Some(file)))
    }

    pub(super) fn workload(&self) -> Option<&Workload> {
        match &self.kind {
            Kind::Generated(workload) => Some(workload),
            _ => None,
        }
    }

    /// Its size as stored, compressed or not. That of a pipe is unknown, and a pipe can be opened
    /// only once.
    pub(crate) fn stored_bytes(&self) -> Option<u64> {
        let size = |path: &Path| fs::metadata(path).ok().filter(|m| m.is_file()).map(|m| m.len());
        match &self.kind {
            Kind::Stdin => None,
            // Its reader counts references where others count bytes.
            Kind::Generated(workload) => Some(workload.references()),
            Kind::File | Kind::Set(_) => self.paths().into_iter().map(size).sum(),
        }
    }

    fn is_set(&self) -> bool {
        self.members().is_some()
    }

    pub(super) fn members(&self) -> Option<&[Member]> {
        match &self.kind {
            Kind::Set(members) => Some(members),
            _ => None,
        }
    }

    /// The stored bytes of anything but a set.
    pub(super) fn open(&self) -> Result<Box<dyn Read + Send>> {
        Ok(match &self.kind {
            Kind::Stdin => Box::new(io::stdin()),
            Kind::Generated(_) => Box::new(io::empty()),
            Kind::File | Kind::Set(_) => Box::new(File::open(&self.path).context("cannot open")?),
        })
    }
}

impl fmt::Display for Location {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.path.to_string_lossy().as_ref() {
            "-" => out.write_str("standard input"),
            path => out.write_str(&crate::support::text::printable(path)),
        }
    }
}

/// Splits `log.123` or `log.123.gz` into `log` and the process.
fn split_pid(path: &Path) -> Option<(PathBuf, Member)> {
    let is_compressed = matches!(path.extension()?.to_str()?, "gz" | "zst" | "xz" | "bz2");
    let plain = if is_compressed { path.with_extension("") } else { path.to_owned() };
    let pid = plain.extension()?.to_str()?.parse().ok()?;
    Some((plain.with_extension(""), Member { pid, path: path.to_owned() }))
}

fn logs_in(folder: &Path) -> Vec<(PathBuf, Member)> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let mut logs: Vec<_> = entries.filter_map(|entry| split_pid(&entry.path())).collect();
    logs.sort();
    logs
}

fn set_with_prefix(prefix: &Path) -> Vec<Member> {
    let folder = prefix.parent().filter(|parent| !parent.as_os_str().is_empty());
    let logs = logs_in(folder.unwrap_or(Path::new("."))).into_iter();
    logs.filter(|(name, _)| name.file_name() == prefix.file_name()).map(|(_, log)| log).collect()
}

fn set_in_folder(folder: &Path) -> Result<Vec<Member>> {
    let logs = logs_in(folder);
    if logs.is_empty() || logs.iter().any(|(prefix, _)| *prefix != logs[0].0) {
        bail!("{} is a folder, and not that of one strace -ff; name a trace", folder.display());
    }
    Ok(logs.into_iter().map(|(_, member)| member).collect())
}
