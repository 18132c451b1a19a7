//! What stands in a log besides calls: strace's messages and summaries, and the program's output,
//! which on standard error lands in the middle of lines.

use anyhow::Result;

use super::calls::Call;
use super::echo::is_echo;
use super::syntax::{self, Body, Ending, Prefix};
use super::{Position, Strace};
use crate::trace::fields::{self, leading_digits};
use crate::trace::lines::Problem;
use crate::trace::sink::Sink;

/// A call whose line ended before its result.
pub(super) struct Fragment {
    thread: u32,
    call: Call,
    text: Vec<u8>,
    position: Position,
    has_prefix: bool,
}

impl Fragment {
    /// Whether it is a call that we need, as opposed to output that only looks like a call.
    fn matters(&self) -> bool {
        self.call != Call::Other
            && !is_echo(self.call, &self.text)
            && (self.has_prefix || is_call_start(&self.text))
    }

    fn problem(&self) -> Problem {
        let end = &self.text[self.text.len().saturating_sub(40)..];
        Problem::expected("the call to end in `) = ` and a number", end)
    }
}

impl Strace {
    pub(super) fn begin_fragment(
        &mut self,
        thread: u32,
        call: Call,
        text: &[u8],
        has_prefix: bool,
    ) {
        self.note_announcement(text);
        let (text, position) = (text.to_vec(), self.position);
        self.fragment = Some(Fragment { thread, call, text, position, has_prefix });
    }

    /// Offers a line to the open fragment, and returns whether that took it.
    pub(super) fn continue_fragment(&mut self, line: &[u8], sink: &mut Sink) -> Result<bool> {
        let Some(fragment) = self.fragment.take() else { return Ok(false) };
        let is_output =
            syntax::parse(line).is_some_and(|(prefix, body)| self.is_output(prefix, &body));
        if !is_output && (starts_anew(line) || fragment.position.pid != self.position.pid) {
            if fragment.matters() {
                self.reject(fragment.position, &fragment.problem(), sink)?;
            }
            return Ok(false);
        }
        if is_output || matches!(syntax::ending(line), Ending::Cut) {
            self.note_announcement(line);
            self.fragment = Some(fragment);
        } else {
            let Fragment { thread, call, mut text, has_prefix, .. } = fragment;
            let call = if has_prefix || is_call_start(&text) || call == Call::Clone {
                call
            } else {
                Call::Other
            };
            text.extend_from_slice(line);
            self.take_call(thread, call, &text, has_prefix, sink)?;
        }
        Ok(true)
    }

    /// Whether a line only looks like one of strace's. While a write is unfinished there are
    /// several threads, so strace's lines have a pid, but for the last thread's resumption.
    #[inline]
    pub(super) fn is_output(&self, prefix: Prefix, body: &Body) -> bool {
        !self.echoes.is_empty()
            && prefix.pid.is_none()
            && prefix.stamp.is_none()
            && !matches!(body, Body::Resumed(..))
    }

    /// Deals with a fragment that the log ends in. One with a wrong result is not merely cut short.
    pub(super) fn abandon_last(&mut self, fragment: Fragment, sink: &mut Sink) -> Result<()> {
        let after_strings = fragment.text.rsplit(|&byte| byte == b'"').next().unwrap_or_default();
        let has_result = memchr::memmem::find(after_strings, b" = ").is_some();
        let is_terminated = fragment.position.is_terminated && has_result && fragment.matters();
        self.reject(Position { is_terminated, ..fragment.position }, &fragment.problem(), sink)
    }

    /// Takes a line that does not start as a call does.
    pub(super) fn take_other(&mut self, line: &[u8], sink: &mut Sink) -> Result<()> {
        self.note_announcement(line);
        self.expects_text |= is_summary_start(line);
        if is_message(line) {
            return Ok(());
        }
        // With `-z`, the rest of an unfinished call follows on the next line, unannounced.
        if let Some((thread, call, number)) = self.last_suspended
            && self.is_own_file
            && number + 1 == self.position.number
            && matches!(syntax::ending(line), Ending::Returned(..))
        {
            return self.resume(thread, call, line, sink);
        }
        if self.is_own_file && !self.expects_text {
            let problem = Problem::expected("a system call, a signal or an exit", line);
            return self.reject(self.position, &problem, sink);
        }
        if let Some((prefix, body)) = syntax::parse_after_output(line) {
            return self.take_body(prefix, body, sink);
        }
        self.system.caveats.foreign_lines += u64::from(!self.expects_text);
        Ok(())
    }

    fn note_announcement(&mut self, line: &[u8]) {
        let Some(line) = line.strip_suffix(b" attached") else { return };
        let start = memchr::memrchr(b' ', line).map_or(0, |space| space + 1);
        if let Some((pid, [])) = leading_digits(&line[start..]) {
            self.threads.announce(pid as u32, &self.system);
        }
    }
}

/// Whether text after `name(` is from strace, as opposed to a line of source code.
pub(super) fn is_call_start(text: &[u8]) -> bool {
    syntax::starts_as_arguments(text) && !matches!(text.last(), Some(b';' | b'{'))
}

/// Whether a line is one of strace's own from its start.
fn starts_anew(line: &[u8]) -> bool {
    match syntax::parse(line) {
        Some((prefix, Body::Start(call, rest))) => {
            let has_prefix = prefix.pid.is_some() || prefix.stamp.is_some();
            !matches!(syntax::ending(rest), Ending::Cut)
                || (call != Call::Other && has_prefix && is_call_start(rest))
        }
        parsed => parsed.is_some(),
    }
}

fn is_summary_start(line: &[u8]) -> bool {
    ["% time", "------", "System call usage summary"].iter().any(|s| line.starts_with(s.as_bytes()))
        || (line.ends_with(b" syscall") || line.starts_with(b"syscall "))
}

/// Whether a line is a message of strace's, a row of a dump, or a comment.
fn is_message(line: &[u8]) -> bool {
    let program = line.split(|&byte| byte == b' ').next().unwrap_or_default();
    let starts = ["Process ", "| ", "* ", "<unfinished ...>", "<detached ...>"];
    program.ends_with(b"strace:")
        || starts.iter().any(|start| line.starts_with(start.as_bytes()))
        || line.ends_with(b" mode. ]")
        || fields::is_comment(line)
}
