//! System calls that wait for the cache, each made by a child process.
//!
//! **The cache's process never opens, closes or looks at its own FUSE file, the block device on it,
//! or the file system on that.** Such a call sleeps uninterruptibly until this process has answered
//! the kernel. If the process is killed meanwhile, the sleeping thread keeps the FUSE connection open
//! and nobody answers. It then never dies, and may hold a lock that every loop device needs.

use std::ffi::CString;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::time::{Duration, Instant};

use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;
use rustix::mount::{MountFlags, UnmountFlags};
use rustix::process::{Signal, set_parent_process_death_signal};

use super::loopdev::LoopDevice;
use crate::serve::fuse;
use crate::support::mounts::FILE_NAME;

/// A mount counts as busy only after this long. A process that has just ended, or is between `fork`
/// and `exec`, holds its files for a moment.
const BUSY_PATIENCE: Duration = Duration::from_secs(1);

/// The child's command line. It exits with the call's `errno`.
///
/// Those that use the FUSE file get the root of its mount as their standard input.
#[derive(Debug, clap::Subcommand)]
pub(crate) enum Syscall {
    Mount {
        parent: u32,
        device: PathBuf,
        folder: PathBuf,
        kind: String,
        flags: u32,
        data: String,
    },
    Unmount {
        folder: PathBuf,
    },
    /// Attaches a loop device. Its standard output is a socket, on which it sends a line with the
    /// device's path or an error. It holds the device until the other side closes the socket.
    Attach {
        offset: u64,
        length: u64,
        #[arg(action = clap::ArgAction::Set)]
        is_read_only: bool,
    },
    /// Fills the buffers of the FUSE threads.
    Fill,
}

impl Syscall {
    pub(crate) const COMMAND: &str = "internal-syscall";

    /// The child stays in our process group, since autofs lets only that pass a mount point which
    /// it is having mounted.
    pub(super) fn mount(
        device: &Path,
        folder: &Path,
        kind: &str,
        flags: MountFlags,
        data: &str,
    ) -> io::Result<()> {
        let mut command = child("mount");
        command.arg(std::process::id().to_string()).args([device, folder]);
        run(command.args([kind, &flags.bits().to_string(), data]))
    }

    /// The child is out of reach of the terminal's Ctrl-C.
    pub(super) fn unmount(folder: &Path) -> io::Result<()> {
        run(child("unmount").arg(folder).process_group(0))
    }

    /// In the child.
    pub(crate) fn make(self) -> ExitCode {
        let call = || -> io::Result<()> {
            match self {
                Self::Mount { parent, device, folder, kind, flags, data } => {
                    // Without the parent, the device may become somebody else's.
                    set_parent_process_death_signal(Some(Signal::KILL))?;
                    if std::os::unix::process::parent_id() != parent {
                        return Err(Errno::INTR.into());
                    }
                    let (flags, data) = (MountFlags::from_bits_retain(flags), CString::new(data)?);
                    Ok(rustix::mount::mount(device, folder, kind, flags, data.as_c_str())?)
                }
                Self::Unmount { folder } => Ok(unmount_patiently(&folder)?),
                Self::Attach { offset, length, is_read_only } => {
                    attach(offset, length, is_read_only)
                }
                Self::Fill => open_fuse_file(false).map(|file| fuse::fill_buffers(&file)),
            }
        };
        call().map_or_else(
            |error| (error.raw_os_error().unwrap_or(libc::EIO) as u8).into(),
            |()| ExitCode::SUCCESS,
        )
    }
}

fn open_fuse_file(is_read_only: bool) -> io::Result<File> {
    let access = if is_read_only { OFlags::RDONLY } else { OFlags::RDWR };
    Ok(rustix::fs::openat(io::stdin(), FILE_NAME, access, Mode::empty())?.into())
}

fn attach(offset: u64, length: u64, is_read_only: bool) -> io::Result<()> {
    let mut parent = UnixStream::from(io::stdout().as_fd().try_clone_to_owned()?);
    let file = open_fuse_file(is_read_only).map_err(anyhow::Error::from);
    let device = file.and_then(|file| LoopDevice::attach(&file, offset, length, is_read_only));
    match &device {
        Ok(device) => writeln!(parent, "{}", device.path.display())?,
        Err(error) => writeln!(parent, "{error:#}")?,
    }
    parent.read_to_end(&mut Vec::new()).map(drop)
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

/// This very program, even if its file has been replaced. The arguments of `call` are to follow.
pub(super) fn child(call: &str) -> Command {
    let mut command = Command::new("/proc/self/exe");
    command.arg0("bufcache").args([Syscall::COMMAND, call, "--"]);
    command
}

fn run(command: &mut Command) -> io::Result<()> {
    match command.status()?.code() {
        Some(0) => Ok(()),
        code => Err(io::Error::from_raw_os_error(code.unwrap_or(libc::EINTR))),
    }
}
