//! Going into the background. The command runs itself again, and waits for that copy to say that
//! the mount is usable; until then the copy's errors go straight to the user.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixDatagram;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, ExitCode, Stdio};

use anyhow::{Context, Result};

/// Set for the copy.
const MARK: &str = "BUFCACHE_IS_DAEMON";

/// Set for a cache that a [keeper](super::keeper) starts in the place of a killed one, to
/// the number of its ublk device.
const SUCCESSOR_MARK: &str = "BUFCACHE_IS_SUCCESSOR";

pub(crate) fn is_daemon() -> bool {
    std::env::var_os(MARK).is_some()
}

/// The ublk device that a keeper has started this process to resume.
pub(super) fn inherited_device() -> Option<u32> {
    std::env::var(SUCCESSOR_MARK).ok()?.parse().ok()
}

/// The folder, program and arguments of a background process. It is empty in the foreground.
pub(super) fn command_line() -> io::Result<Vec<OsString>> {
    if !is_daemon() {
        return Ok(Vec::new());
    }
    let start = [std::env::current_dir().unwrap_or_else(|_| "/".into()), std::env::current_exe()?];
    Ok(start.into_iter().map(OsString::from).chain(std::env::args_os()).collect())
}

/// Runs a [`command_line`] again, with whatever program has its path now, to resume the ublk device
/// `id`. Tells whether it worked.
pub(super) fn succeed(line: &[OsString], id: u32) -> bool {
    let [folder, program, name, arguments @ ..] = line else { return false };
    let mut command = Command::new(program);
    command.arg0(name).args(arguments).env_remove(MARK).env(SUCCESSOR_MARK, id.to_string());
    if Path::new(folder).is_dir() {
        command.current_dir(folder);
    }
    command.stdin(Stdio::null()).stderr(system_log().map_or(Stdio::null(), Stdio::from));
    command.status().is_ok_and(|status| status.success())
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
