//! `sim` called wrongly, or on bad input.

use std::fs;

use super::{command, names_in, plain_trace};
use crate::support::{Run, assert_mentions, scratch};

#[test]
fn wrong_options_exit_with_2_and_say_what_is_right() {
    for (options, expected) in [
        ("--policy lirz", "did you mean lirs?"),
        ("--policy lru,lirs:histroy=2", "history"),
        ("--blocks 0", "at least one block"),
        ("--blocks 1,000", "commas separate sizes"),
        ("--blocks 64MiB", "--cache-size takes bytes"),
        ("--cache-size 100", "less than one block"),
        ("--cache-size 0%", "above 0%"),
        ("--warmup 100%", "below 100%"),
        ("--hit-time soon", "such as 15ns"),
        ("--miss-time 0", "must take some time"),
        ("--report . ", "is a folder"),
        ("--report a.svg --plot ./a.svg", "the same file"),
        ("gen:zipf:thetta=1", "did you mean theta?"),
        ("--prefetch clever", "off, sequential or learned"),
        ("--readahead 2G", "at most 1 GiB"),
        ("--ssd-size 1M", "from 8 MiB"),
        ("--page-cache 100", "less than one block"),
        ("--explain --prefetch off", "cannot be used with"),
        ("- -", "only once"),
    ] {
        let mut sim = command(&format!("sim gen:scan {options}"));
        assert_mentions(&sim.current_dir(scratch().path()).fails(2), &[expected]);
    }
}

#[test]
fn a_trace_that_leaves_nothing_to_count_is_an_error() {
    for sizes in ["--blocks 5", "--cache-size 50%"] {
        let mut sim = command(&format!("sim gen:scan:blocks=9 --policy lru --warmup 9 {sizes}"));
        assert_mentions(&sim.fails(1), &["has 9 references", "--warmup"]);
    }
    assert_mentions(&command("sim /dev/null").fails(1), &["/dev/null"]);
    assert_mentions(&command("sim no-such.trace").fails(1), &["no-such.trace"]);
}

#[test]
fn a_failure_prints_no_results_and_leaves_an_old_report_as_it_was() {
    let folder = scratch();
    plain_trace(folder.path(), "good.txt", 0..100);
    fs::write(folder.path().join("bad.txt"), "1\n".repeat(5000) + "oops\n2\n").unwrap();
    fs::write(folder.path().join("old.html"), "old").unwrap();

    let mut sim = command("sim good.txt bad.txt --report old.html --plot new.svg");
    assert_mentions(&sim.current_dir(&folder).fails(1), &["bad.txt", "5001"]);
    assert!(sim.output().unwrap().stdout.is_empty());
    assert_eq!(names_in(folder.path()), ["bad.txt", "good.txt", "old.html"]);
    assert_eq!(fs::read_to_string(folder.path().join("old.html")).unwrap(), "old");

    assert_mentions(&sim.arg("--lenient").succeeds(), &["1 line skipped"]);
}

#[test]
fn a_report_never_replaces_its_trace() {
    let folder = scratch();
    let trace = plain_trace(folder.path(), "t.txt", 0..3);
    std::os::unix::fs::symlink("t.txt", folder.path().join("link.html")).unwrap();
    assert_mentions(
        &command("sim t.txt --report link.html").current_dir(&folder).fails(2),
        &["is a trace"],
    );
    assert_eq!(fs::read_to_string(trace).unwrap(), "0\n1\n2\n");
}

#[test]
fn a_report_that_cannot_be_written_fails_before_the_work() {
    let error = command("sim gen:scan:blocks=4G --report /no/such/folder/r.html").fails(1);
    assert_mentions(&error, &["cannot write /no/such/folder/r.html"]);
}
