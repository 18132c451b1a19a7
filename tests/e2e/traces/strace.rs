//! Real programs under real strace, with the options that people use.

use super::{Bench, Request, shown};
use crate::support::{Run, have_tools};

/// Each writes the trace `../log`, or logs whose names start so.
const TRACERS: [&str; 10] = [
    "strace -f -o ../log COMMAND",
    "bufcache record -o ../log -- COMMAND",
    "strace -f -yy -tt -T -o ../log COMMAND",
    "strace -f -r -i -x -s 200 -o ../log COMMAND",
    "strace -f -y -t -xx -C -o ../log COMMAND",
    "strace -f -v -X raw -qq -o ../log COMMAND",
    "strace -ff -ttt -y -o ../log COMMAND",
    "strace -ff -o ../log COMMAND",
    "strace -f COMMAND 2>&1 | cat > ../log",
    "strace -f -q -y -ttt -T -s 100 COMMAND 2>&1 | cat > ../log",
];

/// Runs `command` in a new folder, and returns its requests.
fn trace(bench: &Bench, tracer: &str, command: &str) -> Vec<Request> {
    let traced = tracer.replace("COMMAND", command);
    bench.sh(&format!("rm -rf run log log.*; mkdir run; cd run; {traced}")).succeeds();
    bench.requests("log")
}

/// Threads and processes run in any order, but each file's requests have one.
fn by_file(mut requests: Vec<Request>) -> Vec<String> {
    requests.sort_by(|a, b| a.file.cmp(&b.file));
    shown(&requests)
}

/// Checks that all tracers agree, and returns what on.
fn agreed_requests(bench: &Bench, command: &str) -> Vec<Request> {
    let first = trace(bench, TRACERS[0], command);
    for tracer in &TRACERS[1..] {
        assert_eq!(by_file(trace(bench, tracer, command)), by_file(first.clone()), "{tracer}");
    }
    first
}

fn bytes(requests: &[Request], op: &str, file: &str) -> u64 {
    let chosen = requests.iter().filter(|request| request.op == op && request.file.contains(file));
    chosen.map(|request| request.length).sum()
}

/// Fills `tree` with files named `source...`, which hold what looks like strace's own lines.
/// Returns their total size.
fn plant_tree(bench: &Bench) -> u64 {
    bench.sh("mkdir -p 'tree/a b/c'").succeeds();
    let lines = "7 needle\nread(3, \"needle\", 9) = 9\nclose(3); // needle\nhay\n";
    let plant = |(index, folder): (usize, &str)| {
        let text = lines.repeat(1 + 200 * index);
        bench.write(&format!("tree/{folder}/source {index}, é>"), &text);
        text.len() as u64
    };
    [".", "a b", "a b/c", "a b/c"].into_iter().enumerate().map(plant).sum()
}

#[test]
fn a_program_whose_io_is_known_has_exactly_those_requests_under_every_option() {
    const SOURCE: &str = include_str!("programs/known.c");
    if !have_tools(&["strace", "cc"]) {
        return;
    }
    let bench = Bench::new();
    bench.compile("known", SOURCE);
    let comments = SOURCE.lines().filter_map(|line| line.split_once("// => "));
    let expected: Vec<_> = comments.flat_map(|(_, requests)| requests.split("; ")).collect();
    let more = [
        "strace -f -k -o ../log COMMAND",
        "strace -f -z -n -Y -s 0 -o ../log COMMAND",
        "strace -f -X verbose -y -e write=all -o ../log COMMAND",
        "strace -f -e trace=file,desc,process -o ../log COMMAND",
    ];
    for tracer in TRACERS.into_iter().chain(more) {
        let found = trace(&bench, tracer, "../bin/known").into_iter().map(|mut request| {
            // A file goes by its last name, and a discard reaches past the end of the data.
            if request.file == "d" {
                request.file = "odd".to_owned();
            }
            match &*request.op {
                "discard" => format!("discard {} {}", request.file, request.offset),
                _ => request.to_string(),
            }
        });
        assert_eq!(found.collect::<Vec<_>>(), expected, "{tracer}");
    }
}

