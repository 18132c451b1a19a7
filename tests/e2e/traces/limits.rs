//! Input past the limits, under caps on memory and processor time that turn excess into a failure.

use super::Bench;
use crate::support::{Run, assert_mentions, have_tools};

const CAPS: &str = "export MALLOC_ARENA_MAX=1; ulimit -v 262144; ulimit -t 10";

const COMMANDS: [&str; 5] = [
    "sim --policy lru --blocks 9 --jobs 1",
    "sim",
    "replay",
    "trace info",
    "trace convert --to plain",
];

#[test]
fn a_request_of_2_to_the_60_bytes_is_refused_at_once() {
    let (bench, bytes, sectors) = (Bench::new(), 1_u64 << 60, 1_u64 << 51);
    for line in [
        format!("pread64(3</a>, \"\", {bytes}, 0) = {bytes}"),
        format!("8,0 0 1 0.1 9 Q R 0 + {sectors} [a]"),
        format!("fio version 2 iolog\na read 0 {bytes}"),
        format!("1,web,0,Read,0,{bytes},1"),
        format!("0,0,{bytes},R,0.1"),
        format!("0,R,0,{bytes},1"),
        format!("1,0,{sectors},0,1"),
        format!("0.1 0 0 {sectors} 1"),
        format!("offset,size\n0,{bytes}"),
        format!("0 {bytes} 0 0"),
    ] {
        bench.write("huge", format!("{line}\n"));
        for command in COMMANDS {
            let error = bench.sh(&format!("{CAPS}; bufcache {command} huge")).fails(1);
            assert_mentions(&error, &["huge: line", "past the limit"]);
        }
    }
}

#[test]
fn a_discard_of_2_to_the_60_bytes_costs_only_the_blocks_that_it_drops() {
    let bench = Bench::new();
    bench.write(
        "log",
        format!("fio version 2 iolog\na read 0 1\na trim 0 {}\na read 0 1\n", 1_u64 << 60),
    );
    for command in COMMANDS.into_iter().chain(["trace convert --to fio"]) {
        bench.sh(&format!("{CAPS}; bufcache {command} log")).succeeds();
    }
    assert_eq!(bench.json("sim log --policy lru --blocks 9")[0]["hits"], 0);
}

#[test]
fn a_compressed_file_that_is_one_endless_line_is_refused_at_once() {
    if !have_tools(&["gzip", "zstd", "xz"]) {
        return;
    }
    let bench = Bench::new();
    for tool in ["gzip", "zstd", "xz"] {
        // Joined parts make 16 GiB of line without our having to compress as much.
        bench.sh(&format!("head -c 4M /dev/zero | tr '\\0' 7 | {tool} -1 > part")).succeeds();
        bench.write("endless", std::fs::read(bench.path().join("part")).unwrap().repeat(4096));
        let error = bench.sh(&format!("{CAPS}; bufcache sim endless")).fails(1);
        assert_mentions(&error, &["endless: line 1 is longer than the limit of 64 MiB"]);
    }
}

#[test]
fn an_endless_line_further_down_is_refused_even_with_lenient() {
    let bench = Bench::new();
    for first in ["5", "close(3) = 0"] {
        let script = format!(
            "{CAPS}; (yes '{first}' | head -n 5000; cat /dev/zero) | bufcache trace info - --lenient"
        );
        assert_mentions(&bench.sh(&script).fails(1), &["line 5001 is longer than the limit"]);
    }
}
