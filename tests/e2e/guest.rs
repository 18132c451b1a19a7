//! A real kernel and systemd in an emulator, for what the host lacks or must not risk.
//!
//! This wraps `tests/guest/run`; the README beside that describes the guest.

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::*;

/// Comes before every script, so that the first command to fail ends it and is named.
const PRELUDE: &str = r#"#!/bin/bash
set -Eeuo pipefail
trap 'echo "failed in line $((LINENO - 3)): $BASH_COMMAND"; dmesg | tail -n 15' ERR
"#;

const INSIDE: &str = "BUFCACHE_IN_GUEST";

/// A guest that is yet to boot.
pub struct Guest {
    command: Command,
    scratch: tempfile::TempDir,
}

impl Guest {
    /// `None` if this machine cannot run one.
    pub fn new() -> Option<Self> {
        if !available("x86-64", cfg!(target_arch = "x86_64"))
            || !have_tools(&["apt-get", "dpkg-shlibdeps", "mkfs.ext4", "strip", "xz"])
        {
            return None;
        }
        let scratch = scratch();
        let mut command = Command::new(Path::new(env!("CARGO_MANIFEST_DIR")).join("guest/run"));
        command.current_dir(&scratch).args(["--timeout", "900"]);
        Some(Self { command, scratch })
    }

    /// Where the file `/share/NAME` of the guest is on the host.
    pub fn shared(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }

    /// Makes systemd process 1. It shuts the guest down after the script.
    pub fn systemd(&mut self) -> &mut Self {
        self.command.arg("--systemd");
        self
    }

    /// Adds a raw image as the next of `/dev/vda`, `/dev/vdb` and so on.
    pub fn disk(&mut self, image: &Path) -> &mut Self {
        self.option("--disk", image)
    }

    /// Gives any other option of `tests/guest/run`, such as `--qemu` or `--kernel`.
    pub fn option(&mut self, name: &str, value: impl AsRef<OsStr>) -> &mut Self {
        self.command.arg(name).arg(value);
        self
    }

    /// Puts a file under `/etc` or `/usr` before the boot.
    pub fn file(&mut self, path: &str, text: &str) -> &mut Self {
        let root = self.shared("root");
        if !root.exists() {
            self.option("--files", &root);
        }
        let path = root.join(path.trim_start_matches('/'));
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
        self
    }

    /// Whether this process is a test that [`run_again`](Self::run_again) has started.
    pub fn is_inside() -> bool {
        std::env::var_os(INSIDE).is_some()
    }

    /// Boots, and runs the present test once more in there. Returns its output.
    #[track_caller]
    pub fn run_again(&mut self) -> String {
        fs::copy(std::env::current_exe().unwrap(), self.shared("tests")).unwrap();
        let (scratch, test) = (env!("CARGO_TARGET_TMPDIR"), std::thread::current());
        self.run(&format!(
            "mkdir -p {scratch:?} \"$(dirname {BINARY:?})\"; ln -s /usr/bin/bufcache {BINARY:?}
             cp tests /srv; {INSIDE}=1 /srv/tests --exact {} --nocapture",
            test.name().unwrap()
        ))
    }

    /// Boots, runs a bash script that must succeed, and powers off. Returns the script's output.
    #[track_caller]
    pub fn run(&mut self, script: &str) -> String {
        fs::write(self.shared("script"), format!("{PRELUDE}{script}")).unwrap();
        self.command.args([BINARY, "script"]).succeeds()
    }
}