#[test]
fn threads_that_run_and_print_at_once_have_exactly_their_requests() {
    if !have_tools(&["strace", "cc"]) {
        return;
    }
    let bench = Bench::new();
    bench.compile("threads", include_str!("programs/threads.c"));
    let round = |(thread, round): (u32, u32)| {
        [("write", 0, 5000), ("write", 4096 * round, 100), ("read", round, 10)]
            .map(|(op, offset, length)| format!("{op} t{thread} {offset} {length}"))
    };
    let rounds = (0..4).flat_map(|thread| (0..40).map(move |round| (thread, round)));
    assert_eq!(
        by_file(agreed_requests(&bench, "threads")),
        rounds.flat_map(round).collect::<Vec<_>>()
    );
}

#[test]
fn sqlite_has_the_same_requests_under_every_option() {
    if !have_tools(&["strace", "sqlite3"]) {
        return;
    }
    let bench = Bench::new();
    let sql = "PRAGMA cache_size = 5; CREATE TABLE t(a); \
               INSERT INTO t SELECT zeroblob(500) FROM generate_series(1, 300); \
               UPDATE t SET a = 1 WHERE rowid % 2; SELECT count(a) FROM t";
    let requests = agreed_requests(&bench, &format!("sqlite3 shop.db '{sql}'"));
    let writes =
        requests.iter().filter(|request| request.op == "write" && request.file == "shop.db");
    let size = bench.path().join("run/shop.db").metadata().unwrap().len();
    assert_eq!(writes.map(|write| write.offset + write.length).max(), Some(size));
    assert_eq!(requests.iter().filter(|request| request.op == "discard").count(), 3, "journals");
}

#[test]
fn grep_reads_each_file_once_under_every_option() {
    if have_tools(&["strace"]) {
        let bench = Bench::new();
        let size = plant_tree(&bench);
        assert_eq!(
            bytes(&agreed_requests(&bench, "grep -rh needle ../tree"), "read", "source"),
            size
        );
    }
}

#[test]
fn tar_reads_each_file_and_writes_the_archive_under_every_option() {
    if have_tools(&["strace", "tar", "gzip"]) {
        let bench = Bench::new();
        let size = plant_tree(&bench);
        let requests = agreed_requests(&bench, "tar czvf tree.tgz -C .. tree");
        assert_eq!(bytes(&requests, "read", "source"), size);
        let archive = bench.path().join("run/tree.tgz").metadata().unwrap().len();
        assert_eq!(bytes(&requests, "write", "tree.tgz"), archive);
    }
}

#[test]
fn a_pipeline_counts_its_files_and_not_its_pipes_under_every_option() {
    if have_tools(&["strace"]) {
        let bench = Bench::new();
        let size = plant_tree(&bench);
        let script = "cat ../tree/s* ../tree/*/s* ../tree/*/*/s* | sort | uniq -c > counts; \
                      n=$(wc -l < counts); echo $n >> counts";
        let requests = agreed_requests(&bench, &format!("sh -c '{script}'"));
        let counts = bench.text("run/counts").len() as u64;
        assert_eq!(bytes(&requests, "read", ""), size + counts - 2);
        assert_eq!(bytes(&requests, "write", ""), counts);
        assert_eq!(requests.last().unwrap().to_string(), format!("write counts {} 2", counts - 2));
    }
}

#[test]
fn the_logs_of_ff_are_one_trace_by_their_prefix_their_folder_or_a_pattern() {
    if have_tools(&["strace"]) {
        let bench = Bench::new();
        bench.sh("seq 9 > a; mkdir logs; strace -ff -o logs/x sh -c 'cat a | wc; wc a'").succeeds();
        let [prefix, folder, pattern] = ["logs/x", "logs", "logs/x.*"]
            .map(|name| bench.json(&format!("trace info {name}"))["references"].clone());
        assert!(prefix == folder && folder == pattern, "{prefix} {folder} {pattern}");
        assert_eq!(shown(&bench.requests("logs")), ["read a 0 18"; 2]);
    }
}
