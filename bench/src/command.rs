//! Running `bufcache` and its peers.

use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use rustix::process::{Pid, Signal, kill_process};
use rustix::thread::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};

/// Runs `command`, which must succeed, and returns its standard output.
pub fn output(command: &mut Command) -> Result<String> {
    let program = command.get_program().display().to_string();
    let output = command.output().with_context(|| format!("cannot run {program}"))?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{program} failed ({}): {}", output.status, complaint.trim());
    Ok(String::from_utf8(output.stdout)?)
}

/// A server. When dropped it is asked to end, and awaited.
pub struct Daemon(Child);

impl Daemon {
    /// Starts `command`, and returns once it `is_ready`.
    pub fn start(command: &mut Command, is_ready: impl Fn() -> bool) -> Result<Self> {
        let program = command.get_program().display().to_string();
        let child = command.stdout(Stdio::null()).spawn();
        let daemon = Self(child.with_context(|| format!("cannot run {program}"))?);
        let start = Instant::now();
        while !is_ready() {
            ensure!(start.elapsed() < Duration::from_secs(10), "{program} did not start");
            std::thread::sleep(Duration::from_millis(20));
        }
        Ok(daemon)
    }

    /// Ends it with SIGKILL.
    pub fn kill(self) {
        _ = kill_process(Pid::from_child(&self.0), Signal::KILL);
    }

    pub fn id(&self) -> u32 {
        self.0.id()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        _ = kill_process(Pid::from_child(&self.0), Signal::TERM);
        _ = self.0.wait();
    }
}

/// Until it is dropped, this thread and the commands that it runs stay on one core.
pub struct OneCore(CpuSet);

impl OneCore {
    pub fn take() -> Result<Self> {
        let (all, mut one) = (sched_getaffinity(None)?, CpuSet::new());
        one.set(sched_getcpu());
        sched_setaffinity(None, &one)?;
        Ok(Self(all))
    }
}

impl Drop for OneCore {
    fn drop(&mut self) {
        _ = sched_setaffinity(None, &self.0);
    }
}
