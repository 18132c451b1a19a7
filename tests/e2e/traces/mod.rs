//! `record`, `trace` and the trace readers, with real programs, strace, fio and blkparse.

mod advice;
mod block_tools;
mod commands;
mod guide;
mod limits;
mod public;
mod record;
mod strace;

use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::support::{BINARY, Run, scratch};

/// A scratch folder in which shell commands run, with the binary as `bufcache`.
struct Bench(tempfile::TempDir);

impl Bench {
    fn new() -> Self {
        let folder = scratch();
        std::fs::create_dir(folder.path().join("bin")).unwrap();
        std::os::unix::fs::symlink(BINARY, folder.path().join("bin/bufcache")).unwrap();
        Self(folder)
    }

    fn path(&self) -> &Path {
        self.0.path()
    }

    fn sh(&self, script: &str) -> Command {
        let path = format!("{}/bin:{}", self.path().display(), std::env::var("PATH").unwrap());
        let mut shell = Command::new("sh");
        shell.args(["-ec", script]).current_dir(self.path());
        shell.env_clear().env("PATH", path).stdin(std::process::Stdio::null());
        shell
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path().join(name), content).unwrap();
    }

    fn text(&self, name: &str) -> String {
        std::fs::read_to_string(self.path().join(name)).unwrap()
    }

    /// Makes a C program into the command `name`.
    fn compile(&self, name: &str, source: &str) {
        self.write("program.c", source);
        self.sh(&format!("cc -w -pthread -o bin/{name} program.c")).succeeds();
    }

    #[track_caller]
    fn json(&self, arguments: &str) -> Value {
        let json = self.sh(&format!("bufcache {arguments} --output-format json")).succeeds();
        serde_json::from_str(&json).unwrap()
    }

    /// A trace's requests to files other than the system's.
    #[track_caller]
    fn requests(&self, trace: &str) -> Vec<Request> {
        let csv = self.sh(&format!("bufcache trace convert {trace} --to csv")).succeeds();
        let root = self.path().to_str().unwrap();
        let rows = csv.lines().skip(1).filter_map(|row| {
            let (op, rest) = row.split_once(',')?.1.split_once(',')?;
            let [_, length, offset, path] = rest.rsplitn(4, ',').collect::<Vec<_>>()[..] else {
                panic!("{row}")
            };
            let path = path.trim_matches('"');
            (path.starts_with(root) || !path.starts_with('/')).then(|| Request {
                op: op.to_owned(),
                file: path.rsplit('/').next().unwrap().to_owned(),
                offset: offset.parse().unwrap(),
                length: length.parse().unwrap(),
            })
        });
        rows.collect()
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Request {
    op: String,
    /// Without its folder.
    file: String,
    offset: u64,
    length: u64,
}

impl std::fmt::Display for Request {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{} {} {} {}", self.op, self.file, self.offset, self.length)
    }
}

fn shown(requests: &[Request]) -> Vec<String> {
    requests.iter().map(Request::to_string).collect()
}

/// Some whole-number fields of a JSON object.
#[track_caller]
fn numbers<const N: usize>(object: &Value, fields: [&str; N]) -> [u64; N] {
    fields.map(|field| object[field].as_u64().expect(field))
}
