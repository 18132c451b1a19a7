//! What stands in a log besides calls: strace's messages and summaries, and the program's output,
//! which on standard error lands in the middle of lines.

use super::calls::Call;
use super::echo::is_echo;
use super::syntax::{self, Body, Ending, Position};
use crate::trace::fields;
use crate::trace::problem::Problem;

/// A call whose line ended before its result.
pub(super) struct Fragment {
    pub(super) thread: u32,
    pub(super) call: Call,
    pub(super) text: Vec<u8>,
    pub(super) position: Position,
    pub(super) has_prefix: bool,
}

impl Fragment {
    /// Whether it is a call that we need, as opposed to output that only looks like a call.
    pub(super) fn matters(&self) -> bool {
        self.call != Call::Other
            && !is_echo(self.call, &self.text)
            && (self.has_prefix || is_call_start(&self.text))
    }

    pub(super) fn problem(&self) -> Problem {
        let end = &self.text[self.text.len().saturating_sub(40)..];
        Problem::expected("the call to end in `) = ` and a number", end)
    }
}

/// If `line` is surely one of strace's, whether it has a pid.
pub(crate) fn recognise(line: &[u8]) -> Option<bool> {
    let (prefix, body) = syntax::parse(line)?;
    let is_sure = match body {
        Body::Start(call, rest) => {
            !matches!(syntax::ending(rest), Ending::Cut)
                || (call != Call::Other && is_call_start(rest))
        }
        _ => true,
    };
    is_sure.then_some(prefix.pid.is_some())
}

/// Whether text after `name(` is from strace, as opposed to a line of source code.
pub(super) fn is_call_start(text: &[u8]) -> bool {
    syntax::starts_as_arguments(text) && !matches!(text.last(), Some(b';' | b'{'))
}

/// Whether a line is one of strace's own from its start.
pub(super) fn starts_anew(line: &[u8]) -> bool {
    match syntax::parse(line) {
        Some((prefix, Body::Start(call, rest))) => {
            let has_prefix = prefix.pid.is_some() || prefix.stamp.is_some();
            !matches!(syntax::ending(rest), Ending::Cut)
                || (call != Call::Other && has_prefix && is_call_start(rest))
        }
        parsed => parsed.is_some(),
    }
}

pub(super) fn is_summary_start(line: &[u8]) -> bool {
    ["% time", "------", "System call usage summary"].iter().any(|s| line.starts_with(s.as_bytes()))
        || (line.ends_with(b" syscall") || line.starts_with(b"syscall "))
}

/// Whether a line is a message of strace's, a row of a dump, or a comment.
pub(super) fn is_message(line: &[u8]) -> bool {
    let program = line.split(|&byte| byte == b' ').next().unwrap_or_default();
    let starts = ["Process ", "| ", "* ", "<unfinished ...>", "<detached ...>"];
    program.ends_with(b"strace:")
        || starts.iter().any(|start| line.starts_with(start.as_bytes()))
        || line.ends_with(b" mode. ]")
        || fields::is_comment(line)
}
