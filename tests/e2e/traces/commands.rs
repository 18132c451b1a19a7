//! `trace info` and `trace convert`, and the ways in which a trace reaches any command.

use serde_json::json;

use super::{Bench, numbers};
use crate::support::{Run, assert_mentions, have_tools};

const IOLOG: &str = "fio version 3 iolog
0 a read 0 8192
10 =b,\"\x1b write 4000 200
20 a sync 0 0
2000000 a read 4096 512
";

#[test]
fn info_counts_requests_blocks_sizes_and_files() {
    let bench = Bench::new();
    bench.write("job.iolog", IOLOG);
    let info = bench.json("trace info job.iolog");
    let fields = ["reads", "writes", "flushes", "read_bytes", "references", "footprint_blocks"];
    assert_eq!(numbers(&info, fields), [2, 1, 1, 8704, 5, 4]);
    assert_eq!(info["seconds"], 2.0);
    assert_eq!(info["request_sizes"][0], json!({"up_to_bytes": 512, "reads": 1, "writes": 1}));
    assert_eq!(info["busiest_files"][0]["name"], "a");
    assert_eq!(bench.json("trace info job.iolog --block-size 8K")["references"], 3);

    let table = bench.sh("bufcache trace info job.iolog").succeeds();
    assert_mentions(&table, &["job: fio format", "4 blocks, 16 KiB", "busiest files"]);
    assert!(!table.contains('\x1b'));
}

#[test]
fn info_tells_scans_loops_and_random_references_apart() {
    let bench = Bench::new();
    for (generator, share) in [("scan", "sequential"), ("loop", "looping"), ("uniform", "other")] {
        let info = bench.json(&format!("trace info gen:{generator}:blocks=2000"));
        assert!(info[format!("{share}_share")].as_f64().unwrap() > 0.8, "{info}");
    }
}

#[test]
fn every_conversion_reads_back_with_the_same_hits() {
    let bench = Bench::new();
    let source = "gen:zipf:blocks=500:writes=30%,loop:blocks=80";
    let hits = |trace: &str| {
        let rows = bench.json(&format!("sim {trace} --policy lru,opt --blocks 100"));
        let hits = [0, 1].map(|row| numbers(&rows[row], ["references", "hits"]));
        (rows[0]["format"].as_str().unwrap().to_owned(), hits)
    };
    for (format, name) in
        [("plain", "t.gz"), ("oracle-general", "t.zst"), ("fio", "t.xz"), ("csv", "t")]
    {
        bench.sh(&format!("bufcache trace convert {source} --to {format} -o {name}")).succeeds();
        assert_eq!(hits(name), (format.to_owned(), hits(source).1));
    }
}

#[test]
fn oracle_general_tells_each_blocks_next_use() {
    let bench = Bench::new();
    bench
        .sh("printf '7\\n8\\n7\\n' | bufcache trace convert - --to oracle-general > out")
        .succeeds();
    let bytes = std::fs::read(bench.path().join("out")).unwrap();
    let field =
        |record: &[u8], at: usize| i64::from_le_bytes(record[at..at + 8].try_into().unwrap());
    let records: Vec<_> =
        bytes.chunks(24).map(|record| (field(record, 4), field(record, 16))).collect();
    assert_eq!(records, [(7, 3), (8, -1), (7, -1)]);
}

#[test]
fn a_conversion_keeps_names_from_steering_a_spreadsheet_or_fio() {
    let bench = Bench::new();
    bench.write("log", IOLOG.replace(" a ", " /etc/a "));
    let csv = bench.sh("bufcache trace convert log --to csv").succeeds();
    assert!(!csv.contains("\"=b") && !csv.contains('\x1b'), "{csv}");
    assert!(!bench.sh("bufcache trace convert log --to fio").succeeds().contains('/'));
}

#[test]
fn a_conversion_that_fails_or_would_replace_its_trace_changes_nothing() {
    let bench = Bench::new();
    bench.write("bad", "1\n".repeat(50_000) + "oops\n2\n");
    bench.write("old.csv", "1\n");
    let error = bench.sh("bufcache trace convert bad -o old.csv").fails(1);
    assert_mentions(&error, &["bad: line 50001: expected the block", "`oops`", "--lenient"]);
    bench.sh("bufcache trace convert old.csv -o old.csv").fails(2);
    assert_eq!(bench.text("old.csv"), "1\n");

    let info = bench.json("trace info bad --lenient");
    assert_eq!(numbers(&info, ["references", "skipped_lines"]), [50_001, 1]);
}

#[test]
fn a_closed_pipe_ends_a_conversion_quietly() {
    let script = "bufcache trace convert gen:scan:blocks=4G --to plain 2> errors | head -n 2";
    let bench = Bench::new();
    assert_eq!(bench.sh(script).succeeds(), "0\n1\n");
    assert_eq!(bench.text("errors"), "");
}

#[test]
fn sim_and_replay_take_a_compressed_log_from_a_file_or_a_pipe() {
    if !have_tools(&["strace", "gzip", "zstd", "xz"]) {
        return;
    }
    let bench = Bench::new();
    bench
        .sh("seq 20000 > a; bufcache record -o log -- sh -c 'cp a b; cmp a b; rm b; wc a'")
        .succeeds();
    let options = "--policy lru --blocks 200";
    let counts = |arguments: &str| {
        numbers(&bench.json(&format!("{arguments} {options}"))[0], ["references", "hits"])
    };
    let expected = counts("sim log");
    assert!(expected[1] > 0);
    for tool in ["cat", "gzip", "zstd", "xz"] {
        bench.sh(&format!("{tool} < log > packed")).succeeds();
        assert_eq!(counts("sim packed"), expected, "{tool}");
        let piped = format!("cat packed | bufcache sim - {options} --output-format csv");
        let row = format!("stdin,lru,200,{},{},", expected[0], expected[1]);
        assert_mentions(&bench.sh(&piped).succeeds(), &[&row]);
    }
    assert_eq!(counts("replay packed --no-baseline --shards 1 --verify"), expected);
}

#[test]
fn a_last_line_that_is_cut_short_is_left_out_with_a_warning() {
    let bench = Bench::new();
    bench.write("log", "pread64(3</a>, \"\", 9, 0) = 9\npread64(3</a>, \"\", 9, 40");
    assert_eq!(bench.json("sim log --policy lru --blocks 9 2> errors")[0]["references"], 1);
    assert_mentions(&bench.text("errors"), &["warning: log: line 2, the last, is cut short"]);
}
