//! Where a report goes. It is checked before the work starts, and appears whole or not at all.

use std::fs::{self, Permissions};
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

/// A report that is complete, and only has to take its place.
pub(crate) struct Staged<'a> {
    file: &'a ReportFile,
    content: Content,
}

enum Content {
    Written(NamedTempFile),
    ToStream(String),
}

impl ReportFile {
    /// Checks that `path` can be written and is none of `traces`.
    pub(crate) fn check(path: &Path, traces: &[Location]) -> Result<Self> {
        if traces.iter().any(|trace| trace.is_stored_in(path)) {
            bail!(UsageError(format!("{} is a trace; name another file", path.display())));
        }
        let existing = fs::metadata(path).ok();
        let is_folder = path.as_os_str().as_encoded_bytes().ends_with(b"/");
        if is_folder || existing.as_ref().is_some_and(fs::Metadata::is_dir) {
            bail!(UsageError(format!("{} is a folder; name a file", path.display())));
        }
        if existing.is_some_and(|existing| !existing.is_file()) {
            return Ok(Self { path: path.to_owned(), is_stream: true });
        }

        let failure = || format!("cannot write {}", path.display());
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

    fn temporary(&self) -> Result<NamedTempFile> {
        let old = fs::metadata(&self.path).map(|old| old.permissions());
        let permissions = old.unwrap_or(Permissions::from_mode(0o666));
        let file = tempfile::Builder::new().permissions(permissions).tempfile_in(self.folder());
        file.with_context(|| format!("cannot write {}", self.path.display()))
    }

    /// Publishes what `write` produces, for content that is too large to hold in memory.
    pub(crate) fn write_with(
        &self,
        write: impl FnOnce(&mut dyn Write) -> Result<()>,
    ) -> Result<()> {
        if self.is_stream {
            let stream = fs::File::create(&self.path);
            return write(
                &mut stream.with_context(|| format!("cannot write {}", self.path.display()))?,
            );
        }
        let mut file = self.temporary()?;
        write(file.as_file_mut())?;
        Staged { file: self, content: Content::Written(file) }.publish()
    }

    pub(crate) fn stage(&self, text: String) -> Result<Staged<'_>> {
        if self.is_stream {
            return Ok(Staged { file: self, content: Content::ToStream(text) });
        }
        let mut file = self.temporary()?;
        let written = file.as_file_mut().write_all(text.as_bytes());
        written.with_context(|| format!("cannot write {}", self.path.display()))?;
        Ok(Staged { file: self, content: Content::Written(file) })
    }
}

impl Staged<'_> {
    pub(crate) fn publish(self) -> Result<()> {
        let path = &self.file.path;
        match self.content {
            Content::Written(file) => file.persist(path).map(drop).map_err(|failed| failed.error),
            Content::ToStream(text) => fs::write(path, text),
        }
        .with_context(|| format!("cannot write {}", path.display()))
    }
}
