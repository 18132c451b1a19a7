//! The fuzz target for a log of strace, read leniently so that damage does not hide the lines after
//! it. Form feeds divide the input into the files of `strace -ff`.
//!
//! Dictionary: tools/src/trace/formats/strace

use std::fs;
use std::path::Path;

use bufcache_tools::fuzzing::Format;

use crate::Target;
use crate::trace::{in_memory, open, options, read};

inventory::submit!(Target { module: module_path!(), run, seeds });

const LOGS: [&[u8]; 4] = [
    include_bytes!("../seeds/files.strace"),
    include_bytes!("../seeds/processes.strace"),
    include_bytes!("../seeds/stderr.strace"),
    b"1.0 openat(AT_FDCWD, \"/a\", O_RDONLY) = 3\n1.1 fork() = 101\n1.3 read(3, \"\", 9) = 9\n\
      \x0c1.2 read(3, \"\", 5) = 5\n1.4 +++ exited with 0 +++\n",
];

fn seeds() -> Vec<Vec<u8>> {
    LOGS.map(Vec::from).into()
}

/// Reads the log just once, which leaves more time for the largest reader.
fn run(input: &[u8]) -> bool {
    let check = |path: &Path| {
        let trace = open(path, &options(Some(Format::Strace), true));
        trace.is_ok_and(|mut trace| {
            read(&mut trace).is_ok_and(|events| !events.is_empty()) && trace.skipped_lines() == 0
        })
    };
    if !input.contains(&b'\x0c') {
        return in_memory(input, check);
    }
    let folder = tempfile::tempdir().unwrap();
    for (pid, log) in (100..).zip(input.splitn(4, |&byte| byte == b'\x0c')) {
        fs::write(folder.path().join(format!("log.{pid}")), log).unwrap();
    }
    check(folder.path())
}
