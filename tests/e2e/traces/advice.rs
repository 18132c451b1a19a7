//! What `sim` advises for traces of each origin, and that no doubt about them is lost on the way.

use std::process::Stdio;

use rustix::fs::{XattrFlags, setxattr};
use rustix::process::{Pid, Signal, kill_process};

use super::Bench;
use crate::support::{Run, assert_mentions, eventually, have_root, have_tools};

/// The advice at a terminal and in the report, each on one line.
fn advice(bench: &Bench, trace: &str) -> [String; 2] {
    let table = bench
        .sh(&format!("bufcache sim {trace} --policy lru --blocks 2,9 --report page"))
        .succeeds();
    let page = bench.text("page").replace("&#39;", "'");
    let in_page = page.split_once(r#"class="advice""#).unwrap().1.split_once("<h3>").unwrap().0;
    [&*table, in_page].map(|text| text.split_whitespace().collect::<Vec<_>>().join(" "))
}

fn strace_log(flags: &str) -> String {
    let reads = "pread64(3, \"\", 8192, 0) = 8192\n".repeat(60);
    format!(
        "open(\"conf\", O_RDONLY) = 4\nread(4, \"\", 9) = 9\nopen(\"db\", {flags}) = 3\n{reads}"
    )
}

#[test]
fn a_mount_command_stands_only_beside_a_hit_ratio_that_holds_under_it() {
    let bench = Bench::new();
    let disk = |device: &str| format!("{device} 0 1 0.1 9 Q R 8 + 8 [db]\n").repeat(3);
    let iolog =
        |file: &str| format!("fio version 3 iolog\n0 {file} read 0 512\n1 {file} read 0 512\n");
    let (mount, raw) = (Some("bufcache mount IMAGE DIR"), Some("bufcache mount --raw IMAGE DIR"));
    for (log, command, verdict) in [
        (strace_log("O_RDONLY"), None, "Does not hold. The kernel's page cache"),
        (strace_log("O_RDONLY|O_DIRECT"), mount, "O_DIRECT bypasses"),
        (disk("8,0"), mount, "was taken below the kernel's page cache, where"),
        (disk("8,0") + &disk("8,16"), None, "Several disks share one cache"),
        (iolog("disk"), mount, "was taken below the kernel's page cache, where"),
        (iolog("job.0.0"), raw, "which its format does not tell"),
    ] {
        bench.write("log", &log);
        bench.sh("bufcache trace convert log --to plain -o saved").succeeds();
        for text in ["log", "saved"].into_iter().flat_map(|trace| advice(&bench, trace)) {
            assert_mentions(&text, &["Library", "Direct I/O", "Mount", verdict]);
            assert_mentions(&text, command.as_slice());
            assert_eq!(text.matches("bufcache mount").count(), command.iter().count(), "{text}");
            assert!(!text.contains("in doubt"), "{text}");
        }
    }
}

#[test]
fn every_kind_of_doubt_reaches_the_advice_and_outlasts_conversions() {
    let bench = Bench::new();
    let program = |call: &str| format!("{}{call}\n", strace_log("O_RDONLY"));
    for (log, doubt) in [
        (program("mmap(NULL, 9, PROT_READ, MAP_SHARED, 3, 0) = 0x7f00"), "mmap is invisible"),
        (program("mmap(NULL, 9, PROT_READ, MAP_SHARED, 8, 0) = 0x7f00"), "maps descriptor 8"),
        (program("io_uring_setup(8, {flags=0}) = 5"), "io_uring is invisible"),
        (program("fsync(9) = 0\nclose(9) = 0\nfsync(9) = 0"), "closed descriptor"),
        ("op,rack,offset_bytes,bytes\nR,1,0,9\nR,2,0,9\n".to_owned(), "left out `rack`"),
        ("op,offset,bytes\nR,0,9\nR,0,9\n".to_owned(), "took `offset` as bytes"),
        ("1\n1\n1x\n2\n".to_owned(), "skipped 1 line"),
        ("7 0 1 2\n0 3 0 4\n".to_owned(), "two formats fit"),
    ] {
        bench.write("log", log);
        bench
            .sh("bufcache trace convert log --lenient -o a.csv.gz
                 bufcache trace convert a.csv.gz --to fio > b
                 bufcache trace convert - --to oracle-general -o c < b")
            .succeeds();
        for text in ["log --lenient --plot plot", "c"].into_iter().flat_map(|t| advice(&bench, t)) {
            assert_mentions(&text, &["These figures are in doubt", doubt]);
        }
        assert_mentions(&bench.text("plot"), &[doubt]);
    }

    let piped = bench.sh("bufcache trace convert log --to csv 2>&1 | cat").succeeds();
    assert_mentions(&piped, &["cannot keep the warnings"]);
    bench.sh("printf '1\\n1\\n' > c").succeeds();
    assert!(!advice(&bench, "c")[0].contains("in doubt"));
}

#[test]
fn doubts_that_were_stored_in_version_1_are_read() {
    let bench = Bench::new();
    bench.write("saved", "1\n1\n");
    let store = |json: &str| {
        let path = bench.path().join("saved");
        setxattr(path, "user.bufcache.trace", json.as_bytes(), XattrFlags::empty()).unwrap();
        advice(&bench, "saved")
    };
    let [text, _] = store(r#"{"version":1,"bytes":4,"layer":"buffered","doubts":["a guess"]}"#);
    assert_mentions(&text, &["in the original trace: a guess", "Does not hold"]);
    assert_mentions(&store(r#"{"version":2}"#)[0], &["cannot read the doubts"]);
}

#[test]
fn a_recording_knows_of_what_was_mapped_before_it_attached() {
    if !have_tools(&["strace", "cc"]) || !have_root() {
        return;
    }
    let bench = Bench::new();
    bench.compile("mapper", include_str!("programs/mapper.c"));
    bench.write("table", [0; 4096]);
    let mut program = bench.sh("exec mapper").stdin(Stdio::piped()).spawn().unwrap();
    eventually("it has mapped the file", || bench.path().join("ready").exists());

    bench.write("log", "");
    let record = format!("exec bufcache record -o log --pid {}", program.id());
    let mut record = bench.sh(&record).stderr(Stdio::null()).spawn().unwrap();
    eventually("it has been seen to read", || bench.text("log").matches("pread64").count() > 2);
    kill_process(Pid::from_child(&record), Signal::INT).unwrap();
    assert!(record.wait().unwrap().success());
    drop(program.stdin.take());
    assert!(program.wait().unwrap().success());

    let [text, _] = advice(&bench, "log");
    assert_mentions(&text, &[&format!("the log maps {}/table ", bench.path().display())]);
    assert_eq!(text.contains("io_uring is invisible"), bench.path().join("has-ring").exists());
}
