//! System calls that wait for the cache, each made by a child process.
//!
//! **The cache's process never opens, closes or looks at its own FUSE file, its block device, or
//! the file system on that.** Such a call sleeps uninterruptibly until this process has answered
//! the kernel. If the process is killed meanwhile, the sleeping thread keeps the connection open and
//! nobody answers. It then never dies, and may hold a lock that every loop or ublk device needs.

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

use super::keeper::Keeper;
use super::loopdev::{self, LoopDevice};
use super::{claim, events};
use crate::serve::fuse;
use crate::support::mounts::FILE_NAME;
use crate::support::ublk::{self, Control};

/// A mount counts as busy only after this long. A process that has just ended, or is between `fork`
/// and `exec`, holds its files for a moment.
const BUSY_PATIENCE: Duration = Duration::from_secs(1);

/// The same for a device, which udev looks at after each change.
const DEVICE_PATIENCE: Duration = Duration::from_secs(3);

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
        #[arg(action = clap::ArgAction::Set)]
        has_partitions: bool,
    },
    /// Fails if any process but `holder` uses the device. Otherwise it stops a ublk device.
    Detach {
        device: PathBuf,
        holder: u32,
    },
    /// Has a loop device take the new size of its file.
    Grow {
        device: PathBuf,
    },
    Keep(Keeper),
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

    pub(super) fn detach(device: &Path, holder: u32) -> io::Result<()> {
        run(child("detach").arg(device).arg(holder.to_string()).process_group(0))
    }

    pub(super) fn grow(device: &Path) -> io::Result<()> {
        run(child("grow").arg(device))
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
                Self::Unmount { folder } => {
                    let unmount = || rustix::mount::unmount(&folder, UnmountFlags::NOFOLLOW);
                    Ok(patiently(BUSY_PATIENCE, unmount)?)
                }
                Self::Attach { offset, length, is_read_only, has_partitions } => {
                    attach(offset, length, is_read_only, has_partitions)
                }
                Self::Detach { device, holder } => {
                    let _claim = patiently(DEVICE_PATIENCE, || claim::unused(&device, holder))?;
                    ublk::id_of(&device).map_or(Ok(()), |id| Control::open()?.stop(id))
                }
                Self::Grow { device } => loopdev::grow(&device),
                Self::Keep(keeper) => keeper.run(),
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

fn attach(offset: u64, length: u64, is_read_only: bool, has_partitions: bool) -> io::Result<()> {
    std::env::set_current_dir("/")?;
    let mut parent = UnixStream::from(io::stdout().as_fd().try_clone_to_owned()?);
    let file = open_fuse_file(is_read_only).map_err(anyhow::Error::from);
    let device = file
        .and_then(|file| LoopDevice::attach(&file, offset, length, is_read_only, has_partitions));
    if has_partitions {
        // It stays until the detach, and the cache will say when that is.
        _ = rustix::process::setsid();
        events::ignore_signals()?;
    }
    match &device {
        Ok(device) => writeln!(parent, "{}", device.path.display())?,
        Err(error) => writeln!(parent, "{error:#}")?,
    }
    parent.read_to_end(&mut Vec::new()).map(drop)
}

fn patiently<T>(patience: Duration, call: impl Fn() -> Result<T, Errno>) -> Result<T, Errno> {
    let start = Instant::now();
    loop {
        match call() {
            Err(Errno::BUSY) if start.elapsed() < patience => {
                std::thread::sleep(BUSY_PATIENCE / 20)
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
