//! Each format on small texts whose requests are known, and what all formats share.

mod biosnoop;
mod csv;
mod reference_string;
mod strace;

use std::io::Cursor;
use std::path::Path;

use clap::Parser;
use rand::{Rng, SeedableRng};

use super::{Result, open};
use crate::trace::compress::Compressor;
use crate::trace::event::{Event, Op};
use crate::trace::format::Format;
use crate::trace::input::Input;
use crate::trace::input::Progress;
use crate::trace::options::TraceOptions;
use crate::trace::sink::Sink;

#[derive(Debug)]
pub(super) struct Reading {
    pub(super) format: Format,
    pub(super) events: Vec<Event>,
    /// Such as `read a 0 512; flush a`.
    pub(super) requests: String,
    pub(super) warnings: String,
}

pub(super) fn try_read(bytes: impl AsRef<[u8]>, options: &str) -> Result<Reading> {
    #[derive(Parser)]
    struct Words {
        #[command(flatten)]
        options: TraceOptions,
    }

    let words = Words::try_parse_from(std::iter::once("").chain(options.split_whitespace()))?;
    let stream = Box::new(Cursor::new(bytes.as_ref().to_vec()));
    let (mut sink, mut events, mut has_more) = (Sink::default(), Vec::new(), true);
    let input = Input::open(stream, &Progress::hidden())?;
    let (format, mut reader) = open(input, &words.options, &mut sink)?;
    while has_more {
        has_more = reader.fill(&mut sink)?;
        events.append(&mut sink.events);
    }
    let describe = |event: &Event| {
        let (op, file) = (event.op.name(), &sink.file_names()[event.file.index()]);
        match event.op {
            Op::Flush => format!("{op} {file}"),
            _ => format!("{op} {file} {} {}", event.offset, event.length),
        }
    };
    let requests = events.iter().map(describe).collect::<Vec<_>>().join("; ");
    let warnings = sink.warnings().collect::<Vec<_>>().join("\n");
    Ok(Reading { format, events, requests, warnings })
}

#[track_caller]
pub(super) fn read(bytes: impl AsRef<[u8]>) -> Reading {
    try_read(bytes, "").unwrap()
}

#[track_caller]
pub(super) fn assert_has(text: &str, phrase: &str) {
    assert!(text.contains(phrase), "{phrase:?} is missing from {text:?}");
}

#[track_caller]
pub(super) fn refusal(bytes: impl AsRef<[u8]>, options: &str) -> String {
    format!("{:#}", try_read(bytes, options).unwrap_err())
}

/// A text, its requests, and the last one's time in microseconds.
const SAMPLES: [(Format, &str, &str, u64); 14] = [
    (Format::Plain, "7\n*\n9\n7\n", "read disk 7 1; read disk 9 1; read disk 7 1", 0),
    (Format::Arc, "100 8 0 0\n5 1 0 1\n", "read disk 100 8; read disk 5 1", 0),
    (
        Format::Msr,
        "128166372003061629,web,0,Read,4096,512,13\n128166372003061729,web,1,Write,0,8192,9\n",
        "read web:0 4096 512; write web:1 0 8192",
        10,
    ),
    (
        Format::Msr,
        "Timestamp,Hostname,DiskNumber,Type,Offset,Size,ResponseTime\n0,a,0,Read,1,2,3\n\
         10,b,0,Read,1,2,3\n",
        "read a:0 1 2; read b:0 1 2",
        1,
    ),
    (
        Format::Spc,
        "0,8,4096,r,0.5\n1,16,512,W,0.75,extra\n",
        "read 0 4096 4096; write 1 8192 512",
        250_000,
    ),
    (
        Format::Alibaba,
        "3,R,4096,512,1577808000000626\n4,W,0,100,1577808000000630\n",
        "read 3 4096 512; write 4 0 100",
        4,
    ),
    (
        Format::Tencent,
        "1538323200,8,1,0,1063\n1538323201,16,8,1,1064\n",
        "read 1063 4096 512; write 1064 8192 4096",
        1_000_000,
    ),
    (Format::Disksim, "0.5 0 8 8 1\n2.0 1 16 2 0\n", "read 0 4096 4096; write 1 8192 1024", 1500),
    (Format::Disksim, "1000 0 8 8 3\n3000 0 16 2 2\n", "read 0 4096 4096; write 0 8192 1024", 2),
    (
        Format::Csv,
        "version,time_us,op,size,lbn\n1,5,28,512,8\n1,6,12,0,0\n1,9,2a,1024,1\n",
        "read disk 4096 512; write disk 512 1024",
        4,
    ),
    (
        Format::Fio,
        "fio version 2 iolog\n/a b add\n/a b open\n/a b read 0 10\n/a b wait 500 0\n\
         /a b datasync 0 0\n/a b trim 5 6\n/a b close\n",
        "read /a b 0 10; flush /a b; discard /a b 5 6",
        500,
    ),
    (
        Format::Fio,
        "fio version 3 iolog\n1 7 add\n2 7 open\n10 7 write 1 2\n35 7 sync 0 0\n",
        "write 7 1 2; flush 7",
        25,
    ),
    (
        Format::Biosnoop,
        "TIME(s)  COMM PID DISK T SECTOR BYTES LAT(ms)\n0.000000 db 7 sda R 8 4096 0.31\n\
         0.000412 Web Content 9 sdb W 16 512 0.52\n",
        "read sda 4096 4096; write sdb 8192 512",
        412,
    ),
    (
        Format::Blkparse,
        "  8,0 1 1 0.000001000 9 A WS 108 + 8 <- (8,1) 8\n\
         8,0 1 2 0.000002000 9 Q FWS 108 + 8 [a b]\n\
         8,0 1 3 0.000003000 9 D WS 108 + 8 [a b]\n\
         8,0 1 0 0.000003000 0 m N cfq9 dispatched\n\
         8,0 1 4 0.000004000 0 C WS 108 + 8 [0]\n\
         8,16 0 5 0.000005000 9 Q RA 0 + 1 [c]\n\
         8,0 0 6 0.000006000 9 Q WFS 2 + 1 [c]\n\
         8,0 0 7 0.000007000 9 Q N 0 (00 ..) [c]\n\
         8,0 0 8 0.000008000 9 Q DS 4 + 2 [c]\n\
         8,0 0 9 0.000009000 9 Q FWS [c]\n\
         CPU0 (8,0):\n Reads Queued: 1, 0KiB\t Writes Queued: 2, 4KiB\n",
        "flush 8,0; write 8,0 55296 4096; read 8,16 0 512; write 8,0 1024 512; \
         discard 8,0 2048 1024; flush 8,0",
        7,
    ),
];

