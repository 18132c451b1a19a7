//! Reads a job file into sections, as people save one: in UTF-8 or UTF-16, with any line ends.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::names;
use super::section::{Entry, MAX_JOBS, Section};
use crate::support::text;

/// Of a job file together with all that it includes.
const MAX_BYTES: u64 = 1 << 20;
const MAX_LINE: usize = 8192;
const MAX_INCLUDES: usize = 64;

/// The jobs of the file at `path`, or of standard input for `-`.
pub(crate) fn read(path: &Path) -> Result<Vec<Section>> {
    let mut reader = Reader { may_include: true, ..Reader::default() };
    reader.read(path)?;
    reader.finish(path)
}

/// The jobs of a file's `bytes`, which `name` stands for in messages. No file is opened, so an
/// `include` is refused.
pub(crate) fn parse(bytes: &[u8], name: &str) -> Result<Vec<Section>> {
    let mut reader = Reader::default();
    reader.parse(bytes, Path::new(name))?;
    reader.finish(Path::new(name))
}

#[derive(Default)]
struct Reader {
    globals: Section,
    jobs: Vec<Section>,
    position: Position,
    bytes: u64,
    may_include: bool,
    includes: usize,
}

#[derive(Default, PartialEq)]
enum Position {
    #[default]
    Top,
    InGlobal,
    InJob,
}

impl Reader {
    fn read(&mut self, path: &Path) -> Result<()> {
        let mut bytes = Vec::new();
        let open = || -> io::Result<Box<dyn Read>> {
            Ok(if path == "-" { Box::new(io::stdin()) } else { Box::new(File::open(path)?) })
        };
        open()
            .and_then(|input| input.take(MAX_BYTES + 1).read_to_end(&mut bytes))
            .with_context(|| format!("cannot read {}", path.display()))?;
        self.parse(&bytes, path)
    }

    fn finish(self, path: &Path) -> Result<Vec<Section>> {
        ensure!(
            !self.jobs.is_empty(),
            "{} has no job; a job starts with a line such as [my-job]",
            path.display()
        );
        Ok(self.jobs)
    }

    fn parse(&mut self, bytes: &[u8], path: &Path) -> Result<()> {
        let text = text::decode(bytes);
        ensure!(
            !text.contains('\0'),
            "{} is not text, so not a job file; an image goes after --image",
            path.display()
        );
        self.bytes += bytes.len() as u64;
        ensure!(self.bytes <= MAX_BYTES, "{} passes a job file's limit of 1 MiB", path.display());

        let lines = text.split('\n').flat_map(|line| line.trim_end_matches('\r').split('\r'));
        for (line, number) in lines.zip(1..) {
            let place = format!("{}, line {number}", path.display());
            ensure!(line.len() <= MAX_LINE, "{place} passes the limit of {MAX_LINE} bytes");
            let line = line.split([';', '#']).next().unwrap_or_default().trim_matches(is_blank);
            match line.split_once(is_blank) {
                _ if line.is_empty() => {}
                Some((word, name)) if word.eq_ignore_ascii_case("include") => {
                    self.include(path, unquoted(name), &place)?;
                }
                _ => self.line(line, &place).context(place)?,
            }
        }
        Ok(())
    }

    fn include(&mut self, from: &Path, name: &str, place: &str) -> Result<()> {
        ensure!(self.may_include, "{place}: only a file can include another");
        self.includes += 1;
        ensure!(
            self.includes <= MAX_INCLUDES,
            "{place}: more than the limit of {MAX_INCLUDES} includes; does a file include itself?"
        );
        let beside = from.with_file_name(name);
        let path = [&beside, Path::new(name)].into_iter().find(|path| path.is_file());
        self.read(path.with_context(|| format!("{place}: there is no file {name} to include"))?)
    }

    fn line(&mut self, line: &str, place: &str) -> Result<()> {
        if let Some(header) = line.strip_prefix('[') {
            let name = header.strip_suffix(']').context("a section's name must end with ]")?;
            return self.open_section(name.trim_matches(is_blank));
        }
        let (key, value) = line.split_once('=').unwrap_or((line, ""));
        let key = key.trim_matches(is_blank);
        let section = match (&self.position, self.jobs.last_mut()) {
            (Position::InJob, Some(job)) => job,
            (Position::InGlobal, _) => &mut self.globals,
            _ if names::find(key).is_some() => {
                bail!("{key} stands above every section; put [global] above it")
            }
            _ if line.contains('=') && !key.contains(is_blank) => return Err(unknown(key)),
            _ => {
                tracing::info!("{place} stands above every section, and is taken as a title");
                return Ok(());
            }
        };
        let (name, _) = names::find(key).ok_or_else(|| unknown(key))?;
        // In a pattern, quotes are what makes it text.
        let value = if name.ends_with("_pattern") { value } else { unquoted(value) };
        section.set(Entry { name, value: value.into(), place: place.into() });
        Ok(())
    }

    fn open_section(&mut self, name: &str) -> Result<()> {
        if name.eq_ignore_ascii_case("global") {
            self.position = Position::InGlobal;
            return Ok(());
        }
        ensure!(!name.is_empty(), "a section needs a name");
        ensure!(self.jobs.len() < MAX_JOBS, "more than the limit of {MAX_JOBS} jobs");
        let name = expand(name).unwrap_or_else(|_| name.to_owned());
        self.jobs.push(Section { name, entries: self.globals.entries.clone() });
        self.position = Position::InJob;
        Ok(())
    }
}

fn unknown(key: &str) -> anyhow::Error {
    let key: String = key.chars().take(60).collect();
    let first_word = key.split([' ', '\t', ':']).next().and_then(names::find);
    let hint = match (first_word, names::nearest(&key)) {
        (Some((name, _)), _) => format!("; write {name}=VALUE"),
        (_, Some(name)) => format!("; did you mean {name}?"),
        _ => String::new(),
    };
    anyhow::anyhow!("`{key}` is not an option that bufcache knows{hint}")
}

/// Joined files have byte-order marks inside, and DOS ends a file with Ctrl-Z.
fn is_blank(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\x1a')
}

fn unquoted(value: &str) -> &str {
    let value = value.trim_matches(is_blank);
    let inside = |(open, close)| value.strip_prefix(open)?.strip_suffix(close);
    [('"', '"'), ('\'', '\''), ('“', '”')].into_iter().find_map(inside).unwrap_or(value)
}

/// Replaces each `${VARIABLE}`, and fio's `$pagesize`, `$mb_memory` and `$ncpus`.
pub(super) fn expand(value: &str) -> Result<String> {
    let (mut expanded, mut rest) = (String::new(), value);
    while let Some((before, after)) = rest.split_once("${") {
        let (name, after) = after.split_once('}').context("${ lacks its }")?;
        let value = std::env::var(name).ok().filter(|value| !value.is_empty());
        expanded += before;
        expanded +=
            &value.with_context(|| format!("the environment variable {name} is not set"))?;
        ensure!(expanded.len() <= MAX_LINE, "it grows past the limit of {MAX_LINE} bytes");
        rest = after;
    }
    expanded += rest;
    if !expanded.contains('$') {
        return Ok(expanded);
    }
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    Ok(expanded
        .replace("$pagesize", &rustix::param::page_size().to_string())
        .replace("$mb_memory", &(rustix::system::sysinfo().totalram >> 20).to_string())
        .replace("$ncpus", &cores.to_string()))
}
