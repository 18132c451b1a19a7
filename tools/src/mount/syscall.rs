//! System calls that wait for the mounted file system, each made by a child process.
//!
//! They sleep uninterruptibly until this process has answered the kernel. Made from here, they would
//! leave a killed bufcache unable to die, and could wait for a ring completion that is owed to the
//! very thread that sleeps.

use std::fs::File;
use std::io;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use rustix::mount::{MountFlags, UnmountFlags};

/// The child's command line. It exits with the call's `errno`.
#[derive(Debug, clap::Subcommand)]
pub(crate) enum Syscall {
    Mount { device: PathBuf, folder: PathBuf, kind: String, flags: u32, data: String },
    Sync { folder: PathBuf },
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

    pub(super) fn sync(folder: &Path) -> io::Result<()> {
        run(child("sync").arg(folder))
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
                // A folder that cannot be opened has nothing to sync.
                Self::Sync { folder } => {
                    File::open(folder).map_or(Ok(()), |folder| Ok(rustix::fs::syncfs(folder)?))
                }
                Self::Unmount { folder } => {
                    Ok(rustix::mount::unmount(folder, UnmountFlags::NOFOLLOW)?)
                }
            }
        };
        call().map_or_else(
            |error| (error.raw_os_error().unwrap_or(libc::EIO) as u8).into(),
            |()| ExitCode::SUCCESS,
        )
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
