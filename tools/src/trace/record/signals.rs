//! Passes signals on. A command that we started gets them itself, so that strace records its end.
//! When we have attached to a process, they stop strace, and the process runs on.

use std::sync::OnceLock;

use anyhow::{Context, Result};
use parking_lot::Mutex;
use rustix::io::Errno;
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process, waitid};
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2};
use signal_hook::iterator::exfiltrator::WithRawSiginfo;
use signal_hook::iterator::{Handle, SignalsInfo};

use super::snapshot::proc_field;

pub(super) struct Relay {
    /// Locked for as long as signals are being passed on.
    signals: Mutex<SignalsInfo<WithRawSiginfo>>,
    handle: Handle,
    is_attached: bool,
    command: OnceLock<i32>,
}

impl Relay {
    /// Catches the signals from now on. Those that `nohup` or a shell has turned off stay off for
    /// a command, which inherits that.
    pub(super) fn new(is_attached: bool) -> Result<Self> {
        let ignored = proc_field("/proc/self/status", "SigIgn:", 16).unwrap_or(0);
        let is_wanted =
            |&signal: &i32| (is_attached && signal == SIGINT) || ignored >> (signal - 1) & 1 == 0;
        let wanted =
            [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2].into_iter().filter(is_wanted);
        let signals = SignalsInfo::new(wanted).context("cannot listen for signals")?;
        Ok(Self {
            handle: signals.handle(),
            signals: Mutex::new(signals),
            is_attached,
            command: OnceLock::new(),
        })
    }

    pub(super) fn set_command(&self, pid: i32) {
        self.command.get_or_init(|| pid);
    }

    pub(super) fn run(&self, strace: u32) {
        for info in self.signals.lock().forever() {
            let Some(signal) = Signal::from_named_raw(info.si_signo) else { continue };
            if self.is_attached {
                send(strace as i32, Signal::TERM);
                continue;
            }
            let command = *self.command.wait();
            if proc_field(&format!("/proc/{command}/status"), "TracerPid:", 10)
                != Some(strace.into())
            {
                // Only children that the command left behind remain. Let go of them.
                send(strace as i32, Signal::KILL);
            } else if info.si_code != libc::SI_KERNEL || signal == Signal::HUP {
                // The terminal sends Ctrl-C to the command as well.
                send(command, signal);
            }
        }
    }

    /// Returns once strace has ended and no more signals are sent. It leaves strace to be reaped,
    /// so that its pid cannot go to another process before then.
    pub(super) fn stop_after(&self, strace: u32) {
        if let Some(pid) = Pid::from_raw(strace as i32) {
            let options = WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
            while matches!(waitid(WaitId::Pid(pid), options), Err(Errno::INTR)) {}
        }
        self.set_command(0);
        self.handle.close();
        drop(self.signals.lock());
    }
}

/// A process that has just ended needs no signal, so failure is no matter.
fn send(pid: i32, signal: Signal) {
    let _ = Pid::from_raw(pid).map(|pid| kill_process(pid, signal));
}
