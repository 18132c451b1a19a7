//! The *keeper*: a small process that stays beside the cache for as long as its ublk device does.
//!
//! It starts and stops the disk, which the cache's process [must not](super::syscall). It also does
//! what a loop device does by itself: it takes the device away when the file system or the cache has
//! gone. Or it starts a new cache, if the device can be recovered.
//!
//! Its standard input is a socket to the cache. An [`Order`] is one byte, and its reply is an `errno`.

use std::ffi::OsString;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::inotify;

use super::{claim, daemon, events};
use crate::support::ublk::abi::{Info, feature, state};
use crate::support::ublk::{self, Control, Mark};

/// How often a mounted device is looked at, in case the kernel's word of the unmount is missed.
const WHILE_MOUNTED: Timespec = Timespec { tv_sec: 5, tv_nsec: 0 };

/// The same after that word, while the file system writes its last pages.
const WHILE_UNMOUNTING: Timespec = Timespec { tv_sec: 0, tv_nsec: 10_000_000 };

/// A new cache may find the image still locked, or its server out of reach.
const ATTEMPTS: u32 = 5;

#[derive(Clone, Copy, Debug)]
#[repr(u8)]
pub(super) enum Order {
    /// Make the disk.
    Start,
    /// The device is ready, and mounted if it is to be. This is the last order.
    Keep,
}

#[derive(Debug, clap::Args)]
pub(crate) struct Keeper {
    id: u32,
    mark: u64,
    server: u32,
    /// Where the device is mounted. For one that is only attached, its own path.
    place: PathBuf,
    /// How to start a new cache, from [`daemon::command_line`]. Without it, that is left to others.
    successor: Vec<OsString>,
}

impl Keeper {
    pub(super) fn run(self) -> io::Result<()> {
        events::ignore_signals()?;
        std::env::set_current_dir("/")?;
        let mut cache = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
        let (control, mut order) = (Control::open()?, [0]);
        while cache.read_exact(&mut order).is_ok() {
            if order == [Order::Keep as u8] {
                return self.keep(&control, cache);
            }
            let failure = control.start(self.id, self.server).err();
            let errno = failure.map_or(0, |error| error.raw_os_error().unwrap_or(libc::EIO));
            _ = cache.write_all(&[errno as u8]);
        }
        self.remove(&control)
    }

    fn keep(&self, control: &Control, mut cache: UnixStream) -> io::Result<()> {
        let device = ublk::disk_path(self.id);
        let is_mounted = self.place != device;
        // Under autofs, the folder can be reached only from the group that mounts it.
        let unmounted = is_mounted.then(|| watch(&self.place).ok()).flatten();
        _ = rustix::process::setsid();
        _ = cache.write_all(&[0]);

        if !is_mounted {
            _ = cache.read_to_end(&mut Vec::new());
        } else if let Some(_claim) = await_release(&device, unmounted, &cache) {
            return self.remove(control);
        }
        let is_recoverable = |info: Info| info.flags & feature::USER_RECOVERY != 0;
        if self.own(control.info(self.id)).is_some_and(is_recoverable) && self.replace(control) {
            return Ok(());
        }
        self.remove(control)
    }

    /// Returns `false` if the device has stopped, or must fail because no new cache can start.
    fn replace(&self, control: &Control) -> bool {
        for attempt in 0..=ATTEMPTS {
            std::thread::sleep(Duration::from_secs(attempt.into()));
            match self.own(control.settled_info(self.id)) {
                Some(info) if info.state == state::DEAD => return false,
                Some(_) if attempt == ATTEMPTS => return false,
                Some(_)
                    if !self.successor.is_empty() && !daemon::succeed(&self.successor, self.id) => {
                }
                _ => break,
            }
        }
        true
    }

    fn remove(&self, control: &Control) -> io::Result<()> {
        if self.own(control.info(self.id)).is_some() {
            control.stop(self.id)?;
            control.delete(self.id, Some(self.server))?;
        }
        Ok(())
    }

    /// `None` if the device has gone, or has another server by now. One that waits has none, even if
    /// it names a successor: that may have died before it had a keeper of its own.
    fn own(&self, info: io::Result<Info>) -> Option<Info> {
        let is_own = |info: &Info| {
            info.state == state::QUIESCED || [self.server as i32, -1].contains(&info.server_pid)
        };
        info.ok().filter(|info| Mark::of(info) == Some(Mark(self.mark)) && is_own(info))
    }
}

/// The result can be read once the file system on `folder` has left its last mount, in any namespace.
/// It does not keep the mount busy.
fn watch(folder: &Path) -> io::Result<OwnedFd> {
    let watcher = inotify::init(inotify::CreateFlags::CLOEXEC)?;
    // Every watch hears of the unmount, and a root is never deleted.
    inotify::add_watch(&watcher, folder, inotify::WatchFlags::DELETE_SELF)?;
    Ok(watcher)
}

/// Claims `device` as soon as its file system has let go. Gives `None` if the cache ends first.
fn await_release(
    device: &Path,
    mut unmounted: Option<OwnedFd>,
    cache: &UnixStream,
) -> Option<OwnedFd> {
    let mut pause =
        if unmounted.is_some() { WHILE_MOUNTED } else { Timespec { tv_sec: 1, tv_nsec: 0 } };
    loop {
        if let Ok(claim) = claim::exclusively(device) {
            return Some(claim);
        }
        let sources = [cache.as_fd()].into_iter().chain(unmounted.as_ref().map(AsFd::as_fd));
        let mut sources: Vec<_> =
            sources.map(|fd| PollFd::from_borrowed_fd(fd, PollFlags::IN)).collect();
        _ = poll(&mut sources, Some(&pause));
        match sources.iter().position(|source| !source.revents().is_empty()) {
            Some(0) => return None,
            Some(_) => (unmounted, pause) = (None, WHILE_UNMOUNTING),
            None => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_device_that_waits_is_kept_whichever_cache_served_it_last() {
        let mark = Mark::new(b"image", b"").0;
        let keeper = Keeper { id: 0, mark, server: 7, place: "/mnt".into(), successor: Vec::new() };
        let is_kept = |state, server_pid, server_flags| {
            keeper.own(Ok(Info { state, server_pid, server_flags, ..Info::default() })).is_some()
        };
        assert!(is_kept(state::LIVE, 7, mark) && is_kept(state::QUIESCED, 8, mark));
        assert!(!is_kept(state::LIVE, 8, mark) && !is_kept(state::DEAD, 8, mark));
        assert!(!is_kept(state::QUIESCED, 7, mark ^ 1));
    }
}
