//! The output of bcc's `biosnoop`, in Python or on libbpf:
//!
//! ```text
//! TIME(s)     COMM           PID     DISK      T SECTOR     BYTES  [P] [QUE(ms)] LAT(ms)
//! ```
//!
//! A process's name may have spaces or be empty, and so a line is read from its end.

use anyhow::{Result, bail};
use smallvec::SmallVec;

use super::ops;
use super::sample::Sample;
use crate::trace::event::{Event, Op};
use crate::trace::fields::{self, leading_digits};
use crate::trace::lines::Parser;
use crate::trace::options::SECTOR;
use crate::trace::problem::Problem;
use crate::trace::sink::Sink;
use crate::trace::timestamp::{Timestamps, is_time_of_day};

/// The Python tool prints `R` for all that is no write. Linux splits reads long before this size.
const LONGEST_READ: u64 = 64 << 20;

type Words<'a> = SmallVec<[&'a [u8]; 16]>;

/// No line of the tool's has more words than are taken.
fn words(line: &[u8]) -> Words<'_> {
    line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).take(32).collect()
}

/// Whether `line` has these names, one after the other.
fn has_names(line: &[u8], names: &str) -> bool {
    let (words, names) = (words(line), words(names.as_bytes()));
    words
        .windows(names.len())
        .any(|run| run.iter().zip(&names).all(|(a, b)| a.eq_ignore_ascii_case(b)))
}

pub(super) fn is_header(line: &[u8]) -> bool {
    has_names(line, "COMM PID DISK T SECTOR BYTES")
}

/// Whether a line is surely a request, for a log that `grep` has left without its header.
pub(super) fn is_request(line: &[u8]) -> bool {
    Request::parse(line)
        .is_ok_and(|request| request.time.contains(&b'.') && !request.disk.is_empty())
}

/// Refuses the output of bpftrace's tool of the same name.
pub(super) fn check_has_sectors(sample: &Sample) -> Result<()> {
    let lacks_them =
        |line: &&[u8]| has_names(line, "COMM PID LAT(ms)") && !has_names(line, "SECTOR");
    if sample.lines.iter().take(100).any(lacks_them) {
        bail!(
            "this is the output of bpftrace's biosnoop.bt, which has no sector, size or direction, \
             and a simulation needs all three; record with bcc's biosnoop (biosnoop-bpfcc on Debian \
             and Ubuntu), or with blktrace -d DISK -o - | blkparse -i -"
        );
    }
    Ok(())
}

struct Request<'a> {
    time: &'a [u8],
    pid: u64,
    /// Empty where old versions did not see the request start.
    disk: &'a [u8],
    flushes: bool,
    op: Option<Op>,
    sector: Option<u64>,
    length: u64,
}

impl<'a> Request<'a> {
    fn parse(line: &'a [u8]) -> Result<Self, Problem> {
        let words = words(line);
        let request = (2..words.len()).rev().find_map(|at| Self::around(&words, at));
        request.ok_or_else(|| Problem::expected("TIME COMM PID DISK T SECTOR BYTES LAT", line))
    }

