//! Commands to `/dev/ublk-control`, which go through io_uring.

#![allow(unsafe_code)]

use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use io_uring::types::{Fd, SubmitArgs, Timespec};
use io_uring::{IoUring, opcode, squeue};
use rustix::io::Errno;

use super::abi::{ControlCommand, Info, Params, command, state};
use super::mark::Mark;

const DEVICES: &str = "/sys/class/ublk-char";

/// How often a command or a state that takes its time is looked at.
const PAUSE: Duration = Duration::from_millis(20);

/// How long the kernel may take to notice that a server has gone. If the server had every request of
/// a queue, only their timeout of 30 seconds tells it.
const PATIENCE: Duration = Duration::from_secs(75);

pub(crate) struct Control(File);

impl Control {
    pub(crate) fn open() -> io::Result<Self> {
        File::options().read(true).write(true).open("/dev/ublk-control").map(Self)
    }

    pub(crate) fn features(&self) -> io::Result<u64> {
        self.exchange(command::GET_FEATURES, u32::MAX, 0u64)
    }

    /// Returns the device as the kernel has made it, with its number.
    pub(crate) fn add(&self, wanted: Info) -> io::Result<Info> {
        let wanted = Info { dev_id: u32::MAX, ..wanted };
        self.locked(|| self.exchange(command::ADD_DEV, u32::MAX, wanted))
    }

    pub(crate) fn set_params(&self, id: u32, params: Params) -> io::Result<()> {
        let params = Params { len: size_of::<Params>() as u32, ..params };
        self.exchange(command::SET_PARAMS, id, params).map(drop)
    }

    /// Makes the disk. This may read its partition table, so its server must not call it.
    pub(crate) fn start(&self, id: u32, server: u32) -> io::Result<()> {
        self.tell(command::START_DEV, id, server.into())
    }

    /// Removes the disk, and ends its queues. This waits for the requests in flight, and fails those
    /// that wait for a new server.
    pub(crate) fn stop(&self, id: u32) -> io::Result<()> {
        let _lock = lock_disk(id);
        self.tell(command::STOP_DEV, id, 0)
    }

    /// Does nothing unless this process serves the disk. Some kernels crash if there is no disk.
    pub(crate) fn resize(&self, id: u32, sectors: u64) -> io::Result<()> {
        let _lock = lock_disk(id)?;
        let info = self.info(id)?;
        if info.state != state::LIVE || info.server_pid != std::process::id() as i32 {
            return Ok(());
        }
        self.tell(command::UPDATE_SIZE, id, sectors)
    }

    /// Waits until the kernel has cleared up after the last server.
    pub(crate) fn start_recovery(&self, id: u32) -> io::Result<()> {
        let start = Instant::now();
        loop {
            match self.tell(command::START_USER_RECOVERY, id, 0) {
                Err(error)
                    if error.kind() == io::ErrorKind::ResourceBusy
                        && start.elapsed() < PATIENCE
                        && self.info(id)?.state == state::QUIESCED => {}
                result => return result,
            }
            thread::sleep(PAUSE);
        }
    }

    pub(crate) fn end_recovery(&self, id: u32) -> io::Result<()> {
        self.tell(command::END_USER_RECOVERY, id, std::process::id().into())
    }

    pub(crate) fn info(&self, id: u32) -> io::Result<Info> {
        self.exchange(command::GET_DEV_INFO, id, Info::default())
    }

    /// The same, once the kernel has noticed if the server has gone.
    pub(crate) fn settled_info(&self, id: u32) -> io::Result<Info> {
        let start = Instant::now();
        loop {
            let info = self.info(id)?;
            if info.state != state::LIVE || has_server(&info) || start.elapsed() > PATIENCE {
                return Ok(info);
            }
            thread::sleep(PAUSE);
        }
    }

    /// The devices that bufcache has made.
    pub(crate) fn ours(&self) -> Vec<Info> {
        let entries = fs::read_dir(DEVICES).into_iter().flatten().flatten();
        let id =
            |entry: fs::DirEntry| entry.file_name().to_str()?.strip_prefix("ublkc")?.parse().ok();
        let all = entries.filter_map(id).filter_map(|id| self.info(id).ok());
        all.filter(|info| Mark::of(info).is_some()).collect()
    }

