//! fio's iolog, versions 2 and 3: `[time] file action [offset length]`.
//!
//! fio writes names with spaces as they are, so a line is read from its end.

use super::ops;
use crate::trace::event::{Event, Op};
use crate::trace::fields::{self, is_comment};
use crate::trace::layer::Layer;
use crate::trace::lines::Parser;
use crate::trace::problem::Problem;
use crate::trace::sink::Sink;

/// The version that a header line declares.
pub(super) fn version(line: &[u8]) -> Option<u64> {
    let mut words = line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
    let mut next = |expected: &[u8]| {
        words.next().filter(|w| expected.is_empty() || w.eq_ignore_ascii_case(expected))
    };
    let (_, _, version, _) = (next(b"fio")?, next(b"version")?, next(b"")?, next(b"iolog")?);
    fields::integer(version)
}

#[derive(Default)]
pub(super) struct Iolog {
    version: Option<u64>,
    /// Microseconds: the sum of the waits in version 2.
    waited: u128,
    /// Where this log's times start. fio appends each run to the file, starting again at zero.
    epoch: u128,
    latest: u128,
    has_requests: bool,
}

/// Takes the last word of `text`.
fn last_word<'a>(text: &mut &'a [u8]) -> &'a [u8] {
    let start = text.iter().rposition(u8::is_ascii_whitespace).map_or(0, |space| space + 1);
    let (rest, word) = text.split_at(start);
    *text = rest.trim_ascii_end();
    word
}

impl Iolog {
    fn entry(&mut self, mut line: &[u8], sink: &mut Sink) -> Result<(), Problem> {
        let mut clock = (self.waited > 0).then_some(self.waited * 1000);
        let stamp = fields::leading_digits(line)
            .filter(|(_, rest)| rest.starts_with(b" ") || rest.starts_with(b"\t"));
        match (self.version, stamp) {
            (Some(3) | None, Some((time, rest))) => {
                (clock, line) =
                    (Some(self.epoch + u128::from(time) * 1000), rest.trim_ascii_start());
            }
            (Some(3), None) => return Err(Problem::expected("a time in microseconds", line)),
            _ => {}
        }
        let mut words = [last_word(&mut line), b"", b""];
        while words[2].is_empty()
            && words[0].first().is_some_and(|byte| !byte.is_ascii_alphabetic())
        {
            words = [last_word(&mut line), words[0], words[1]];
        }
        let [action, offset, length] = words;
        let is = |name: &str| action.eq_ignore_ascii_case(name.as_bytes());
        let op = match ops::of_word(action).filter(|_| action.len() > 3 && !line.is_empty()) {
            Some(op) => op,
            None if is("wait") => return self.wait(offset, sink),
            None if ["add", "open", "close", "unlink", "sync_file_range"].into_iter().any(is) => {
                return Ok(());
            }
            None => {
                return Err(Problem::expected(
                    "a file, an action such as read, an offset and a length",
                    action,
                ));
            }
        };
        let (offset, length) = match op {
            Op::Flush => (0, 0),
            _ => (fields::number(offset, "the offset")?, fields::number(length, "the length")?),
        };
        let file = sink.volume(line)?;
        self.latest = clock.unwrap_or(0);
        self.has_requests = true;
        let time = clock.map_or(0, |clock| sink.elapsed(clock));
        sink.push(Event { time, ..Event::new(op, file, offset, length) })
    }

    fn wait(&mut self, microseconds: &[u8], sink: &mut Sink) -> Result<(), Problem> {
        if self.has_requests {
            sink.elapsed(0);
        }
        self.waited += u128::from(fields::number(microseconds, "the wait")?);
        Ok(())
    }
}

impl Parser for Iolog {
    /// A live cache records what reaches it under this one name.
    fn finish(&mut self, sink: &mut Sink) -> Result<(), Problem> {
        if sink.file_names() == ["disk"] {
            sink.layer.get_or_insert(Layer::Disk);
        }
        Ok(())
    }

    fn parse(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), Problem> {
        match version(line) {
            Some(version @ (2 | 3)) => (self.version, self.epoch) = (Some(version), self.latest),
            Some(_) => return Err(Problem::expected("an iolog of version 2 or 3", line)),
            None if line.starts_with(b"# ") || line == b"```" => {}
            None => {
                // What stands above the header is a title.
                let is_title = self.version.is_none() && !self.has_requests;
                return self
                    .entry(line, sink)
                    .or_else(|p| if is_title || is_comment(line) { Ok(()) } else { Err(p) });
            }
        }
        Ok(())
    }
}
