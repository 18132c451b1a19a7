//! The trace readers, from the bytes of a file to a summary and back through a conversion.
//!
//! The input is a byte of options, and then a file. The lowest bit is `--lenient`; the others name a
//! format, or leave it to be detected.
//!
//! Dictionary: tools/src/trace/formats

use std::fs::File;
use std::io::Write;
use std::os::fd::AsRawFd;
use std::path::Path;

use anyhow::Result;
use bufcache_tools::fuzzing::{
    Event, Format, Location, Op, OutputFormat, Summary, Trace, TraceOptions, convert,
};
use clap::ValueEnum;
use rustix::fs::{MemfdFlags, memfd_create};

use crate::Target;

inventory::submit!(Target { module: module_path!(), run, seeds });

const TEXTS: [&str; 18] = [
    "7\n8\n*\n7\n",
    "10 3 0 0\n11 1 0 1\n",
    "128166372003061629,web,0,Read,8192,4096,120\n128166372003071629,web,1,Write,0,512,80\n",
    "0,100,4096,R,0.5\n1,108,512,w,0.75\n",
    "3,R,4096,8192,1577808000000001\n3,W,0,4096,1577808000000900\n",
    "1538323200,80,8,0,7\n1538323201,96,16,1,7\n",
    "0.5 0 100 8 1\n1.5 0 108 8 0\n",
    "time_ns;op;file;offset_bytes;size_bytes\r\n1;read;\"a;b\";0;4096\r\n2;discard;c;0;512\r\n",
    "fio version 2 iolog\n/a add\n/a open\n/a read 0 4096\n/a wait 5 0\n/a trim 0 512\n/a close\n",
    "fio version 3 iolog\n0 /a add\n1 /a open\n5 /a write 512 512\n9 /a sync 0 0\n",
    "8,0 1 1 0.000000000 42 Q WS 100 + 8 [db]\n8,0 1 2 0.000000100 42 D WS 100 + 8 [db]\n\
     8,0 0 3 0.000000200 42 Q FWS [db]\n8,0 0 4 0.000000300 43 Q D 96 + 16 [trim]\n\
     CPU0 (8,0):\n Reads Queued: 0, 0KiB\n",
    "Pages: 7, 0, 1, 2,\n0, 3, 0, 4.\n",
    "7 0 1 2\n0 3 0 4\n",
    "time,host,fd,pid,rack,T,lba,bytes\n2024-03-01T10:00:00.5+01:00,a,3,7,x,R,8,512\n\
     2024/3/1 9:00:01 PM UTC,b,4,7,y,W,8,512\n",
    "date;time;relfilenode;op;offset_bytes;size_bytes\n01.03.2024;23:59:59,5;9;read;0;8192\n",
    "TIME(s) COMM PID DISK T SECTOR BYTES P LAT(ms)\n0.0 ? 0 R -1 8 ? 0.20\n\
     0.5 Web Content 7 sda W 16 4096 S 0.70\nPossibly lost 3 samples\n",
    "TIMESTAMP COMM PID DISK T SECTOR BYTES LAT(ms)\n23:59:59.900 db 7 vda FWS 8 512 0.100\n\
     00:00:00.100 db 7 Unknown DS 8 8192 0.100\n",
    "pread64(5, \"\", 9, 0) = 9\nclose(5) = 0\npread64(5, \"\", 9, 0) = 9\n",
];

/// Longer traces are read, but not cut into blocks: the time for that rightly follows their bytes.
const MOST_BYTES: u64 = 1 << 20;
const MOST_EVENTS: usize = 10_000;
const BLOCK_SIZE: usize = 4096;

