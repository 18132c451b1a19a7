//! blkparse's default output: `8,0 3 1 0.000000000 697 Q WS 223490 + 8 [kjournald]`.
//!
//! A request appears under several actions. We take the one nearest to the program.

use foldhash::HashSet;

use super::ops;
use crate::trace::event::{Event, FileId, Op};
use crate::trace::fields::{self, leading_digits};
use crate::trace::input::Input;
use crate::trace::lines::{self, Parser};
use crate::trace::options::SECTOR;
use crate::trace::problem::{Problem, excerpt};
use crate::trace::sink::Sink;

/// How much of the log decides the action. It may begin with requests that are under way.
const LOOKAHEAD: usize = 1 << 20;

/// How the lines of the summary start, with `|` between them.
const SUMMARY_STARTS: &str = "cpu|total (|total:|reads |read |writes |write |pc |io unplugs|\
    throughput|events (|skips:|input file|allocation wait|dispatch wait|completion wait|discard|\
    ===|#|```";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Phase {
    Completed,
    Dispatched,
    Queued,
}

pub(super) struct Blkparse {
    action: Phase,
    /// Requests that the driver handed back, and which will be dispatched a second time.
    requeued: HashSet<(FileId, u64)>,
    has_events: bool,
}

/// The fields that every event has.
struct Entry<'a> {
    device: &'a [u8],
    clock: u128,
    pid: u64,
    action: &'a [u8],
    flags: &'a [u8],
    rest: &'a [u8],
}

impl<'a> Entry<'a> {
    #[inline]
    fn parse(mut line: &'a [u8]) -> Result<Self, Problem> {
        let device = word(&mut line);
        if !is_device(device) {
            return Err(Problem::expected("a device such as 8,0", device));
        }
        fields::number(word(&mut line), "the CPU")?;
        fields::number(word(&mut line), "the sequence number")?;
        let clock = fields::time(word(&mut line), 1_000_000_000)?;
        let pid = fields::number(word(&mut line), "the pid")?;
        let (action, flags) = (word(&mut line), word(&mut line));
        if !matches!(action.len(), 1 | 2) || !action.iter().all(u8::is_ascii_alphabetic) {
            return Err(Problem::expected("an action such as Q", action));
        }
        Ok(Self { device, clock, pid, action, flags, rest: line })
    }

    fn action(&self) -> Option<Phase> {
        match self.action {
            b"Q" | b"q" => Some(Phase::Queued),
            b"D" | b"d" => Some(Phase::Dispatched),
            b"C" | b"c" => Some(Phase::Completed),
            _ => None,
        }
    }

    /// The offset and length, unless it is a flush or a SCSI command, which have none.
    fn range(&self) -> Result<Option<(u64, u64)>, Problem> {
        let mut rest = self.rest;
        let (sector, plus, count) = (word(&mut rest), word(&mut rest), word(&mut rest));
        if plus != b"+" {
            let is_bare = [sector, plus].iter().any(|word| matches!(word, [b'[' | b'(', ..]));
            return is_bare
                .then_some(None)
                .ok_or_else(|| Problem::expected("`sector + count`", self.rest));
        }
        let length = fields::bytes(count, SECTOR, "the count of sectors")?;
        // A flush completes at sector -1.
        (length > 0).then(|| Ok((fields::bytes(sector, SECTOR, "the sector")?, length))).transpose()
    }
}

#[inline]
fn word<'a>(text: &mut &'a [u8]) -> &'a [u8] {
    let length = text.iter().position(u8::is_ascii_whitespace).unwrap_or(text.len());
    let (word, rest) = text.split_at(length);
    *text = rest.trim_ascii_start();
    word
}

fn is_device(word: &[u8]) -> bool {
    let minor = leading_digits(word).and_then(|(_, rest)| leading_digits(rest.strip_prefix(b",")?));
    matches!(minor, Some((_, [])))
}

pub(super) fn is_event(line: &[u8]) -> bool {
    Entry::parse(line).is_ok()
}

/// A first event that is damaged still has its `sector + count`.
fn is_title(line: &[u8]) -> bool {
    let is_range = |part: &[u8]| matches!(part, [b'0'..=b'9', b' ', b'+', b' ', b'0'..=b'9']);
    !line[0].is_ascii_digit() && !line.windows(5).any(is_range)
}

fn is_summary(line: &[u8]) -> bool {
    let starts = |start: &str| {
        line.get(..start.len()).is_some_and(|l| l.eq_ignore_ascii_case(start.as_bytes()))
    };
    // With `-s`, each program's totals are headed `name (pid)`.
    let is_program = !line[0].is_ascii_digit() && line.ends_with(b")");
    is_program || SUMMARY_STARTS.split('|').any(starts)
}

impl Blkparse {
    pub(super) fn new(input: &mut Input) -> Self {
        let lines = input.peek(LOOKAHEAD).split(|byte| b"\n\r".contains(byte)).map(lines::trim);
        let action = lines.filter_map(|line| Entry::parse(line).ok()?.action()).max();
        Self {
            action: action.unwrap_or(Phase::Completed),
            requeued: HashSet::default(),
            has_events: false,
        }
    }

    fn request(&mut self, entry: &Entry, sink: &mut Sink) -> Result<(), Problem> {
        let flags = ops::of_rwbs(entry.flags);
        let (flushes, op) =
            flags.ok_or_else(|| Problem::expected("flags such as R or WS", entry.flags))?;
        let range = if op.is_some() { entry.range()? } else { None };
        if !flushes && range.is_none() {
            return Ok(());
        }
        let file = sink.volume(entry.device)?;
        if range.is_some_and(|(offset, _)| self.requeued.remove(&(file, offset))) {
            return Ok(());
        }
        let (time, context) = (sink.elapsed(entry.clock), entry.pid as u32);
        if flushes {
            sink.push(Event { time, context, ..Event::new(Op::Flush, file, 0, 0) })?;
        }
        op.zip(range).map_or(Ok(()), |(op, (offset, length))| {
            sink.push(Event { op, file, offset, length, time, context })
        })
    }
}

impl Parser for Blkparse {
    fn parse(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), Problem> {
        let entry = match Entry::parse(line) {
            Ok(entry) => entry,
            Err(_) if is_summary(line) || (!self.has_events && is_title(line)) => {
                return Ok(());
            }
            Err(problem) => return Err(problem),
        };
        self.has_events = true;
        if entry.action == b"R"
            && self.action == Phase::Dispatched
            && let Some((offset, _)) = entry.range()?
        {
            self.requeued.insert((sink.volume(entry.device)?, offset));
        }
        let Some(action) = entry.action().filter(|&action| action >= self.action) else {
            return Ok(());
        };
        if action > self.action {
            self.action = action;
            let action = excerpt(entry.action);
            sink.warn(format!(
                "{action} events begin late in the log, and are taken from there on"
            ));
        }
        self.request(&entry, sink)
    }
}
