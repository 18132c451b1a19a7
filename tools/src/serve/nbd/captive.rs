//! The command of `--run`. It learns where the server is from the variables that nbdkit would set.

use std::ffi::OsStr;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Context;
use rustix::process::{Pid, Signal, kill_process};
use tokio::process::{Child, Command};

use super::activation;
use super::listener::Location;

/// How long to wait for a command that has been told to end.
const PATIENCE: Duration = Duration::from_secs(3);

pub(crate) struct Captive(Child);

impl Captive {
    pub(crate) fn start(
        script: &OsStr,
        location: &Location,
        uri: &str,
        export: &str,
    ) -> anyhow::Result<Self> {
        let mut command = Command::new("/bin/sh");
        command.arg("-c").arg(script).env("uri", uri).env("nbd", uri).env("exportname", export);
        match location {
            Location::Unix(path) => command.env("unixsocket", path).env("port", ""),
            Location::Tcp(_, port) => command.env("unixsocket", "").env("port", port.to_string()),
        };
        for name in activation::VARIABLES {
            command.env_remove(name);
        }
        command.spawn().map(Self).context("cannot start the command of --run")
    }

    /// Never returns if there is no command.
    pub(crate) async fn ended(captive: Option<&mut Self>) {
        match captive {
            Some(Self(child)) => _ = child.wait().await,
            None => std::future::pending().await,
        }
    }

    /// Asks the command to end, unless it has.
    pub(crate) fn terminate(&self) {
        if let Some(pid) = self.0.id().and_then(|id| Pid::from_raw(id as i32)) {
            _ = kill_process(pid, Signal::TERM);
        }
    }

    /// The command's status, as a shell would report it.
    pub(crate) async fn exit_code(mut self) -> ExitCode {
        let Ok(Ok(status)) = tokio::time::timeout(PATIENCE, self.0.wait()).await else {
            return ExitCode::FAILURE;
        };
        let code = status.code().or(status.signal().map(|signal| 128 + signal));
        code.map_or(ExitCode::FAILURE, |code| ExitCode::from(code as u8))
    }
}
