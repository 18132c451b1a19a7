//! The servers under test, each with its own socket and its own copy of the disk.

use std::cell::Cell;
use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use bufcache_blockdev::{BlockDevice, OpenOptions};
use rand::{RngCore, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use tempfile::TempDir;

use crate::minimal;

pub struct Bench {
    /// What every disk holds at first.
    pub bytes: Vec<u8>,
    bufcache: PathBuf,
    folder: TempDir,
    files: Cell<u32>,
}

/// It is killed when dropped.
pub struct Server {
    pub uri: String,
    process: Option<Child>,
}

impl Bench {
    pub fn new(bufcache: PathBuf, parent: &Path, size: usize) -> Result<Self> {
        let folder = TempDir::with_prefix_in("nbd-speed-", std::path::absolute(parent)?)?;
        let mut bytes = vec![0; size];
        Xoshiro256PlusPlus::seed_from_u64(1).fill_bytes(&mut bytes);
        Ok(Self { bytes, bufcache, folder, files: Cell::new(0) })
    }

    fn new_path(&self) -> String {
        self.files.set(self.files.get() + 1);
        format!("{}/{}", self.folder.path().display(), self.files.get())
    }

    pub fn image(&self) -> Result<String> {
        let path = self.new_path();
        let mut file = File::create(&path)?;
        file.write_all(&self.bytes).and(file.sync_all())?;
        Ok(path)
    }

    pub fn bufcache(&self, arguments: &[&str]) -> Result<Server> {
        self.start(Command::new(&self.bufcache).args(["serve", "--socket"]), arguments)
    }

    pub fn nbdkit(&self, arguments: &[&str]) -> Result<Server> {
        let mut command = Command::new("nbdkit");
        command.env("TMPDIR", self.folder.path());
        self.start(command.args(["--foreground", "--exit-with-parent", "--unix"]), arguments)
    }

    pub fn qemu_nbd(&self, arguments: &[&str]) -> Result<Server> {
        let options =
            ["--persistent", "--shared=0", "--format=raw", "--cache=writeback", "--socket"];
        self.start(Command::new("qemu-nbd").args(options), arguments)
    }

    pub fn minimal(&self) -> Result<Server> {
        let socket = self.new_path();
        minimal::start(&socket, self.bytes.clone())?;
        Ok(Server::at(&socket, None))
    }

    /// `command` ends with its option for the socket.
    fn start(&self, command: &mut Command, arguments: &[&str]) -> Result<Server> {
        let (socket, name) = (self.new_path(), command.get_program().display().to_string());
        let process = command.arg(&socket).args(arguments).stdout(Stdio::null()).spawn();
        let process = process.with_context(|| format!("cannot run {name}"))?;
        let (server, start) = (Server::at(&socket, Some(process)), Instant::now());
        while let Err(error) = server.connect() {
            ensure!(start.elapsed() < Duration::from_secs(10), "{name} did not start: {error}");
            std::thread::sleep(Duration::from_millis(20));
        }
        Ok(server)
    }
}

impl Server {
    fn at(socket: &str, process: Option<Child>) -> Self {
        Self { uri: format!("nbd+unix:///?socket={socket}"), process }
    }

    pub fn connect(&self) -> Result<Arc<dyn BlockDevice>> {
        Ok(OpenOptions::new().open(&self.uri)?)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Some(process) = &mut self.process {
            _ = process.kill().and(process.wait());
        }
    }
}