    /// The request whose column `T` is the word at `at`.
    fn around(words: &[&'a [u8]], at: usize) -> Option<Self> {
        let whole =
            |word: &[u8]| leading_digits(word).filter(|(_, rest)| rest.is_empty()).map(|(n, _)| n);
        let (before, [flags, sector, bytes, rest @ ..]) = words.split_at(at) else { return None };
        let sector = if *sector == b"-1" { u64::MAX } else { whole(sector)? };
        let (flushes, op) = ops::of_rwbs(flags)?;
        let (time, pid, disk) = match *before {
            [time, .., pid] if whole(pid).is_some() => (time, pid, &b""[..]),
            [time, .., pid, disk] => (time, pid, disk),
            _ => return None,
        };
        let length = match leading_digits(bytes)? {
            (length, [] | [b'S' | b'R' | b'?']) if !rest.is_empty() => length,
            // From 1 MB and 1 second on, the Python tool leaves no space before the milliseconds.
            (_, [b'.', fraction @ ..]) => {
                let digits = (bytes.len() - fraction.len()).checked_sub(".1000".len())?;
                (7..=digits)
                    .rev()
                    .filter_map(|end| whole(&bytes[..end]))
                    .find(|n| n % SECTOR == 0)?
            }
            _ => return None,
        };
        // Where the Python tool knows no disk, it has not looked up the sector either.
        let is_unseen = sector == u64::MAX || (sector == 0 && is_unknown(disk));
        Some(Self {
            time,
            pid: whole(pid)?,
            disk,
            flushes,
            op,
            sector: (!is_unseen).then_some(sector),
            length,
        })
    }
}

fn is_unknown(disk: &[u8]) -> bool {
    matches!(disk, b"" | b"?" | b"<unknown>" | b"Unknown")
}

/// Whether a line that is no request has the `T SECTOR` of one, and so is damaged.
fn has_flags(line: &[u8]) -> bool {
    words(line).windows(2).any(|pair| matches!(pair, [b"R" | b"W", [b'0'..=b'9', ..]]))
}

/// The count in `Possibly lost 5 samples` or `lost 5 events on CPU #1`.
fn lost_events(line: &[u8]) -> Option<u64> {
    match words(line)[..] {
        [b"Possibly", b"lost", count, ..] | [b"lost" | b"Lost", count, b"events", ..] => {
            fields::integer(count)
        }
        _ => None,
    }
}

#[derive(Default)]
pub(super) struct Biosnoop {
    timestamps: Timestamps,
    counts_milliseconds: bool,
    has_begun: bool,
    lost: u64,
    without_sector: u64,
    oversized_reads: u64,
}

impl Biosnoop {
    fn take(&mut self, request: &Request, sink: &mut Sink) -> Result<(), Problem> {
        let clock = match is_time_of_day(request.time) {
            true => self.timestamps.read(request.time, sink)?,
            false => fields::time(
                request.time,
                if self.counts_milliseconds { 1_000_000 } else { 1_000_000_000 },
            )?,
        };
        // Commands that poll a drive move a few bytes, and none of its data.
        let mut op = request.op.filter(|_| request.length >= SECTOR);
        if op.is_some() && request.sector.is_none() {
            (self.without_sector, op) = (self.without_sector + 1, None);
        } else if op == Some(Op::Read) && request.length > LONGEST_READ {
            (self.oversized_reads, op) = (self.oversized_reads + 1, None);
        }
        if op.is_none() && !request.flushes {
            return Ok(());
        }
        if is_unknown(request.disk) {
            sink.warn("took all disks that biosnoop could not name as one");
        }

        let (file, time, context) =
            (sink.volume(request.disk)?, sink.elapsed(clock), request.pid as u32);
        if request.flushes {
            sink.push(Event { time, context, ..Event::new(Op::Flush, file, 0, 0) })?;
        }
        let Some((op, sector)) = op.zip(request.sector) else { return Ok(()) };
        let offset =
            sector.checked_mul(SECTOR).ok_or("the sector is past the limit of 2^64 bytes")?;
        sink.push(Event { op, file, offset, length: request.length, time, context })
    }
}

impl Parser for Biosnoop {
    fn parse(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), Problem> {
        // A terminal echoes the Ctrl-C that ends the tool.
        let line = line.strip_prefix(b"^C").unwrap_or(line);
        match Request::parse(line) {
            Ok(request) if !fields::is_comment(line) => {
                self.has_begun = true;
                return self.take(&request, sink);
            }
            _ if is_header(line) => {
                (self.has_begun, self.counts_milliseconds) = (true, has_names(line, "TIME(ms)"));
            }
            Ok(_) => {}
            Err(problem) => {
                // Above the header stand titles, prompts and the compiler's warnings.
                let is_harmless = (!self.has_begun && !has_flags(line))
                    || fields::is_comment(line)
                    || matches!(line, b"" | b"```");
                let lost = lost_events(line).or(is_harmless.then_some(0)).ok_or(problem)?;
                self.lost = self.lost.saturating_add(lost);
            }
        }
        Ok(())
    }

    fn finish(&mut self, sink: &mut Sink) -> Result<(), Problem> {
        if !self.has_begun {
            return Err("found neither biosnoop's header nor a line of its output".into());
        }
        if let count @ 1.. = self.lost {
            sink.warn(format!("biosnoop could not keep up, and lost {count} requests"));
        }
        if let count @ 1.. = self.without_sector {
            sink.warn(format!("left out {count} requests whose sector biosnoop did not see"));
        }
        if let count @ 1.. = self.oversized_reads {
            sink.warn(format!(
                "left out {count} reads of more than 64 MiB, which are likely discards; the libbpf \
                 version of biosnoop tells the two apart"
            ));
        }
        Ok(())
    }
}
