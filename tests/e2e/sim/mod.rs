//! `sim`, `policies` and `replay`, as a user calls them.

mod errors;
mod explain;
mod policies;
mod replay;
mod report;
mod results;
mod streaming;
mod whole;

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

use crate::support::{Run, bufcache};

/// `bufcache` with `words`, which are split at spaces.
fn command(words: &str) -> Command {
    let mut command = bufcache();
    command.args(words.split_whitespace());
    command
}

/// Runs the command for JSON.
#[track_caller]
fn records(command: &mut Command) -> Vec<Value> {
    serde_json::from_str(&command.args(["--output-format", "json"]).succeeds()).unwrap()
}

/// A whole-number field of every record.
#[track_caller]
fn column(records: &[Value], field: &str) -> Vec<u64> {
    records.iter().map(|record| record[field].as_u64().expect(field)).collect()
}

/// Writes a trace in the `plain` format.
fn plain_trace(folder: &Path, name: &str, blocks: impl IntoIterator<Item = u64>) -> PathBuf {
    let text: String = blocks.into_iter().map(|block| format!("{block}\n")).collect();
    let path = folder.join(name);
    std::fs::write(&path, text).unwrap();
    path
}

/// Writes a fio iolog from lines of microseconds, file, action, offset and length.
fn iolog(folder: &Path, requests: &str) -> PathBuf {
    let path = folder.join("job.iolog");
    std::fs::write(&path, format!("fio version 3 iolog\n{requests}")).unwrap();
    path
}

fn names_in(folder: &Path) -> Vec<String> {
    let entries = std::fs::read_dir(folder).unwrap();
    let mut names: Vec<_> =
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}
