//! What the end-to-end tests share: the binary, scratch folders, seeded data and skipping.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use rand::{RngCore, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

pub const BINARY: &str = env!("CARGO_BIN_EXE_bufcache-under-test");

pub fn bufcache() -> Command {
    let mut command = Command::new(BINARY);
    command.env_remove("RUST_LOG");
    command
}

/// A folder on a real file system, which `/tmp` often is not.
pub fn scratch() -> tempfile::TempDir {
    tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap()
}

pub trait Run {
    /// Runs the command, which must succeed, and returns its standard output.
    fn succeeds(&mut self) -> String;

    /// Runs the command, which must exit with `status`, and returns its standard error.
    fn fails(&mut self, status: i32) -> String;
}

impl Run for Command {
    #[track_caller]
    fn succeeds(&mut self) -> String {
        run(self, 0).0
    }

    #[track_caller]
    fn fails(&mut self, status: i32) -> String {
        run(self, status).1
    }
}

#[track_caller]
fn run(command: &mut Command, status: i32) -> (String, String) {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let stdout = String::from_utf8_lossy(&output.stdout).into_owned();
    let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
    assert_eq!(output.status.code(), Some(status), "{command:?}\n{stdout}\n{stderr}");
    (stdout, stderr)
}

#[track_caller]
pub fn assert_mentions(text: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(text.contains(phrase), "{phrase:?} is missing from:\n{text}");
    }
}

/// Whether a test can run. If `what` is missing it says that it skips, or fails under `CI=true`.
pub fn available(what: &str, is_present: bool) -> bool {
    if !is_present {
        assert!(std::env::var("CI").as_deref() != Ok("true"), "this test needs {what}");
        eprintln!("skipped: this test needs {what}");
    }
    is_present
}

pub fn have_tools(tools: &[&str]) -> bool {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let is_found = |tool: &str| std::env::split_paths(&path).any(|dir| dir.join(tool).is_file());
    tools.iter().all(|tool| available(tool, is_found(tool)))
}

pub fn have_root() -> bool {
    available("root", rustix::process::geteuid().is_root())
}

/// A public trace, such as `lirs/cpp.trace.gz`, from the folder that `BUFCACHE_TRACES` names.
pub fn public_trace(name: &str) -> Option<PathBuf> {
    let folder = std::env::var_os("BUFCACHE_TRACES");
    available("BUFCACHE_TRACES", folder.is_some());
    Some(Path::new(&folder?).join(name))
}

pub fn random_bytes(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    Xoshiro256PlusPlus::seed_from_u64(seed).fill_bytes(&mut bytes);
    bytes
}

/// Waits for something that another process does. The limit only turns a hang into a failure.
#[track_caller]
pub fn eventually(what: &str, mut has_happened: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(120);
    while !has_happened() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// A tmux server of the test's own.
pub struct Tmux(pub PathBuf);

impl Tmux {
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new("tmux");
        command.args(["-u", "-f", "/dev/null", "-S"]).arg(&self.0).args(arguments);
        command
    }

    pub fn press(&self, key: &str) {
        self.command(&["send-keys", key]).succeeds();
    }

    #[track_caller]
    pub fn wait_for(&self, phrases: &[&str]) -> String {
        let mut screen = String::new();
        eventually(&format!("the screen shows {phrases:?}"), || {
            screen = self.command(&["capture-pane", "-p"]).succeeds();
            phrases.iter().all(|phrase| screen.contains(phrase))
        });
        screen
    }
}

impl Drop for Tmux {
    fn drop(&mut self) {
        _ = self.command(&["kill-server"]).output();
    }
}