    /// Deletes a device of ours that has no disk, unless a process other than `owner` is about to
    /// start it. Its number stays taken while a file system is mounted from it.
    pub(crate) fn delete(&self, id: u32, owner: Option<u32>) -> io::Result<()> {
        let is_spent = |info: Info| {
            let is_free = owner == Some(info.server_pid as u32) || !has_server(&info);
            info.state == state::DEAD && Mark::of(&info).is_some() && is_free
        };
        // The command itself would go on to wait until the number is free.
        let entry = sysfs(id);
        self.locked(|| match self.info(id).is_ok_and(is_spent) {
            true => self.run(command::DEL_DEV, header(id), || !entry.exists()),
            false => Ok(()),
        })
    }

    /// Keeps a number from going to a new device between a look at the old one and its deletion.
    fn locked<T>(&self, step: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
        self.0.lock()?;
        let result = step();
        self.0.unlock().and(result)
    }

    fn tell(&self, code: u32, id: u32, data: u64) -> io::Result<()> {
        self.run(code, ControlCommand { data, ..header(id) }, || false)
    }

    /// The kernel reads `value`, and may change it. It must hold only integers.
    fn exchange<T: Copy>(&self, code: u32, id: u32, mut value: T) -> io::Result<T> {
        let (addr, len) = ((&raw mut value).expose_provenance() as u64, size_of::<T>() as u16);
        self.run(code, ControlCommand { addr, len, ..header(id) }, || false).map(|()| value)
    }

    /// Returns when the command has ended, or `is_enough` says so. It runs on a thread of its own,
    /// whose end interrupts the command and takes the kernel's helper thread with it.
    fn run(
        &self,
        code: u32,
        command: ControlCommand,
        is_enough: impl Fn() -> bool + Send,
    ) -> io::Result<()> {
        let entry = opcode::UringCmd80::new(Fd(self.0.as_raw_fd()), code);
        let entry = entry.cmd(command.into_bytes()).build();
        let call = move || {
            let mut ring = IoUring::<squeue::Entry128>::builder().build(1)?;
            // SAFETY: the file outlives this thread. So does the buffer of a command that has one,
            // and such a command is waited for.
            unsafe { ring.submission().push(&entry) }.map_err(io::Error::other)?;
            let pause = Timespec::from(PAUSE);
            loop {
                let entered =
                    ring.submitter().submit_with_args(1, &SubmitArgs::new().timespec(&pause));
                match ring.completion().next().map(|done| done.result()) {
                    Some(0..) => return Ok(()),
                    Some(code) => return Err(io::Error::from_raw_os_error(-code)),
                    None if is_enough() => return Ok(()),
                    None => {}
                }
                let is_unsent = !ring.submission().is_empty();
                match entered {
                    Err(error) if is_unsent && error.kind() != io::ErrorKind::Interrupted => {
                        return Err(error);
                    }
                    _ => {}
                }
            }
        };
        thread::scope(|scope| {
            let thread = thread::Builder::new().spawn_scoped(scope, call)?;
            thread.join().unwrap_or(Err(Errno::IO.into()))
        })
    }
}

fn sysfs(id: u32) -> PathBuf {
    Path::new(DEVICES).join(format!("ublkc{id}"))
}

/// Keeps a disk from being stopped while it is resized. Each device has its own lock, since a stop
/// waits for the image, which may hang.
fn lock_disk(id: u32) -> io::Result<File> {
    let folder = File::open(sysfs(id))?;
    folder.lock().map(|()| folder)
}

fn header(id: u32) -> ControlCommand {
    ControlCommand { dev_id: id, queue_id: u16::MAX, len: 0, addr: 0, data: 0, reserved: 0 }
}

/// A process that has ended has no program, even before its parent has heard of it.
fn has_server(info: &Info) -> bool {
    let program = PathBuf::from(format!("/proc/{}/exe", info.server_pid));
    !program.read_link().is_err_and(|error| error.kind() == io::ErrorKind::NotFound)
}
