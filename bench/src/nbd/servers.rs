//! The servers under test, each on its own socket.

use std::process::Command;
use std::sync::Arc;

use anyhow::Result;
use bufcache_blockdev::{BlockDevice, OpenOptions};

use super::minimal;
use crate::command::Daemon;
use crate::rig::Rig;

pub struct Server {
    pub uri: String,
    pub daemon: Option<Daemon>,
}

impl Server {
    pub fn bufcache(rig: &Rig, arguments: &[&str]) -> Result<Self> {
        Self::start(rig, rig.bufcache().args(["serve", "--socket"]), arguments)
    }

    pub fn nbdkit(rig: &Rig, arguments: &[&str]) -> Result<Self> {
        let options = ["--foreground", "--exit-with-parent", "--unix"];
        Self::start(rig, Command::new("nbdkit").args(options), arguments)
    }

    pub fn qemu_nbd(rig: &Rig, arguments: &[&str]) -> Result<Self> {
        let options =
            ["--persistent", "--shared=0", "--format=raw", "--cache=writeback", "--socket"];
        Self::start(rig, Command::new("qemu-nbd").args(options), arguments)
    }

    pub fn minimal(rig: &Rig, disk: Vec<u8>) -> Result<Self> {
        let socket = rig.new_path();
        minimal::start(&socket, disk)?;
        Ok(Self::at(&socket))
    }

    fn at(socket: &str) -> Self {
        Self { uri: format!("nbd+unix:///?socket={socket}"), daemon: None }
    }

    /// `command` ends with its option for the socket.
    fn start(rig: &Rig, command: &mut Command, arguments: &[&str]) -> Result<Self> {
        let socket = rig.new_path();
        let server = Self::at(&socket);
        let daemon =
            Daemon::start(command.arg(socket).args(arguments), || server.connect().is_ok());
        Ok(Self { daemon: Some(daemon?), ..server })
    }

    pub fn kill(self) {
        self.daemon.into_iter().for_each(Daemon::kill);
    }

    pub fn connect(&self) -> Result<Arc<dyn BlockDevice>> {
        Ok(OpenOptions::new().open(&self.uri)?)
    }
}
