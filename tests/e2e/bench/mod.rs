//! `bufcache bench`.

mod command_line;
mod examples;
mod images;
mod job_files;
mod like_fio;
mod options;
mod results;
mod running;

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;

use crate::support::{Run, assert_mentions, bufcache, eventually, have_tools, scratch};

/// A folder to work in, which also takes the scratch images.
struct Folder(tempfile::TempDir);

impl Folder {
    fn new() -> Self {
        Self(scratch())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
    }

    /// Writes `job.fio`, with a line for each word of `words`.
    fn write_jobs(&self, words: &str) {
        self.write("job.fio", words.split_whitespace().collect::<Vec<_>>().join("\n"));
    }

    fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(&self.0).unwrap();
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
    }

    fn bench(&self, options: &str) -> Command {
        let mut command = bufcache();
        command.arg("bench").args(options.split_whitespace());
        command.current_dir(&self.0).env("TMPDIR", self.0.path());
        command
    }

    #[track_caller]
    fn jobs(&self, options: &str) -> Vec<Value> {
        jobs_in(&self.bench(options).arg("--output-format=json").succeeds())
    }

    #[track_caller]
    fn job(&self, options: &str) -> Value {
        let [job] = self.jobs(options).try_into().unwrap();
        job
    }
}

/// The jobs of a JSON report, above which fio may print notes.
fn jobs_in(report: &str) -> Vec<Value> {
    let report: Value = serde_json::from_str(&report[report.find('{').unwrap()..]).unwrap();
    report["jobs"].as_array().unwrap().clone()
}

#[track_caller]
fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

fn column(jobs: &[Value], pointer: &str) -> Vec<Value> {
    jobs.iter().map(|job| job.pointer(pointer).unwrap().clone()).collect()
}
