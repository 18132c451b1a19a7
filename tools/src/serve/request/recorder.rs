//! Writes an export's requests as a version 3 fio iolog, which `sim` and `replay` read too.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result};
use parking_lot::Mutex;

use crate::support::mounts::FILE_NAME;

pub(crate) struct Recorder {
    path: PathBuf,
    started: Instant,
    /// A failure ends the recording, but not the export.
    log: Mutex<io::Result<BufWriter<File>>>,
}

impl Recorder {
    /// Replaces what `path` holds.
    pub(crate) fn create(path: &Path, image: &Path) -> Result<Self> {
        let mut file = crate::support::files::append(path, image)?;
        // The log names `disk`, not the image, so that replaying it with fio harms nothing.
        let header = format!("fio version 3 iolog\n0 {FILE_NAME} add\n0 {FILE_NAME} open\n");
        let emptied = if file.metadata()?.is_file() { file.set_len(0) } else { Ok(()) };
        let started = emptied.and_then(|()| file.write_all(header.as_bytes()));
        started.with_context(|| format!("cannot write {}", path.display()))?;
        let log = Mutex::new(Ok(BufWriter::with_capacity(1 << 16, file)));
        Ok(Self { path: path.to_owned(), started: Instant::now(), log })
    }

    /// `action` is `read`, `write` or `trim`.
    pub(super) fn record(&self, action: &str, bytes: &Range<u64>) {
        // fio keeps a length in 32 bits, which only a trim can exceed.
        const LONGEST: u64 = 1 << 30;

        for offset in bytes.clone().step_by(LONGEST as usize) {
            self.line(format_args!("{action} {offset} {}", LONGEST.min(bytes.end - offset)));
        }
    }

    pub(super) fn line(&self, rest: std::fmt::Arguments<'_>) {
        let mut log = self.log.lock();
        let micros = self.started.elapsed().as_micros();
        if let Ok(Err(error)) =
            log.as_mut().map(|file| writeln!(file, "{micros} {FILE_NAME} {rest}"))
        {
            tracing::warn!(%error, path = %self.path.display(), "the recording has stopped");
            *log = Err(error);
        }
    }

    pub(crate) fn finish(&self) -> Result<()> {
        self.line(format_args!("close"));
        let log = std::mem::replace(&mut *self.log.lock(), Err(io::ErrorKind::BrokenPipe.into()));
        let path = self.path.display();
        log.and_then(|mut file| file.flush())
            .with_context(|| format!("the data is safe, but the recording {path} is incomplete"))
    }
}