const STRACE: &str =
    "7 open(\"é\", O_RDONLY) = 3\n7 read(3, \"x\", 9) = 9\n7 read(3, \"\", 9) = 4\n";

fn texts() -> impl Iterator<Item = &'static str> {
    SAMPLES.iter().map(|sample| sample.1).chain([STRACE])
}

fn compressed(bytes: &[u8], name: &str) -> Vec<u8> {
    let mut packed = Vec::new();
    let mut compressor = Compressor::for_path(Path::new(name), &mut packed).unwrap();
    compressor.writer().write_all(bytes).unwrap();
    compressor.finish().unwrap();
    packed
}

#[test]
fn each_format_is_detected_and_has_its_own_units() {
    for (format, text, requests, micros) in SAMPLES {
        let reading = read(text);
        assert_eq!((reading.format, &*reading.requests), (format, requests));
        assert_eq!(reading.events.last().unwrap().time, micros * 1000, "{text}");
        assert_eq!(try_read(text, &format!("--format {format}")).unwrap().requests, requests);
    }
}

#[test]
fn a_text_is_the_same_however_it_was_saved() {
    let utf16 =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    for text in texts() {
        let marked = format!("\u{feff}{text}");
        let forms: [Vec<u8>; 9] = [
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            marked.into(),
            text.replace('\n', "\r\n").into(),
            text.replace('\n', "\r").into(),
            text.replace('\n', " \n\n").into(),
            text.trim_end().into(),
            format!("My trace\n\n{text}").into(),
            format!("```\n{text}```\n").into(),
        ];
        for (index, form) in forms.iter().enumerate() {
            // A log made with -o holds nothing but strace's lines.
            if (text, index) != (STRACE, 8) {
                assert_eq!(read(form).events, read(text).events, "form {index} of {text}");
            }
        }
    }
}

#[test]
fn a_table_is_the_same_with_any_separator_case_or_quotes() {
    let is_table = |text: &&str| text.contains(',') && read(text).format != Format::Blkparse;
    for text in texts().filter(|&text| text != STRACE).filter(is_table) {
        let quoted = text.lines().map(|line| format!("\"{}\"\n", line.replace(',', "\",\"")));
        for form in [
            text.replace(',', ";").replace('.', ","),
            text.replace(',', "\t"),
            text.replace(',', ", "),
            text.to_uppercase(),
            quoted.collect(),
        ] {
            assert_eq!(read(&form).events, read(text).events, "{form}");
        }
    }
}

