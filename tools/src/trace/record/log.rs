//! The file that a recording goes to. It is left as it was until strace has written something.

use std::fs::{self, File};
use std::io::{self, PipeReader, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};

use crate::support::message::UsageError;
use crate::trace::compress::Compressor;

const PIPE_SIZE: usize = 1 << 20;

pub(super) struct LogFile {
    path: PathBuf,
    file: File,
    /// We made it, and remove it if it stays empty.
    is_new: bool,
}

impl LogFile {
    pub(super) fn open(path: &Path) -> Result<Self> {
        if path == Path::new("-") {
            let message = "standard output belongs to the program; name a file with -o";
            return Err(UsageError(message.to_owned()).into());
        }
        crate::support::files::check_output(path)?;
        let is_new = fs::symlink_metadata(path).is_err();
        let file = File::options().write(true).create(true).truncate(false).open(path);
        let file = file.with_context(|| format!("cannot write {}", path.display()))?;
        Ok(Self { path: path.to_owned(), file, is_new })
    }

    /// Writes `preamble` and then all that comes through the pipe. Tells `on_start` the pid on the
    /// first line, and returns whether there was one.
    pub(super) fn copy(
        &self,
        mut pipe: PipeReader,
        preamble: &str,
        on_start: impl FnOnce(i32),
    ) -> Result<bool> {
        // A small pipe only makes the recording slower.
        let _ = rustix::pipe::fcntl_setpipe_size(&pipe, PIPE_SIZE);
        let mut start = Vec::new();
        pipe.by_ref().take(10).read_to_end(&mut start).context("cannot read from strace")?;
        if start.is_empty() {
            return Ok(false);
        }
        let pid =
            String::from_utf8_lossy(&start).split(' ').next().and_then(|pid| pid.parse().ok());
        on_start(pid.unwrap_or(0));

        let written = self.write(&[preamble.as_bytes(), &start].concat(), &mut pipe);
        // The program must be able to finish, whatever became of its log.
        io::copy(&mut pipe, &mut io::sink()).context("cannot read from strace")?;
        written.with_context(|| format!("the recording {} is incomplete", self.path.display()))?;
        Ok(true)
    }

    fn write(&self, start: &[u8], pipe: &mut PipeReader) -> io::Result<()> {
        if self.file.metadata()?.is_file() {
            self.file.set_len(0)?;
        }
        let mut out = Compressor::for_path(&self.path, &self.file)?;
        out.writer().write_all(start)?;
        let mut buffer = vec![0; PIPE_SIZE];
        loop {
            let length = pipe.read(&mut buffer)?;
            if length == 0 {
                return out.finish();
            }
            out.writer().write_all(&buffer[..length])?;
            // strace flushes each line. To wake for each would take time from the program.
            if length < 4096 {
                std::thread::sleep(Duration::from_millis(2));
            }
        }
    }
}

impl Drop for LogFile {
    fn drop(&mut self) {
        if self.is_new && self.file.metadata().is_ok_and(|file| file.len() == 0) {
            let _ = fs::remove_file(&self.path);
        }
    }
}
