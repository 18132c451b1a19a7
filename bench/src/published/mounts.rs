//! The ways to mount the file system inside an image at a URL, each with nothing cached yet.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::Result;

use crate::command::{self, Daemon};
use crate::rig::Rig;

/// It is unmounted when dropped.
pub struct Mounted {
    pub folder: String,
    unmount: Command,
    /// What lies under the file system, from the top down.
    _daemons: Vec<Daemon>,
}

fn new_folder(rig: &Rig) -> Result<String> {
    let folder = rig.new_path();
    Ok(fs::create_dir(&folder).map(|()| folder)?)
}

impl Mounted {
    pub fn bufcache(rig: &Rig, url: &str) -> Result<Self> {
        Self::with_options(rig, url, &[])
    }

    pub fn with_options(rig: &Rig, url: &str, options: &[&str]) -> Result<Self> {
        let (folder, mut unmount) = (new_folder(rig)?, rig.bufcache());
        command::output(rig.bufcache().args(["mount", "--read-only", url, &folder]).args(options))?;
        unmount.args(["unmount", &folder]);
        Ok(Self { folder, unmount, _daemons: Vec::new() })
    }

    pub fn nbdkit(rig: &Rig, url: &str, block_size: &str) -> Result<Self> {
        let (socket, folder) = (rig.new_path(), new_folder(rig)?);
        let mut nbdkit = Command::new("nbdkit");
        nbdkit.args(["--foreground", "--exit-with-parent", "--readonly", "--unix", &socket]);
        nbdkit.args(["--filter=readahead", "--filter=cache", "curl", url, "cache-on-read=true"]);
        nbdkit.arg(format!("cache-min-block-size={block_size}"));
        let server =
            Daemon::start(nbdkit.env("TMPDIR", new_folder(rig)?), || Path::new(&socket).exists())?;

        let file = format!("{folder}/disk");
        let mut nbdfuse = Command::new("nbdfuse");
        let client = Daemon::start(nbdfuse.args(["--readonly", &file, "--unix", &socket]), || {
            Path::new(&file).exists()
        })?;
        Self::through_loop_device(rig, &file, vec![client, server])
    }

    pub fn rclone(rig: &Rig, url: &str, name: &str, cache_mode: &str) -> Result<Self> {
        let folder = new_folder(rig)?;
        let mut rclone = Command::new("rclone");
        rclone.args([
            "mount",
            ":http:",
            &folder,
            "--http-url",
            url,
            "--read-only",
            "--config=",
            "--quiet",
        ]);
        rclone.args(["--vfs-cache-mode", cache_mode, "--cache-dir", &rig.new_path()]);
        let file = format!("{folder}/{name}");
        let daemon = Daemon::start(&mut rclone, || Path::new(&file).exists())?;
        Self::through_loop_device(rig, &file, vec![daemon])
    }

    fn through_loop_device(rig: &Rig, file: &str, _daemons: Vec<Daemon>) -> Result<Self> {
        let (folder, mut unmount) = (new_folder(rig)?, Command::new("umount"));
        command::output(
            Command::new("mount").args(["-t", "ext4", "-o", "loop,ro", file, &folder]),
        )?;
        unmount.arg(&folder);
        Ok(Self { folder, unmount, _daemons })
    }
}

impl Drop for Mounted {
    fn drop(&mut self) {
        if let Err(error) = command::output(&mut self.unmount) {
            eprintln!("{} is still mounted: {error:#}", self.folder);
        }
    }
}