#[test]
fn compression_is_undone_even_in_layers_and_joined_parts() {
    for name in ["t.gz", "t.zst", "t.xz", "t.bz2"] {
        let packed = compressed(b"1\n2\n", name);
        assert_eq!(read(compressed(&packed, "t.gz")).events, read("1\n2\n").events, "{name}");
        assert_eq!(read(packed.repeat(2)).events, read("1\n2\n1\n2\n").events, "{name}");
    }
}

#[test]
fn compressed_data_that_is_cut_short_is_an_error_unless_lenient() {
    let text: String = (0..100_000_u64).map(|n| format!("{}\n", n * n % 999_983)).collect();
    for name in ["t.gz", "t.zst", "t.xz"] {
        let packed = compressed(text.as_bytes(), name);
        let cut = &packed[..packed.len() / 2];
        assert_has(&refusal(cut, ""), "damaged or cut short");
        let reading = try_read(cut, "--lenient").unwrap();
        assert!(reading.events.len() > 10_000, "{name}");
        assert_has(&reading.warnings, "read up to there");
    }
}

#[test]
fn a_bad_line_is_named_by_its_number_and_lenient_skips_and_counts_it() {
    for text in texts() {
        let damaged = format!("{text}12 what?\n{text}");
        let line = format!("line {}: expected", text.lines().count() + 1);
        assert_has(&refusal(&damaged, ""), &line);
        let reading = try_read(&damaged, "--lenient").unwrap();
        assert_eq!(reading.events.len(), 2 * read(text).events.len(), "{text}");
        assert_has(&reading.warnings, &format!("skipped 1 line: {line}"));
    }
}

#[test]
fn a_damaged_cell_is_never_taken_for_a_comment_or_a_new_volume() {
    let rows = "3,R,0,512,100\n".repeat(3);
    for cell in ["#N/A", "#DIV/0!", "NaN", ""] {
        assert_has(
            &refusal(format!("{rows}{cell},R,0,512,100\n"), ""),
            "line 4: expected the volume",
        );
    }
}

#[test]
fn a_last_line_that_is_cut_short_gets_a_warning() {
    for text in texts() {
        let twice = text.repeat(2);
        let last = twice.lines().last().unwrap();
        for kept in 1..=last.len() {
            let reading = read(&twice[..twice.len() - 1 - last.len() + kept]);
            let is_blank = last[..kept].trim().is_empty();
            assert!(is_blank || reading.warnings.contains("cut short"), "{kept} of {last}");
        }
    }
}

#[test]
fn requests_past_the_limits_are_refused() {
    for (text, limit) in [
        ("0,a,0,Read,0,4294967297,1\n", "limit of 4 GiB"),
        ("0,a,0,Read,18446744073709551615,2,1\n", "limit of 2^64"),
        ("0,36028797018963968,512,R,0.1\n", "limit of 2^64"),
        ("1\n2\n18446744073709551616\n", "limit of 2^64"),
        ("0 1048577 0 0\n", "limit of 1048576"),
    ] {
        assert_has(&refusal(text, ""), limit);
    }
    assert_eq!(read("0,a,0,Read,0,4294967296,1\n").events[0].length, 4 << 30);
}

#[test]
fn a_number_with_an_exponent_must_have_all_its_digits() {
    assert_eq!(read("2.328000e+03\n0E+00\n").requests, "read disk 2328 1; read disk 0 1");
    for number in ["1.2E+11", "1.25e1", "1e-1"] {
        assert_has(&refusal(format!("1\n2\n{number}\n"), ""), "line 3");
    }
}

#[test]
fn a_csvs_unclear_unit_or_operation_is_asked_for_or_mentioned() {
    for (text, question, answer, requests) in [
        ("block,op\n2,R\n", "--offset-unit", "--offset-unit 4K", "read disk 8192 4096"),
        ("lba,size\n1,8\n", "--size-unit", "--size-unit sectors", "read disk 512 4096"),
        ("offset,size,op\n1,2,0\n", "--ops", "--ops write=0", "write disk 1 2"),
        ("lba,address,bytes\n1,2,3\n", "--columns", "--columns offset=lba", "read disk 512 3"),
        (
            "x,5,6\n",
            "--columns",
            "--columns file=1,offset=3,size=2 --offset-unit bytes",
            "read x 6 5",
        ),
    ] {
        assert_has(&refusal(text, ""), question);
        assert_eq!(try_read(text, answer).unwrap().requests, requests);
    }
    assert_has(&read("offset,size\n1,2\n").warnings, "took `offset` as bytes");
    assert_has(&refusal("0;R;1.191.936;4.096;100\n", ""), "thousands separators");
}

