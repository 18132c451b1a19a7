//! Going into the background. The command runs itself again, and waits for that copy to say that
//! the mount is usable; until then the copy's errors go straight to the user.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixDatagram;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode, Stdio};

use anyhow::{Context, Result};

/// Set for the copy.
const MARK: &str = "BUFCACHE_IS_DAEMON";

pub(crate) fn is_daemon() -> bool {
    std::env::var_os(MARK).is_some()
}

/// Starts the copy. Returns what it had to say once it was ready, or the status that it ended with.
pub(crate) fn start() -> Result<Result<String, ExitCode>> {
    let mut arguments = std::env::args_os();
    let mut child = Command::new(std::env::current_exe()?)
        .arg0(arguments.next().unwrap_or_default())
        .args(arguments)
        .env(MARK, "1")
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .spawn()
        .context("cannot start the background process; --foreground needs none")?;

    let mut report = String::new();
    child
        .stdout
        .take()
        .context("no pipe to the background process")?
        .read_to_string(&mut report)?;
    if !report.is_empty() {
        return Ok(Ok(report));
    }
    let status = child.wait()?;
    let code =
        status.code().with_context(|| format!("the background process ended with {status}"))?;
    Ok(Err(ExitCode::from(code as u8)))
}

/// In the copy: hands `report` to the waiting command, and lets go of its terminal and folder.
/// Logs go to `log` from now on, or else to the system log.
pub(crate) fn detach(report: &str, log: Option<File>) -> io::Result<()> {
    let null = File::options().read(true).write(true).open("/dev/null")?;
    rustix::process::setsid()?;
    std::env::set_current_dir("/")?;
    let log = log.map(OwnedFd::from).or_else(|| system_log().ok());
    rustix::stdio::dup2_stderr(log.as_ref().map_or(null.as_fd(), AsFd::as_fd))?;

    let mut stdout = io::stdout();
    stdout.write_all(report.as_bytes()).and_then(|()| stdout.flush())?;
    Ok(rustix::stdio::dup2_stdout(&null)?)
}

/// Each write to it is one message. It never blocks, or a stuck logger would stall the disk.
fn system_log() -> io::Result<OwnedFd> {
    let socket = UnixDatagram::unbound()?;
    socket.connect("/dev/log")?;
    socket.set_nonblocking(true)?;
    Ok(socket.into())
}
