//! A `bufcache mount` of our own. A process that served its own reads could not be killed.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, bail, ensure};
use rustix::process::{Pid, Signal, kill_process};

use super::workload::CACHE_BYTES;
use crate::operate::control;
use crate::operate::status::Snapshot;
use crate::support::mounts::FILE_NAME;

pub(super) struct Server {
    process: Child,
    folder: PathBuf,
}

impl Server {
    /// Mounts `image` beside itself, and opens the file that shows its bytes.
    pub(super) fn start(image: &Path, policy: &str) -> Result<(Self, File)> {
        let folder = image.canonicalize()?.with_file_name("mount");
        fs::create_dir_all(&folder)?;
        let mut process = Command::new(std::env::current_exe()?)
            .args(["mount", "--raw", "--foreground", "--readahead=0", "--policy", policy])
            .arg(format!("--cache-size={CACHE_BYTES}"))
            .arg("--")
            .args([image, &folder])
            .env("RUST_LOG", "off")
            .stderr(Stdio::piped())
            .spawn()?;

        // Its first line comes when it is usable, or says why it is not.
        let mut line = String::new();
        let messages = process.stderr.take().context("no pipe to the mount")?;
        let server = Self { process, folder };
        BufReader::new(messages).read_line(&mut line)?;
        match File::options().read(true).write(true).open(server.folder.join(FILE_NAME)) {
            Ok(file) => Ok((server, file)),
            Err(_) => bail!("{}", line.trim().trim_start_matches("bufcache: ")),
        }
    }

    /// Unmounts, and returns the cache's counters.
    pub(super) fn finish(mut self) -> Result<Snapshot> {
        let cache = control::connect_to_mount(&self.folder, None)?.pop();
        let counts = cache.context("the mount has gone")?.stats()?;
        self.stop().map(|()| counts)
    }

    fn stop(&mut self) -> Result<()> {
        if self.process.try_wait()?.is_none() {
            kill_process(Pid::from_child(&self.process), Signal::TERM)?;
        }
        ensure!(self.process.wait()?.success(), "the mount did not end cleanly");
        Ok(())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.stop();
    }
}
