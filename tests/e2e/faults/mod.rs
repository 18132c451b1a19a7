//! Real faults under a running cache. Whatever happens there is no hang, no busy loop, and no
//! success reported for data that was lost.

pub mod kills;
mod local_disk;
mod remote_disk;
mod resources;

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread;
use std::time::Duration;

use rustix::process::Signal;

use crate::mount::{MIB, Site, have_fuse, have_loop_devices, is_mounted};
use crate::serve::rig::{Process, Rig};
use crate::support::*;

/// Checks that a process with nothing useful to do uses little of a core.
#[track_caller]
pub fn assert_rests(process: &Process) {
    let rests = |_| {
        let before = process.cpu_time();
        thread::sleep(Duration::from_secs(1));
        process.cpu_time() - before < Duration::from_millis(150)
    };
    assert!((0..3).any(rests), "it was busy for three seconds");
}

/// Runs the cases side by side, since they mostly wait.
fn for_each<T: Send>(cases: impl IntoIterator<Item = T>, test: impl Fn(T) + Sync) {
    thread::scope(|scope| {
        for case in cases {
            scope.spawn(|| test(case));
        }
    });
}

/// `command`, as the last arguments of `launcher`.
fn through(mut launcher: Command, command: &Command) -> Command {
    launcher.arg(command.get_program()).args(command.get_args()).env_remove("RUST_LOG");
    launcher.current_dir(command.get_current_dir().unwrap_or(Path::new(".")));
    launcher
}

fn write_durably(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut file = File::create(path)?;
    file.write_all(bytes)?;
    file.sync_all()
}

/// A file of the ext4 in `image`, read without the kernel or the cache.
fn file_in(image: &Path, name: &str) -> Vec<u8> {
    Command::new("debugfs").args(["-R", &format!("cat {name}")]).arg(image).output().unwrap().stdout
}
