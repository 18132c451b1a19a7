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
    /// What `path` holds stays until [`begin`](Self::begin).
    pub(crate) fn open(path: &Path, image: &Path) -> Result<Self> {
        let file = crate::support::files::append(path, image)?;
        let log = Mutex::new(Ok(BufWriter::with_capacity(1 << 16, file)));
        Ok(Self { path: path.to_owned(), started: Instant::now(), log })
    }

    /// Replaces what the file holds. It comes before the first request.
    pub(crate) fn begin(&self) -> Result<()> {
        // The log names `disk`, not the image, so that replaying it with fio harms nothing.
        let header = format!("fio version 3 iolog\n0 {FILE_NAME} add\n0 {FILE_NAME} open\n");
        let replace = |file: &mut File| {
            if file.metadata()?.is_file() {
                file.set_len(0)?;
            }
            file.write_all(header.as_bytes())
        };
        let begun = self.log.lock().iter_mut().map(BufWriter::get_mut).try_for_each(replace);
        begun.with_context(|| format!("cannot write {}", self.path.display()))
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