fn seeds() -> Vec<Vec<u8>> {
    let words = |words: &[u64]| words.iter().flat_map(|word| word.to_le_bytes()).collect();
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(TEXTS[0].as_bytes()).unwrap();
    let others = [
        include_bytes!("../seeds/stderr.strace").to_vec(),
        format!("\u{feff}{}", TEXTS[7]).encode_utf16().flat_map(u16::to_le_bytes).collect(),
        gzip.finish().unwrap(),
        // vscsi's versions 1 and 2, and oracle-general.
        words(&[4096 << 32, 0x0100_0028 << 32, 64, 1000]),
        words(&[0x0200_002a, 4096, 64, 1000, 5]),
        words(&[7 << 32, 1 << 32, u64::MAX]),
    ];
    let files = TEXTS.map(Vec::from).into_iter().chain(others);
    files.map(|file| [vec![0], file].concat()).collect()
}

fn run(input: &[u8]) -> bool {
    let Some((&choice, file)) = input.split_first() else { return false };
    let format = usize::from(choice >> 1).checked_sub(1);
    let format = format.and_then(|index| Format::value_variants().get(index).copied());
    in_memory(file, |path| check(path, &options(format, choice & 1 != 0)))
}

pub(crate) fn options(format: Option<Format>, is_lenient: bool) -> TraceOptions {
    let mut options = TraceOptions::default();
    (options.format, options.lenient) = (format, is_lenient);
    options
}

pub(crate) fn in_memory<T>(bytes: &[u8], read: impl FnOnce(&Path) -> T) -> T {
    let mut file = File::from(memfd_create("trace", MemfdFlags::CLOEXEC).unwrap());
    file.write_all(bytes).unwrap();
    read(Path::new(&format!("/proc/self/fd/{}", file.as_raw_fd())))
}

pub(crate) fn open(path: &Path, options: &TraceOptions) -> Result<Trace> {
    Trace::open(&Location::new(path)?, options)
}

/// Tells whether the trace has requests, and no line was skipped.
fn check(path: &Path, options: &TraceOptions) -> bool {
    let Ok(mut trace) = open(path, options) else { return false };
    let Ok(events) = read(&mut trace) else { return false };
    let unit = if trace.format().counts_in_blocks() { BLOCK_SIZE as u64 } else { 1 };
    let moved = events.iter().filter(|event| event.op != Op::Discard).map(|event| event.length);
    if events.is_empty() || moved.fold(0, u64::saturating_add) > MOST_BYTES / unit {
        return false;
    }

    let again = || open(path, options).unwrap();
    let summary = Summary::of(String::new(), &mut again(), BLOCK_SIZE, 3).unwrap();
    assert_eq!(summary.requests + summary.flushes + summary.discards, events.len() as u64);

    let mut csv = Vec::new();
    if convert(&mut again(), OutputFormat::Csv, BLOCK_SIZE, &mut csv).is_ok() {
        let copy = in_memory(&csv, |path| read(&mut open(path, &TraceOptions::default())?));
        let copy = copy.unwrap_or_else(|error| panic!("{error:#} in {}", csv.escape_ascii()));
        let request = |event: &Event, unit| (event.op, event.offset * unit, event.length * unit);
        let is_same =
            copy.iter().map(|e| request(e, 1)).eq(events.iter().map(|e| request(e, unit)));
        assert!(is_same, "{events:?} became {}", csv.escape_ascii());
    }
    trace.skipped_lines() == 0
}

/// Checks each event against what [`Event`] promises.
pub(crate) fn read(trace: &mut Trace) -> Result<Vec<Event>> {
    let mut events = Vec::new();
    while let Some(batch) = trace.next_batch()? {
        events.extend_from_slice(batch);
        anyhow::ensure!(events.len() <= MOST_EVENTS, "the trace is too long to fuzz");
    }
    for event in &events {
        assert_eq!(event.length == 0, event.op == Op::Flush, "{event:?}");
        assert!(event.offset.checked_add(event.length.saturating_sub(1)).is_some(), "{event:?}");
        assert!(event.file.index() < trace.file_names().len(), "{event:?}");
    }
    Ok(events)
}
