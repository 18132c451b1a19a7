//! What all text formats share: lines, their numbers and limit, and what becomes of a bad one.

use anyhow::{Result, bail};

use super::format::Format;
use super::input::Input;
use super::problem::Problem;
use super::sink::{Reader, Sink};

/// Room for `strace -xx -s` with all of a 15 MiB buffer.
pub(super) const MAX_LINE: usize = 64 << 20;

pub(super) struct Line<'a> {
    /// Without white space at either end.
    pub(super) text: &'a [u8],
    pub(super) number: u64,
    pub(super) is_terminated: bool,
}

pub(super) struct Lines {
    input: Input,
    terminator: u8,
    number: u64,
}

impl Lines {
    pub(super) fn new(mut input: Input) -> Self {
        let terminator = terminator(input.peek(4096));
        Self { input, terminator, number: 0 }
    }

    #[inline]
    pub(super) fn next(&mut self) -> Result<Option<Line<'_>>> {
        let length = match memchr::memchr(self.terminator, self.input.buffered()) {
            Some(end) => end + 1,
            None => self.buffer_a_line()?,
        };
        self.number += 1;
        let text = self.input.consume(length);
        Ok(text.last().map(|&last| Line {
            text: trim(text),
            number: self.number,
            is_terminated: last == self.terminator,
        }))
    }

    /// Reads on to the end of the line, and returns its length.
    fn buffer_a_line(&mut self) -> Result<usize> {
        loop {
            let searched = self.input.buffered().len();
            if !self.input.read_more() {
                return Ok(searched);
            }
            let buffered = self.input.buffered();
            let end = memchr::memchr(self.terminator, &buffered[searched..]).map(|n| searched + n);
            if end.unwrap_or(buffered.len()) > MAX_LINE {
                bail!("line {} is longer than the limit of 64 MiB", self.number + 1);
            }
            if let Some(end) = end {
                return Ok(end + 1);
            }
        }
    }

    /// How much white space was trimmed from the end of the line that has just been read.
    pub(super) fn trailing_blanks(&self) -> usize {
        let consumed = self.input.consumed();
        consumed.len() - consumed.trim_ascii_end().len()
    }

    /// Moves past `length` buffered bytes.
    pub(super) fn skip(&mut self, length: usize) {
        let skipped = self.input.consume(length);
        self.number += memchr::memchr_iter(self.terminator, skipped).count() as u64;
    }

    pub(super) fn input(&mut self) -> &mut Input {
        &mut self.input
    }
}

/// What ends the lines of a text that starts with `head`: some Mac programs write only `\r`.
pub(super) fn terminator(head: &[u8]) -> u8 {
    let has_returns = head.split_last().is_some_and(|(_, before)| before.contains(&b'\r'));
    if has_returns && !head.contains(&b'\n') { b'\r' } else { b'\n' }
}

/// Joined files have byte-order marks inside, and DOS ends a file with Ctrl-Z.
#[inline]
pub(super) fn trim(line: &[u8]) -> &[u8] {
    match line.trim_ascii() {
        [0xef, 0xbb, 0xbf, rest @ ..] | [0x1a, rest @ ..] => rest.trim_ascii_start(),
        line => line,
    }
}

/// Understands the lines of one format.
pub(super) trait Parser: Send + 'static {
    /// Takes a line that is not empty.
    fn parse(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), Problem>;

    /// Hands over more of a line that fills the sink several times. Returns whether there was any.
    #[inline]
    fn resume(&mut self, _sink: &mut Sink) -> bool {
        false
    }

    /// Hands over whatever is held back, after the last line.
    fn finish(&mut self, _sink: &mut Sink) -> Result<(), Problem> {
        Ok(())
    }
}

/// How a reader meets what it cannot understand.
#[derive(Clone, Copy)]
pub(super) struct Strictness {
    pub(super) format: Format,
    pub(super) is_lenient: bool,
}

impl Strictness {
    pub(super) fn reader(self, parser: impl Parser, input: Input) -> Box<dyn Reader> {
        Box::new(TextReader { lines: Lines::new(input), parser, strictness: self })
    }

    /// Stops at, skips or warns of a line. `place` is such as `line 7`.
    #[cold]
    pub(super) fn reject(
        self,
        place: std::fmt::Arguments,
        problem: &Problem,
        is_whole: bool,
        sink: &mut Sink,
    ) -> Result<()> {
        if !is_whole {
            sink.warn_of_line(format!(
                "{place}, the last, is cut short and was left out ({problem})"
            ));
        } else if self.is_lenient {
            sink.skip_line(|| format!("{place}: {problem}"));
        } else {
            let format = self.format;
            bail!("{place}: {problem} (read as {format}; --lenient skips what does not fit)");
        }
        Ok(())
    }

    /// Reports an input that has ended early.
    pub(super) fn check_end(self, input: &mut Input, sink: &mut Sink) -> Result<()> {
        match input.take_failure() {
            Some(failure) if self.is_lenient => {
                sink.warn_of_line(format!("{failure}; read up to there"))
            }
            Some(failure) => bail!("{failure}; --lenient reads up to there"),
            None => {}
        }
        Ok(())
    }
}

struct TextReader<P> {
    lines: Lines,
    parser: P,
    strictness: Strictness,
}

impl<P: Parser> Reader for TextReader<P> {
    fn fill(&mut self, sink: &mut Sink) -> Result<bool> {
        while !sink.is_full() {
            if self.parser.resume(sink) {
                continue;
            }
            let Some(Line { text, number, is_terminated }) = self.lines.next()? else {
                self.strictness.check_end(self.lines.input(), sink)?;
                self.parser.finish(sink)?;
                return Ok(false);
            };
            if text.is_empty() {
                continue;
            }
            if let Err(problem) = self.parser.parse(text, sink) {
                let is_whole = is_terminated || number == 1 || problem.0.contains("the limit of");
                self.strictness.reject(format_args!("line {number}"), &problem, is_whole, sink)?;
            } else if !is_terminated {
                sink.warn_of_line(format!(
                    "line {number}, the last, has no end and may be cut short"
                ));
            }
        }
        Ok(true)
    }
}
