//! System calls that wait for the mounted file system, each made by a child process.
//!
//! They sleep uninterruptibly until this process has answered the kernel. Made from here, they would
//! leave a killed bufcache unable to die, and could wait for a ring completion that is owed to the
//! very thread that sleeps.

use std::io;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::time::{Duration, Instant};

use rustix::io::Errno;
use rustix::mount::{MountFlags, UnmountFlags};

/// A mount counts as busy only after this long. A process that has just ended, or is between `fork`
/// and `exec`, holds its files for a moment.
const BUSY_PATIENCE: Duration = Duration::from_secs(1);

/// The child's command line. It exits with the call's `errno`.
#[derive(Debug, clap::Subcommand)]
pub(crate) enum Syscall {
    Mount { device: PathBuf, folder: PathBuf, kind: String, flags: u32, data: String },
    Unmount { folder: PathBuf },
}

impl Syscall {
    pub(crate) const COMMAND: &str = "internal-syscall";

    pub(super) fn mount(
        device: &Path,
        folder: &Path,
        kind: &str,
        flags: MountFlags,
        data: &str,
    ) -> io::Result<()> {
        run(child("mount").args([device, folder]).args([kind, &flags.bits().to_string(), data]))
    }

    pub(super) fn unmount(folder: &Path) -> io::Result<()> {
        run(child("unmount").arg(folder))
    }

    /// In the child.
    pub(crate) fn make(self) -> ExitCode {
        let call = || -> io::Result<()> {
            match self {
                Self::Mount { device, folder, kind, flags, data } => {
                    let (flags, data) =
                        (MountFlags::from_bits_retain(flags), std::ffi::CString::new(data)?);
                    Ok(rustix::mount::mount(device, folder, kind, flags, data.as_c_str())?)
                }
                Self::Unmount { folder } => Ok(unmount_patiently(&folder)?),
            }
        };
        call().map_or_else(
            |error| (error.raw_os_error().unwrap_or(libc::EIO) as u8).into(),
            |()| ExitCode::SUCCESS,
        )
    }
}

fn unmount_patiently(folder: &Path) -> Result<(), Errno> {
    let start = Instant::now();
    loop {
        match rustix::mount::unmount(folder, UnmountFlags::NOFOLLOW) {
            Err(Errno::BUSY) if start.elapsed() < BUSY_PATIENCE => {
                std::thread::sleep(BUSY_PATIENCE / 20);
            }
            result => return result,
        }
    }
}

/// This very program, even if its file has been replaced, and out of reach of the terminal's Ctrl-C.
fn child(call: &str) -> Command {
    let mut command = Command::new("/proc/self/exe");
    command.arg0("bufcache").args([Syscall::COMMAND, call, "--"]).process_group(0);
    command
}

fn run(command: &mut Command) -> io::Result<()> {
    match command.status()?.code() {
        Some(0) => Ok(()),
        code => Err(io::Error::from_raw_os_error(code.unwrap_or(libc::EINTR))),
    }
}
