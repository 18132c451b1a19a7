//! The image behind a cache: mounted as a user would mount it, or else in this process.
//!
//! Read-ahead is off, so that a hit is always the policy's doing.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, bail, ensure};
use bufcache::Cache;
use rustix::process::{Pid, Signal, kill_process};

use super::CACHE_BYTES;
use crate::operate::control;
use crate::operate::status::Snapshot;
use crate::support::mounts::FILE_NAME;

pub(super) enum Disk {
    Mounted(File, Server),
    InProcess(Cache),
}

/// A `bufcache mount` of our own. A process that served its own reads could not be killed.
pub(super) struct Server {
    process: Child,
    folder: PathBuf,
}

impl Server {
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

impl Disk {
    pub(super) fn mount(image: &Path, parent: &Path, policy: &str) -> Result<Self> {
        let folder = parent.canonicalize()?.join("mount");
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
        let server = Server { process, folder };
        BufReader::new(messages).read_line(&mut line)?;
        match File::options().read(true).write(true).open(server.folder.join(FILE_NAME)) {
            Ok(file) => Ok(Self::Mounted(file, server)),
            Err(_) => bail!("{}", line.trim().trim_start_matches("bufcache: ")),
        }
    }

    pub(super) fn in_process(image: &Path, policy: &str) -> Result<Self> {
        let builder = Cache::builder().capacity(CACHE_BYTES).policy(policy.parse()?).readahead(0);
        Ok(Self::InProcess(builder.open(image)?))
    }

    pub(super) fn read(&self, bytes: &mut [u8], offset: u64) -> Result<()> {
        match self {
            Self::Mounted(file, _) => Ok(file.read_exact_at(bytes, offset)?),
            Self::InProcess(cache) => Ok(cache.read_at(bytes, offset)?),
        }
    }

    pub(super) fn write(&self, bytes: &[u8], offset: u64) -> Result<()> {
        match self {
            Self::Mounted(file, _) => Ok(file.write_all_at(bytes, offset)?),
            Self::InProcess(cache) => Ok(cache.write_at(bytes, offset)?),
        }
    }

    /// Makes everything durable, and returns the cache's counters.
    pub(super) fn close(self) -> Result<Snapshot> {
        match self {
            Self::Mounted(file, mut server) => {
                let cache =
                    control::connect_to_mount(&server.folder, None).map(|mut all| all.pop());
                drop(file);
                let counts = cache?.context("the mount has gone")?.stats()?;
                server.stop().map(|()| counts)
            }
            Self::InProcess(cache) => Ok(cache.close().map(|()| Snapshot::from(&cache))?),
        }
    }
}
