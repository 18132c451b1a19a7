//! `mount`, `unmount` and `demo`, with real FUSE, loop devices and file systems.

mod bad_input;
mod demo;
mod file_systems;
mod guest;
mod images;
mod options;
mod raw;
mod shutdown;

use std::ffi::OsStr;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use rustix::process::Signal;

use crate::serve::rig::Process;
use crate::support::*;

pub const MIB: u64 = 1 << 20;

pub fn have_fuse() -> bool {
    available("/dev/fuse", File::options().read(true).write(true).open("/dev/fuse").is_ok())
}

pub fn have_loop_devices() -> bool {
    have_root()
        && have_fuse()
        && available("loop devices", Path::new("/dev/loop-control").exists())
        && have_tools(&["mkfs.ext4", "e2fsck"])
}

pub fn is_mounted(folder: &Path) -> bool {
    let escaped = folder.to_str().unwrap().replace(' ', r"\040");
    fs::read_to_string("/proc/self/mountinfo").unwrap().contains(&format!(" {escaped} "))
}

/// An image and a folder to mount it on. Whatever is left mounted there is cleared at the end.
pub struct Site {
    pub image: PathBuf,
    pub folder: PathBuf,
    pub scratch: tempfile::TempDir,
}

impl Site {
    pub fn new(size: u64) -> Self {
        Self::inside(scratch(), size)
    }

    fn inside(scratch: tempfile::TempDir, size: u64) -> Self {
        let (image, folder) =
            (scratch.path().join("my disk.img"), scratch.path().join("my, mount"));
        File::create(&image).unwrap().set_len(size).unwrap();
        fs::create_dir(&folder).unwrap();
        Self { image, folder, scratch }
    }

    /// A folder for an image that lies elsewhere, or for a remote disk.
    pub fn over(image: impl Into<PathBuf>) -> Self {
        let mut site = Self::new(0);
        site.image = image.into();
        site
    }

    pub fn holding(bytes: &[u8]) -> Self {
        let site = Self::new(0);
        fs::write(&site.image, bytes).unwrap();
        site
    }

    pub fn with_ext4(size: u64) -> Self {
        let site = Self::new(size);
        Command::new("mkfs.ext4").arg("-q").arg(&site.image).succeeds();
        site
    }

    pub fn disk(&self) -> PathBuf {
        self.folder.join("disk")
    }

    pub fn open_disk(&self) -> File {
        File::options().read(true).write(true).open(self.disk()).unwrap()
    }

    pub fn mount_command(&self, options: &str) -> Command {
        let mut command = bufcache();
        command.arg("mount").args(options.split_whitespace()).args([&self.image, &self.folder]);
        command
    }

    #[track_caller]
    pub fn mount(&self, options: &str) {
        self.mount_command(options).succeeds();
    }

    /// Mounts in a child of the test, and returns once the mount is usable.
    pub fn mount_in_foreground(&self, options: &str) -> Foreground {
        self.start_in_foreground(&mut self.mount_command(options))
    }

    /// The same, by a `command` that ends in one from [`mount_command`](Self::mount_command).
    pub fn start_in_foreground(&self, command: &mut Command) -> Foreground {
        let log = self.scratch.path().join("log");
        command.arg("--foreground").stderr(File::create(&log).unwrap());
        let mut foreground = Foreground { process: Process(command.spawn().unwrap()), log };
        eventually("it is mounted", || {
            assert!(foreground.process.is_running(), "{}", foreground.log());
            foreground.log().contains("through a")
        });
        foreground
    }

    pub fn unmount_command(&self) -> Command {
        let mut command = bufcache();
        command.arg("unmount").arg(&self.folder);
        command
    }

    #[track_caller]
    pub fn unmount(&self) {
        self.unmount_command().succeeds();
        assert!(!is_mounted(&self.folder));
    }

    #[track_caller]
    pub fn check_ext4(&self) {
        Command::new("e2fsck").arg("-fn").arg(&self.image).succeeds();
    }

    pub fn stats(&self) -> serde_json::Value {
        let json = bufcache().args(["stats", "--output-format=json"]).arg(&self.folder).succeeds();
        serde_json::from_str(&json).unwrap()
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        let _ = self.unmount_command().arg("--force").stderr(Stdio::null()).status();
    }
}

pub struct Foreground {
    pub process: Process,
    log: PathBuf,
}

impl Foreground {
    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    pub fn signal(&self, signal: Signal) {
        self.process.signal(signal);
    }

    pub fn exit_code(&mut self) -> Option<i32> {
        self.process.exit_code()
    }
}

/// Runs a shell script in a mount namespace of its own, with `$0` as bufcache.
pub fn in_own_namespace(script: &str, arguments: &[&dyn AsRef<OsStr>]) -> Command {
    let mut command = Command::new("unshare");
    // Copies of other tests' mounts would keep those from being released.
    let forget = r"umount -nacl -t fuse.bufcache; grep -o '^/dev/loop[0-9]*' /proc/mounts | xargs -r umount -ncl";
    let script = format!("({forget}) 2>/dev/null\n{script}");
    command.args(["--mount", "--propagation=private", "sh", "-c", &script, BINARY]).args(arguments);
    command
}

/// A site that `nobody` owns, and a copy of the binary that this user can reach.
pub fn site_of_nobody(size: u64) -> (Site, PathBuf) {
    let site = Site::inside(tempfile::tempdir().unwrap(), size);
    let binary = site.scratch.path().join("bufcache");
    Command::new("cp").arg(BINARY).arg(&binary).succeeds();
    Command::new("chown").args(["-R", "65534:65534"]).arg(site.scratch.path()).succeeds();
    (site, binary)
}
