//! Where a trace is: a file, standard input, or the files that one `strace -ff` wrote.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::{fmt, fs, io};

use anyhow::{Result, bail};
use foldhash::{HashMap, HashSet};

use super::format::Format;
use super::formats::strace::{self, Member};
use super::generate::Workload;
use super::input::{Input, Progress};
use super::options::TraceOptions;
use super::sink::{Reader, Sink};
use super::{formats, provenance};

#[derive(Clone, Debug)]
pub struct Location {
    path: PathBuf,
    kind: Kind,
    /// Set where the short name would be another trace's too.
    name: Option<String>,
}

#[derive(Clone, Debug)]
enum Kind {
    File,
    Stdin,
    /// One log for each process, in order of pid.
    Set(Vec<Member>),
    Generated(Box<Workload>),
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
        Ok(Self { path: path.to_owned(), kind, name: None })
    }

    /// The traces that `paths` name, in order. Logs of one `strace -ff`, as the shell lists them
    /// for `log.*`, are one trace.
    pub(crate) fn all(paths: &[PathBuf]) -> Result<Vec<Self>> {
        let mut locations: Vec<Self> = Vec::new();
        for path in paths {
            let mut location = Self::new(path)?;
            if let Some((prefix, member)) = split_pid(path)
                && strace::is_log_of_one_process(path)
            {
                let set = locations
                    .iter_mut()
                    .find(|other| other.path == prefix && matches!(other.kind, Kind::Set(_)));
                if let Some(Self { kind: Kind::Set(members), .. }) = set {
                    if let Err(place) = members.binary_search(&member) {
                        members.insert(place, member);
                    }
                    continue;
                }
                location = Self { path: prefix, kind: Kind::Set(vec![member]), name: None };
            }
            locations.push(location);
        }
        let mut locations: Vec<_> =
            locations.into_iter().flat_map(Self::without_false_set).collect();
        tell_apart(&mut locations);
        Ok(locations)
    }

    /// `run.1` and `run.2` are numbered runs, since strace's child never has the pid 1.
    fn without_false_set(self) -> Vec<Self> {
        match &self.kind {
            Kind::Set(members) if matches!(members[..], [_] | [Member { pid: 0 | 1, .. }, ..]) => {
                members
                    .iter()
                    .map(|log| Self { path: log.path.clone(), kind: Kind::File, name: None })
                    .collect()
            }
            _ => vec![self],
        }
    }

    /// The file's name up to its first dot, `stdin`, or the generators as typed. Among the traces
    /// of [`Self::all`], it has as much more of the path as tells it from the others.
    pub(crate) fn name(&self) -> String {
        if let Some(name) = &self.name {
            return name.clone();
        }
        if self.path == Path::new("-") {
            return "stdin".to_owned();
        }
        if matches!(self.kind, Kind::Generated(_)) {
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

    pub(super) fn open(
        &self,
        options: &TraceOptions,
        progress: &Progress,
        sink: &mut Sink,
    ) -> Result<(Format, Box<dyn Reader>)> {
        match self.kind {
            Kind::File => provenance::load(&self.path, sink),
            Kind::Stdin => provenance::load(Path::new("/dev/stdin"), sink),
            Kind::Set(_) | Kind::Generated(_) => {}
        }
        match &self.kind {
            Kind::File => formats::open(Input::of_file(&self.path, progress)?, options, sink),
            Kind::Stdin => {
                formats::open(Input::open(Box::new(io::stdin()), progress)?, options, sink)
            }
            Kind::Set(members) => {
                Ok((Format::Strace, strace::reader_of_set(members, progress, options.lenient)?))
            }
            Kind::Generated(workload) => {
                Ok((Format::Generated, Box::new(((**workload).clone(), progress.clone()))))
            }
        }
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

/// Lengthens the names that collide: to the whole file name, and then by one folder at a time. What
/// is still the same, as a trace that was given twice, is numbered.
fn tell_apart(locations: &mut [Location]) {
    let deepest = locations.iter().map(|location| location.path.iter().count()).max();
    for parts in 1..=deepest.unwrap_or(0) {
        let mut paths = HashMap::<String, HashSet<PathBuf>>::default();
        for location in &*locations {
            paths.entry(location.name()).or_default().insert(location.path.clone());
        }
        for location in
            locations.iter_mut().filter(|one| matches!(one.kind, Kind::File | Kind::Set(_)))
        {
            if paths[&location.name()].len() > 1 {
                let above = location.path.iter().count().saturating_sub(parts);
                let end: PathBuf = location.path.iter().skip(above).collect();
                location.name = Some(end.to_string_lossy().into_owned());
            }
        }
    }
    let mut taken: HashSet<_> = locations.iter().map(Location::name).collect();
    let mut copies = HashMap::<String, usize>::default();
    for location in locations {
        let name = location.name();
        let copy = copies.entry(name.clone()).and_modify(|copy| *copy += 1).or_insert(1);
        if *copy > 1 {
            let mut names = (*copy..).map(|number| format!("{name} ({number})"));
            location.name = names.find(|name| taken.insert(name.clone()));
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