#[test]
fn a_csvs_quoted_names_may_hold_separators_and_line_breaks() {
    let text = "file,offset_bytes,size_bytes\n\"a,b\",1,2\n\"c\nd\",3,4\n";
    assert_eq!(read(text).requests, "read a,b 1 2; read c\nd 3 4");
}

#[test]
fn blkparse_takes_dispatches_or_completions_where_nothing_is_queued() {
    let line = |action, sector| format!("8,0 0 1 0.1 9 {action} R {sector} + 1 [c]\n");
    let requeued = [line('D', 1), line('R', 1), line('D', 1), line('C', 1)].concat();
    assert_eq!(read(requeued).requests, "read 8,0 512 512");
    assert_eq!(read(line('C', 2)).requests, "read 8,0 1024 512");
}

#[test]
fn binary_records_are_detected_and_a_cut_one_gets_a_warning() {
    let tail = [8_u64.to_le_bytes(), 5_u64.to_le_bytes()].concat();
    let first = [&[1, 0, 0, 0, 0, 2, 0, 0, 1, 0, 0, 0, 0x2a, 0, 0, 1], &tail[..]].concat();
    let second =
        [&[0x28, 0, 0, 2, 1, 0, 0, 0, 0, 4, 0, 0, 1, 0, 0, 0], &tail[..], &[0; 8]].concat();
    let oracle = [&[0; 4][..], &9_u64.to_le_bytes(), &[0, 16, 0, 0], &[0xff; 8]].concat();
    for (record, format, request) in [
        (first, Format::Vscsi, "write disk 4096 512"),
        (second, Format::Vscsi, "read disk 4096 1024"),
        (oracle, Format::OracleGeneral, "read disk 9 1"),
    ] {
        let reading = read(&record.repeat(3)[..3 * record.len() - 1]);
        assert_eq!((reading.format, reading.requests), (format, [request; 2].join("; ")));
        assert_has(&reading.warnings, "record 3, the last, is cut short");
    }
}

#[test]
fn what_is_no_trace_is_refused_with_the_reason() {
    for (bytes, reason) in [
        (&b" \n"[..], "empty"),
        (b"Dear reader,\nthis is a letter.\n", "cannot tell the format"),
        (b"PK\x03\x04rest", "zip archive"),
        (b"\x07tae\0\0\0\0", "blkparse -i"),
        (b"% time     seconds  usecs/call     calls    errors syscall\n", "strace -c"),
    ] {
        assert_has(&refusal(bytes, ""), reason);
    }
}

/// Reads `text` with a few random changes, many times over.
pub(super) fn assert_survives_damage(text: &str, rounds: usize) {
    let pieces = "||\n| |,|\"|\\|<|>|(|)|-|0|..|99999999999999999|18446744073709551615";
    let pieces: Vec<_> = pieces.split('|').collect();
    let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
    for _ in 0..rounds {
        let mut bytes = text.as_bytes().to_vec();
        for _ in 0..random.random_range(1..6) {
            let start = random.random_range(0..=bytes.len());
            let end = bytes.len().min(start + random.random_range(0..4));
            bytes.splice(start..end, pieces[random.random_range(0..pieces.len())].bytes());
        }
        for event in try_read(&bytes, "--lenient").map_or(Vec::new(), |reading| reading.events) {
            let is_sound = event.length > 0 && event.offset.checked_add(event.length - 1).is_some();
            assert!(is_sound || event.op == Op::Flush, "{}", bytes.escape_ascii());
        }
    }
}

#[test]
fn damage_never_causes_a_panic_or_an_impossible_request() {
    texts().for_each(|text| assert_survives_damage(text, 200));
}

#[test]
fn another_separator_inside_a_name_does_not_divide_the_rows() {
    for (separator, field, name) in [
        (",", "\"a;b\"", "a;b"),
        (",", "A.TXT;1", "A.TXT;1"),
        (",", "a|b", "a|b"),
        ("\t", "\"a;b\"", "a;b"),
        (";", "a, b", "a, b"),
    ] {
        let rows = [["op", "file", "offset_bytes", "size_bytes"], ["read", field, "0", "512"]];
        let text = rows.map(|row| row.join(separator) + "\n").concat();
        assert_eq!(read(&text).requests, format!("read {name} 0 512"), "{text}");
    }
}

#[test]
fn a_damaged_first_request_is_no_title() {
    for text in [
        "NaN,0 0 1 0.1 9 Q R 8 + 8 [c]\n8,0 0 1 0.1 9 Q R 8 + 8 [c]\n",
        "0.1 db 7 sda R 8 NaN 0.10\n0.2 db 7 sda R 8 512 0.10\n",
    ] {
        assert_has(&refusal(text, ""), "line 1: expected");
    }
}
