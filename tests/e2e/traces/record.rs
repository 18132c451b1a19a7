//! `record`

use std::io::Write;
use std::process::{Child, Stdio};

use rustix::process::{Pid, Signal, kill_process};

use super::{Bench, shown};
use crate::support::{Run, assert_mentions, eventually, have_root, have_tools};

fn signal(child: &Child, signal: Signal) {
    kill_process(Pid::from_child(child), signal).unwrap();
}

#[test]
fn the_programs_input_output_and_exit_status_pass_through() {
    if have_tools(&["strace"]) {
        let bench = Bench::new();
        assert_eq!(bench.sh("echo hello | bufcache record -o log -- cat").succeeds(), "hello\n");
        bench.sh("bufcache record -o log -- sh -c 'exit 7'").fails(7);
        bench.sh("bufcache record -o log -- sh -c 'kill -KILL $$'").fails(128 + 9);
    }
}

#[test]
fn a_log_holds_no_data_arguments_or_environment() {
    if have_tools(&["strace"]) {
        let bench = Bench::new();
        let script = "echo secret > a; cat a; dd if=a of=b; env";
        bench
            .sh(&format!("KEY=secret bufcache record -o log -- sh -c '{script}' secret"))
            .succeeds();
        assert!(!bench.text("log").contains("secret"));
        let requests = ["write a 0 7", "read a 0 7", "read a 0 7", "write b 0 7"];
        assert_eq!(shown(&bench.requests("log")), requests);
    }
}

#[test]
fn a_signal_reaches_the_program_and_its_last_writes_are_recorded() {
    if have_tools(&["strace"]) {
        let bench = Bench::new();
        let script = "trap \"echo bye > last; exit 5\" TERM; : > ready; while [ -e ready ]; do sleep 0.1; done";
        let mut record = bench.sh(&format!("exec bufcache record -o log.gz -- sh -c '{script}'"));
        let mut child = record.stderr(Stdio::null()).spawn().unwrap();
        eventually("the program runs", || bench.path().join("ready").exists());
        signal(&child, Signal::TERM);
        eventually("it has ended", || child.try_wait().unwrap().is_some());
        assert_eq!(child.wait().unwrap().code(), Some(5));
        assert_eq!(shown(&bench.requests("log.gz")).last().unwrap(), "write last 0 4");
    }
}

#[test]
fn a_running_process_is_recorded_from_where_it_is_and_runs_on() {
    if !have_tools(&["strace"]) || !have_root() {
        return;
    }
    let bench = Bench::new();
    let mut program = bench.sh("exec cat > out").stdin(Stdio::piped()).spawn().unwrap();
    let (mut input, mut size) = (program.stdin.take().unwrap(), 0);
    let mut copy = |text: &str| {
        input.write_all(text.as_bytes()).unwrap();
        size += text.len() as u64;
        let has_size = || bench.path().join("out").metadata().is_ok_and(|out| out.len() == size);
        eventually("it has copied", has_size);
    };
    copy("before");

    let record = format!("exec bufcache record -o log --pid {} 2> messages", program.id());
    bench.write("messages", "");
    let mut record = bench.sh(&record).spawn().unwrap();
    eventually("strace has attached", || bench.text("messages").contains("attached"));
    copy("abc");
    eventually("the write has returned", || bench.text("log").contains(" = 3\n"));
    copy("d");
    signal(&record, Signal::INT);
    assert!(record.wait().unwrap().success());
    copy("after");
    drop(input);
    assert!(program.wait().unwrap().success());
    assert_eq!(bench.requests("log")[0].to_string(), "write out 6 3");
}

#[test]
fn a_recording_that_cannot_start_says_why_and_keeps_the_old_log() {
    if !have_tools(&["strace"]) {
        return;
    }
    let bench = Bench::new();
    bench.write("old", "old");
    for (command, reason) in [
        ("PATH=bin bufcache record -o old -- true", "apt install strace"),
        ("bufcache record -o old -- no-such-program", "no-such-program"),
        ("bufcache record -o new -- no-such-program", "nothing was recorded"),
        ("bufcache record -o old --pid 2000000000", "no process 2000000000"),
        ("bufcache record -o no/folder -- touch new", "cannot write no/folder"),
        ("bufcache record -o /dev/full -- true", "incomplete"),
    ] {
        assert_mentions(&bench.sh(command).fails(1), &[reason]);
    }
    assert_eq!(bench.text("old"), "old");
    assert!(!bench.path().join("new").exists());
}

/// `race`'s hit ratios at four sizes on the recorded `command`, without stacks and with them.
fn race_without_and_with_stacks(command: &str) -> Vec<(f64, f64)> {
    let bench = Bench::new();
    bench.compile("loops", include_str!("programs/loops.c"));
    let headers = (0..50).map(|number| format!("header{number}"));
    for name in headers.chain((0..300).map(|number| format!("source{number}"))) {
        bench.write(&name, [0; 16384]);
    }
    let [without, with] = ["", "--stacks"].map(|option| {
        bench.sh(&format!("bufcache record {option} -o log -- {command}")).succeeds();
        let contexts = bench
            .sh("bufcache trace convert log --to csv | sed '1d; s/.*,//' | sort -u")
            .succeeds();
        assert_eq!(contexts.lines().count() > 1, option == "--stacks", "{contexts}");
        let rows = bench.json("sim log --policy race --blocks 50,100,150,250");
        let ratios = rows.as_array().unwrap().iter().map(|row| row["hit_ratio"].as_f64().unwrap());
        ratios.collect::<Vec<_>>()
    });
    assert!(without[0] > 0.05, "the loop was not found: {without:?}");
    without.into_iter().zip(with).collect()
}

#[test]
fn race_is_at_least_as_good_with_stacks_on_a_loop_over_many_files() {
    if have_tools(&["strace", "cc"]) {
        let ratios = race_without_and_with_stacks("loops");
        assert!(ratios.iter().all(|(without, with)| with >= without), "{ratios:?}");
    }
}

#[test]
fn stacks_cost_race_less_than_a_point_where_a_scan_runs_beside_the_loop() {
    if have_tools(&["strace", "cc"]) {
        let ratios = race_without_and_with_stacks("loops and-scans");
        assert!(ratios.iter().all(|(without, with)| *with > without - 0.01), "{ratios:?}");
    }
}
