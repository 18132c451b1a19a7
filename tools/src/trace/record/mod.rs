//! Records a program with strace. The log holds paths, offsets and sizes, but no data, arguments
//! or environment.
//!
//! strace writes into a pipe, and we write the file. So an old log survives a recording that never
//! starts, a full disk is reported, and the log can be compressed.

mod log;
mod signals;
mod snapshot;

use std::ffi::OsString;
use std::io::{self, PipeWriter};
use std::os::fd::AsRawFd;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Child, Command};
use std::thread;

use anyhow::{Context, Result, anyhow, bail};

use self::log::LogFile;
use self::signals::Relay;
use crate::trace::formats::strace::RECORDED_CALLS;

pub(crate) enum Subject {
    Command(Vec<OsString>),
    Process(i32),
}

/// Records until the subject and all its children have ended. Returns the command's exit status,
/// which is 128 plus the signal's number if one killed it.
pub(crate) fn record(subject: &Subject, with_stacks: bool, path: &Path) -> Result<u8> {
    let preamble = match subject {
        Subject::Command(_) => String::new(),
        Subject::Process(pid) => snapshot::of(*pid)?,
    };
    let log = LogFile::open(path)?;
    let relay = Relay::new(matches!(subject, Subject::Process(_)))?;
    let (reader, writer) = io::pipe().context("cannot create a pipe")?;
    let mut strace = start_strace(subject, with_stacks, &writer)?;
    let strace_pid = strace.id();

    let (status, has_calls) = thread::scope(|scope| {
        let copier = scope.spawn(|| log.copy(reader, &preamble, |pid| relay.set_command(pid)));
        scope.spawn(|| relay.run(strace_pid));
        relay.stop_after(strace_pid);
        let status = strace.wait();
        drop(writer);
        (status, copier.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    });
    let status = status.context("cannot wait for strace")?;
    match (subject, has_calls?) {
        (Subject::Command(_), true) => {
            Ok(status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8)
        }
        (Subject::Command(words), false) => {
            bail!("strace could not run {}, so nothing was recorded", words[0].display())
        }
        (Subject::Process(_), true) => Ok(0),
        (Subject::Process(pid), false) if status.code() == Some(1) => bail!(
            "strace could not attach to process {pid}; that takes root, or the same user and \
             kernel.yama.ptrace_scope=0"
        ),
        (Subject::Process(pid), false) => {
            bail!("process {pid} did no file I/O while it was watched")
        }
    }
}

fn start_strace(subject: &Subject, with_stacks: bool, pipe: &PipeWriter) -> Result<Child> {
    // `?` lets a name be missing from this architecture or this version of strace.
    let calls = format!("trace=?{}", RECORDED_CALLS.replace(' ', ",?"));
    let mut strace = Command::new("strace");
    strace.args(["-f", "-y", "-ttt", "-s", "0", "-e", "abbrev=!io_submit", "-e", &calls]);
    // By this path strace gets the pipe, and the program does not inherit it.
    strace.arg("-o").arg(format!("/proc/{}/fd/{}", std::process::id(), pipe.as_raw_fd()));
    strace.args(with_stacks.then_some("-k"));
    match subject {
        Subject::Command(words) => strace.args(["-q", "--"]).args(words),
        Subject::Process(pid) => strace.args(["-p", &pid.to_string()]),
    };
    strace.spawn().map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => anyhow!(
            "recording needs strace; install it with `apt install strace`, `dnf install strace` \
             or the like"
        ),
        _ => anyhow!("cannot run strace: {error}"),
    })
}
