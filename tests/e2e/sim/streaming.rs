//! `sim` on pipes and on long traces.

use std::io::Write;
use std::process::Stdio;

use super::{column, command, plain_trace, records};
use crate::support::{Run, scratch};

#[test]
fn a_pipe_gives_what_the_file_gives_even_where_the_footprint_is_needed() {
    let folder = scratch();
    let trace = plain_trace(folder.path(), "stdin.txt", (0..20_000).map(|step| step * step % 1009));
    for options in ["--policy lru --blocks 100", "--policy arc,opt --cache-size 10%", ""] {
        let expected = command(&format!("sim {options}")).arg(&trace).succeeds();
        let mut sim = command(&format!("sim - {options}"));
        let mut child = sim.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        child.stdin.take().unwrap().write_all(&std::fs::read(&trace).unwrap()).unwrap();
        assert_eq!(String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap(), expected);
    }
}

/// The most memory in KiB that `sim` has held after so many references to 1,009 blocks, which are
/// far apart so that they do not pack well.
fn peak_memory(options: &str, thousands: usize) -> u64 {
    let mut sim = command(&format!("sim - --jobs 1 {options}"));
    let mut child = sim.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
    let pass: String = (0..1009_u64).map(|block| format!("{}\n", block * 987_654_321)).collect();
    let mut input = child.stdin.take().unwrap();
    (0..thousands).for_each(|_| input.write_all(pass.as_bytes()).unwrap());

    let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
    drop(input);
    assert!(child.wait().unwrap().success());
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    peak.trim_end_matches("kB").trim().parse().unwrap()
}

#[test]
fn memory_does_not_follow_the_length_of_the_trace() {
    for options in ["--policy lirs --blocks 100", "--policy lru --cache-size 10%"] {
        let (short, long) = (peak_memory(options, 300), peak_memory(options, 3000));
        assert!(long < short + 3000, "{options}: {short} KiB, then {long} KiB");
    }
}

#[test]
fn a_long_trace_is_spooled_without_loss() {
    let trace = "gen:uniform:blocks=1M:refs=600000,zipf:refs=50000";
    let spooled = records(command("sim --policy fifo --cache-size 1%").arg(trace));
    let blocks = spooled[0]["cache_blocks"].to_string();
    let streamed = records(command("sim --policy fifo --blocks").args([&blocks, trace]));
    assert_eq!(column(&spooled, "references"), [650_000]);
    assert_eq!(column(&spooled, "hits"), column(&streamed, "hits"));
}
