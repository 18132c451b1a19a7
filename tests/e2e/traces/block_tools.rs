//! Logs that fio and blkparse write, held to those tools' own totals.

use serde_json::Value;

use super::{Bench, numbers, shown};
use crate::support::{Run, have_tools};

const TOTALS: [&str; 4] = ["reads", "read_bytes", "writes", "write_bytes"];

/// Runs fio, and returns its own [`TOTALS`].
fn fio(bench: &Bench, job: &str) -> [u64; 4] {
    bench.sh(&format!("fio --name=job {job} --output-format=json --output=fio.json")).succeeds();
    let report: Value = serde_json::from_str(&bench.text("fio.json")).unwrap();
    let totals =
        ["read", "write"].map(|op| numbers(&report["jobs"][0][op], ["total_ios", "io_bytes"]));
    totals.as_flattened().try_into().unwrap()
}

#[test]
fn an_iolog_has_fios_totals_and_so_has_its_conversion_when_fio_replays_it() {
    if !have_tools(&["fio"]) {
        return;
    }
    let bench = Bench::new();
    let job = "--size=4M --nrfiles=2 --rw=randrw --bsrange=1k-64k --fsync=40 --write_iolog=log";
    let totals = fio(&bench, job);
    let info = bench.json("trace info log");
    assert_eq!((info["format"].as_str(), numbers(&info, TOTALS)), (Some("fio"), totals));
    assert!(info["files"] == 2 && info["flushes"] != 0, "{info}");

    bench.sh("bufcache trace convert log -o again.iolog").succeeds();
    bench.sh("for name in $(grep ' add$' again.iolog | cut -d' ' -f2); do truncate -s 2M $name; done").succeeds();
    assert_eq!(fio(&bench, "--read_iolog=again.iolog --replay_no_stall=1"), totals);
}

#[test]
fn strace_and_the_iolog_of_one_fio_run_agree_with_every_engine() {
    if !have_tools(&["fio", "strace"]) {
        return;
    }
    let bench = Bench::new();
    bench.write("data", vec![1; 1 << 20]);
    for engine in ["sync", "pvsync2", "libaio"] {
        let fio = format!(
            "fio --name=job --filename=data --rw=randrw --bsrange=4k-32k --ioengine={engine} \
             --write_iolog={engine}.iolog"
        );
        bench.sh(&format!("bufcache record -o log -- {fio}")).succeeds();
        let mut traced = bench.requests("log");
        traced.retain(|request| request.file == "data");
        assert!(traced.len() > 30);
        assert_eq!(shown(&traced), shown(&bench.requests(&format!("{engine}.iolog"))), "{engine}");
    }
}

/// Requests as operation, offset and length, with their categories in `linux/blktrace_api.h`.
const REQUESTS: [(&str, u64, u32, u32); 7] = [
    ("read", 1 << 20, 8192, READ),
    ("write", 4096, 65536, WRITE | SYNC),
    ("flush", 0, 0, WRITE | FLUSH | SYNC),
    ("read", 3 << 40, 1024, READ | AHEAD | META),
    ("write", 0, 4096, WRITE | FUA | SYNC),
    ("discard", 3 << 20, 1 << 20, WRITE | DISCARD),
    ("read", 1 << 20, 8192, READ),
];

const READ: u32 = 1;
const WRITE: u32 = 1 << 1;
const FLUSH: u32 = 1 << 2;
const SYNC: u32 = 1 << 3;
const AHEAD: u32 = 1 << 11;
const META: u32 = 1 << 12;
const DISCARD: u32 = 1 << 13;
const FUA: u32 = 1 << 15;

/// What blktrace would store for [`REQUESTS`]. It cannot itself run under kernel lockdown.
fn binary_events() -> Vec<u8> {
    // Queued, given a request, inserted, issued and completed, each with its category.
    const STAGES: [(u32, u32); 5] =
        [(1, 1 << 4), (4, 1 << 4), (12, 1 << 4), (7, 1 << 6), (8, 1 << 7)];
    const MAGIC: u32 = 0x6561_7407;
    const FILE_SYSTEM: u32 = 1 << 8;

    let events = REQUESTS.iter().flat_map(|request| STAGES.map(|stage| (request, stage)));
    let mut bytes = Vec::new();
    for (sequence, (&(_, offset, length, kind), (action, category))) in (1..).zip(events) {
        let action = action | (kind | category | FILE_SYSTEM) << 16;
        let (time, pid, device, cpu) = (u64::from(sequence) * 1000, 77, 7 << 20, 0);
        bytes.extend([MAGIC, sequence].map(u32::to_ne_bytes).concat());
        bytes.extend([time, offset / 512].map(u64::to_ne_bytes).concat());
        bytes.extend([length, action, pid, device, cpu, 0].map(u32::to_ne_bytes).concat());
    }
    bytes
}

#[test]
fn blkparses_output_has_each_request_once_and_blkparses_totals() {
    if !have_tools(&["blkparse"]) {
        return;
    }
    let bench = Bench::new();
    bench.write("disk.blktrace.0", binary_events());
    let expected = REQUESTS.map(|(op, offset, length, _)| format!("{op} 7,0 {offset} {length}"));
    for options in ["-a issue -a complete", "-a complete", "-q", "-t -s", "-s -h", ""] {
        bench.sh(&format!("blkparse -i disk {options} > log")).succeeds();
        assert_eq!(shown(&bench.requests("log")), expected, "{options}");
    }

    let (log, info) = (bench.text("log"), bench.json("trace info log"));
    let queued = log.lines().rfind(|line| line.starts_with(" Reads Queued:")).unwrap();
    let totals = queued.split(|c: char| !c.is_ascii_digit()).filter_map(|word| word.parse().ok());
    let [reads, read_bytes, writes, write_bytes] = numbers(&info, TOTALS);
    // blkparse counts the flush, and the discard of 1 MiB, among the writes.
    let ours = [reads, read_bytes >> 10, writes + 2, (write_bytes >> 10) + 1024];
    assert_eq!(totals.collect::<Vec<u64>>(), ours);
}
