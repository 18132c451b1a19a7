//! Listening sockets that systemd or libnbd passed in, as `sd_listen_fds(3)` describes.

#![allow(unsafe_code)]

use std::os::fd::{FromRawFd, OwnedFd, RawFd};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use anyhow::{Context, ensure};
use rustix::net::{SocketType, sockopt};

pub(super) const VARIABLES: [&str; 3] = ["LISTEN_PID", "LISTEN_FDS", "LISTEN_FDNAMES"];
const FIRST: RawFd = 3;

/// The sockets meant for this process; none after the first call.
pub(super) fn take_sockets() -> anyhow::Result<Vec<OwnedFd>> {
    static IS_TAKEN: AtomicBool = AtomicBool::new(false);

    let variable = |name| std::env::var(name).unwrap_or_default();
    if variable("LISTEN_PID").parse() != Ok(std::process::id()) || IS_TAKEN.swap(true, SeqCst) {
        return Ok(Vec::new());
    }
    let count: u16 = variable("LISTEN_FDS").parse().context("LISTEN_FDS is not a count")?;
    (FIRST..FIRST + RawFd::from(count)).map(take).collect()
}

fn take(number: RawFd) -> anyhow::Result<OwnedFd> {
    // SAFETY: F_GETFD only reads a flag, and fails on a number that is not open.
    let flags = unsafe { libc::fcntl(number, libc::F_GETFD) };
    ensure!(flags == 0, "LISTEN_FDS counts descriptor {number}, which was not passed in");
    // SAFETY: It is open, and was inherited: all that this process opens is closed on exec, and this
    // is not. So nothing else here owns it.
    let socket = unsafe { OwnedFd::from_raw_fd(number) };
    rustix::io::fcntl_setfd(&socket, rustix::io::FdFlags::CLOEXEC)?;
    ensure!(
        sockopt::socket_type(&socket) == Ok(SocketType::STREAM)
            && sockopt::socket_acceptconn(&socket) == Ok(true),
        "descriptor {number} is not a listening stream socket; use ListenStream= with Accept=no"
    );
    Ok(socket)
}
