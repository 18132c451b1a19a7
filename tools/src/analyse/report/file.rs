//! Where a report goes. It is checked before the work starts, and appears whole or not at all.

use std::fs::{self, File, Permissions};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use tempfile::NamedTempFile;

use crate::support::message::UsageError;
use crate::trace::Location;

pub(crate) struct ReportFile {
    /// With links followed, so that a link stays one.
    path: PathBuf,
    /// A pipe or a terminal cannot be replaced, only written to.
    is_stream: bool,
}

/// A file that is complete, and only has to take its place. A stream has none.
pub(crate) struct Draft<'a> {
    path: &'a Path,
    file: Option<NamedTempFile>,
}

impl ReportFile {
    /// Checks that `path` can be written and is none of `traces`.
    pub(crate) fn check(path: &Path, traces: &[Location]) -> Result<Self> {
        if traces.iter().any(|trace| trace.is_stored_in(path)) {
            bail!(UsageError(format!("{} is a trace; name another file", path.display())));
        }
        crate::support::files::check_output(path)?;
        let existing = fs::metadata(path).ok();
        let is_folder = path.as_os_str().as_encoded_bytes().ends_with(b"/");
        if is_folder || existing.as_ref().is_some_and(fs::Metadata::is_dir) {
            bail!(UsageError(format!("{} is a folder; name a file", path.display())));
        }
        if existing.is_some_and(|existing| !existing.is_file()) {
            return Ok(Self { path: path.to_owned(), is_stream: true });
        }

        let failure = || cannot_write(path);
        let path =
            path.canonicalize().or_else(|_| std::path::absolute(path)).with_context(failure)?;
        let file = Self { path, is_stream: false };
        tempfile::tempfile_in(file.folder()).with_context(failure)?;
        Ok(file)
    }

    fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new("/"))
    }

    pub(crate) fn is_same_as(&self, other: &Self) -> bool {
        self.path == other.path
    }

    /// Has `write` fill a temporary file, or the stream itself.
    pub(crate) fn draft(&self, write: impl FnOnce(&mut File) -> Result<()>) -> Result<Draft<'_>> {
        let path = &self.path;
        if self.is_stream {
            write(&mut File::create(path).with_context(|| cannot_write(path))?)?;
            return Ok(Draft { path, file: None });
        }
        let old = fs::metadata(path).map(|old| old.permissions());
        let permissions = old.unwrap_or(Permissions::from_mode(0o666));
        let file = tempfile::Builder::new().permissions(permissions).tempfile_in(self.folder());
        let mut file = file.with_context(|| cannot_write(path))?;
        write(file.as_file_mut())?;
        Ok(Draft { path, file: Some(file) })
    }

    pub(crate) fn draft_text(&self, text: &str) -> Result<Draft<'_>> {
        self.draft(|file| file.write_all(text.as_bytes()).with_context(|| cannot_write(&self.path)))
    }
}

impl Draft<'_> {
    pub(crate) fn publish(self) -> Result<()> {
        let renamed = self.file.map(|file| file.persist(self.path).map_err(|failed| failed.error));
        renamed.transpose().map(drop).with_context(|| cannot_write(self.path))
    }
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
