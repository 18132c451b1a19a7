//! Puts whole calls together from lines, which other threads split and other output breaks into.

use std::mem;

use anyhow::{Result, bail};

use super::calls::Call;
use super::dispatch;
use super::echo::{self, Echoes, is_echo};
use super::interleaving::{Fragment, is_call_start, is_message, is_summary_start, starts_anew};
use super::merge::{Member, Merger, is_log_of_one_process};
use super::stack::Stack;
use super::syntax::{self, Body, Clock, Ending, Outcome, Position, Prefix, is_frame};
use super::system::System;
use super::threads::Threads;
use crate::trace::event::Event;
use crate::trace::fields::leading_digits;
use crate::trace::format::Format;
use crate::trace::input::{Input, Progress};
use crate::trace::lines::{Lines, Strictness};
use crate::trace::problem::Problem;
use crate::trace::sink::{Reader, Sink};

pub(in crate::trace) fn reader(input: Input, strictness: Strictness) -> Box<dyn Reader> {
    Box::new(Strace::new(Logs::One(Lines::new(input)), strictness))
}

pub(in crate::trace) fn reader_of_set(
    members: &[Member],
    progress: &Progress,
    is_lenient: bool,
) -> Result<Box<dyn Reader>> {
    if let Some(foreign) = members.iter().find(|member| !is_log_of_one_process(&member.path)) {
        bail!("is no file, and {} is no log of strace -ff; name a trace", foreign.path.display());
    }
    let strictness = Strictness { format: Format::Strace, is_lenient };
    let merger = Merger::new(members, progress, strictness)?;
    let mut strace = Strace::new(Logs::Set(merger), strictness);
    strace.system.descriptors.is_ordered_by_entry = true;
    Ok(Box::new(strace))
}

enum Logs {
    One(Lines),
    Set(Merger),
}

struct Strace {
    source: Logs,
    strictness: Strictness,
    system: System,
    threads: Threads,
    clock: Clock,
    position: Position,
    fragment: Option<Fragment>,
    echoes: Echoes,
    /// The thread, the call and the line of the latest `<unfinished ...>`.
    last_suspended: Option<(u32, Call, u64)>,
    /// The log was written with `-o`, so the program's output is not expected in it.
    is_own_file: bool,
    /// The last call wrote to standard output or error, or a summary has begun.
    expects_text: bool,
    stack: Stack,
    /// Where the last call's events start in the sink. They wait for its stack.
    last_call: usize,
    held: Vec<Event>,
    line: Vec<u8>,
    joined: Vec<u8>,
}

impl Reader for Strace {
    fn fill(&mut self, sink: &mut Sink) -> Result<bool> {
        self.last_call = 0;
        sink.events.append(&mut self.held);
        let mut line = mem::take(&mut self.line);
        while self.last_call == 0 || !sink.is_full() {
            if !self.next_line(&mut line, sink)? {
                return self.finish(sink).map(|()| false);
            }
            self.take_line(&line, sink)?;
        }
        self.line = line;
        self.held.extend(sink.events.drain(self.last_call..));
        Ok(true)
    }
}

impl Strace {
    fn new(source: Logs, strictness: Strictness) -> Self {
        Self {
            is_own_file: matches!(source, Logs::Set(_)),
            source,
            strictness,
            system: System::default(),
            threads: Threads::default(),
            clock: Clock::default(),
            position: Position::default(),
            fragment: None,
            echoes: Echoes::default(),
            last_suspended: None,
            expects_text: false,
            stack: Stack::default(),
            last_call: 0,
            held: Vec::new(),
            line: Vec::new(),
            joined: Vec::new(),
        }
    }

    /// The line is copied so that we can look ahead in the log while we hold it.
    #[inline]
    fn next_line(&mut self, text: &mut Vec<u8>, sink: &mut Sink) -> Result<bool> {
        let position = match &mut self.source {
            Logs::Set(merger) => merger.next(text, sink)?,
            Logs::One(lines) => lines.next()?.map(|line| {
                text.clear();
                text.extend_from_slice(line.text);
                Position { pid: None, number: line.number, is_terminated: line.is_terminated }
            }),
        };
        self.position = position.unwrap_or(self.position);
        Ok(position.is_some())
    }

    #[inline]
    fn take_line(&mut self, line: &[u8], sink: &mut Sink) -> Result<()> {
        if line.is_empty() {
            return Ok(());
        }
        if self.fragment.is_none() && is_frame(line) {
            if self.last_call < sink.events.len() {
                self.stack.push(line);
            }
            return Ok(());
        }
        self.stack.assign(&mut sink.events[self.last_call..]);
        self.last_call = sink.events.len();

        if self.fragment.is_some() && self.continue_fragment(line, sink)? {
            return Ok(());
        }
        match syntax::parse(line) {
            Some((prefix, body)) => self.take_body(prefix, body, sink),
            None => self.take_other(line, sink),
        }
    }

    #[inline]
    fn take_body(&mut self, prefix: Prefix, body: Body, sink: &mut Sink) -> Result<()> {
        if self.is_output(prefix, &body) {
            return Ok(());
        }
        if let Some(stamp) = prefix.stamp {
            self.clock.advance(stamp);
        }
        let pid = self.position.pid.or(prefix.pid);
        self.system.caveats.has_pids |= pid.is_some();
        match body {
            Body::Start(call, rest) => self.start(pid, prefix, call, rest, sink),
            Body::Resumed(call, rest) => {
                let thread = self.threads.identify(pid, true, &mut self.system, None);
                if pid.is_none() {
                    self.echoes.clear();
                }
                self.resume(thread, call, rest, sink)
            }
            Body::Exit => self.end_if_known(pid, sink),
            Body::Superseded(old) => self.end_if_known(Some(old), sink),
            // Without `-f`, this is all that we hear of a child's end.
            Body::ChildEnded(child) if !self.system.caveats.has_pids => {
                self.end_if_known(Some(child), sink)
            }
            Body::ChildEnded(_) | Body::Signal => Ok(()),
        }
    }

    #[inline]
    fn start(
        &mut self,
        pid: Option<u32>,
        prefix: Prefix,
        call: Call,
        text: &[u8],
        sink: &mut Sink,
    ) -> Result<()> {
        let has_prefix = prefix.pid.is_some() || prefix.stamp.is_some();
        self.is_own_file |= prefix.has_pid_column && self.position.number < 10;
        self.expects_text = is_echo(call, text);
        let (mut ahead, mut before_output) = (None, None);
        if let Logs::One(lines) = &mut self.source {
            if self.expects_text && !self.is_own_file {
                before_output = echo::skip_output(text, lines);
            }
            ahead = Some(lines.input());
        }
        let thread = self.threads.identify(pid, false, &mut self.system, ahead);
        if let Some(arguments) = before_output {
            self.begin_fragment(thread, call, arguments, has_prefix);
            return Ok(());
        }
        let mended = if self.echoes.is_empty() { None } else { self.echoes.without_digits(text) };
        self.take_call(thread, call, mended.as_deref().unwrap_or(text), has_prefix, sink)
    }

    fn resume(&mut self, thread: u32, call: Call, rest: &[u8], sink: &mut Sink) -> Result<()> {
        self.echoes.end(thread);
        let mut joined = mem::take(&mut self.joined);
        joined.clear();
        // A thread that calls `execve` resumes under its leader's pid.
        let start = self.threads.resume(thread, call).or((call == Call::Exec).then_some(b""));
        let call = if start.is_some() { call } else { Call::Other };
        joined.extend_from_slice(start.unwrap_or_default());
        joined.extend_from_slice(rest);
        self.expects_text = is_echo(call, &joined);
        let taken = self.take_call(thread, call, &joined, true, sink);
        self.joined = joined;
        taken
    }

    /// `text` is all of the call so far, from its first argument on.
    #[inline]
    fn take_call(
        &mut self,
        thread: u32,
        call: Call,
        text: &[u8],
        has_prefix: bool,
        sink: &mut Sink,
    ) -> Result<()> {
        match syntax::ending(text) {
            Ending::Returned(arguments, outcome) => {
                self.apply(thread, call, arguments, outcome, sink)
            }
            Ending::Unfinished(arguments) => self.suspend(thread, call, arguments, sink),
            Ending::Detached => Ok(()),
            Ending::Cut => {
                self.begin_fragment(thread, call, text, has_prefix);
                Ok(())
            }
        }
    }

    fn suspend(&mut self, thread: u32, call: Call, text: &[u8], sink: &mut Sink) -> Result<()> {
        self.last_suspended = Some((thread, call, self.position.number));
        if !self.is_own_file && is_echo(call, text) {
            self.echoes.begin(thread, text);
        }
        match call {
            // Another thread may be given the number before `close` is seen to return.
            Call::Close => {
                self.threads.suspend(thread, Call::Other, b"");
                self.apply(thread, call, text, Outcome::default(), sink)
            }
            _ => {
                self.threads.suspend(thread, call, text);
                Ok(())
            }
        }
    }

    #[inline]
    fn apply(
        &mut self,
        thread: u32,
        call: Call,
        arguments: &[u8],
        outcome: Outcome,
        sink: &mut Sink,
    ) -> Result<()> {
        match call {
            Call::Other => Ok(()),
            Call::Exit => self.end(thread, sink),
            Call::Clone => {
                let child = self.threads.cloned(thread, arguments, outcome, &mut self.system);
                self.system.caveats.has_children |= child.is_some();
                match (&mut self.source, child) {
                    (Logs::Set(merger), Some(child)) => merger.start(child),
                    _ => Ok(()),
                }
            }
            _ => {
                let mut step = self.system.step(thread, self.clock.now, sink);
                let applied = dispatch::apply(&mut step, call, arguments, outcome);
                applied.or_else(|problem| self.reject(self.position, &problem, sink))
            }
        }
    }

    fn end_if_known(&mut self, pid: Option<u32>, sink: &mut Sink) -> Result<()> {
        self.threads.known(pid, &self.system).map_or(Ok(()), |thread| self.end(thread, sink))
    }

    fn end(&mut self, thread: u32, sink: &mut Sink) -> Result<()> {
        self.echoes.end(thread);
        self.threads.forget(thread);
        let mut step = self.system.step(thread, self.clock.now, sink);
        step.system.end(thread);
        step.discard_deleted().or_else(|problem| self.reject(self.position, &problem, sink))
    }

    fn reject(&self, position: Position, problem: &Problem, sink: &mut Sink) -> Result<()> {
        self.strictness.reject(format_args!("{position}"), problem, position.is_terminated, sink)
    }

    fn finish(&mut self, sink: &mut Sink) -> Result<()> {
        self.stack.assign(&mut sink.events[self.last_call..]);
        match &mut self.source {
            Logs::One(lines) => self.strictness.check_end(lines.input(), sink)?,
            Logs::Set(merger) if merger.is_timed() => {}
            Logs::Set(_) => sink.warn(
                "the logs have no times, so each child is taken to run as soon as it is made; \
                 record with -ttt for the true order",
            ),
        }
        match self.fragment.take() {
            Some(fragment) => self.abandon_last(fragment, sink)?,
            None if self.position.is_terminated => {}
            None => {
                sink.warn(format!("{}, the last, has no end and may be cut short", self.position))
            }
        }
        self.system.descriptors.files.report_names(sink);
        self.system.caveats.report(sink);
        for doubt in self.system.descriptors.doubts() {
            sink.warn(format!("{doubt}; record with -y, which names each file"));
        }
        Ok(())
    }
}

/// Lines that other output has broken into.
impl Strace {
    fn begin_fragment(&mut self, thread: u32, call: Call, text: &[u8], has_prefix: bool) {
        self.note_announcement(text);
        let (text, position) = (text.to_vec(), self.position);
        self.fragment = Some(Fragment { thread, call, text, position, has_prefix });
    }

    /// Offers a line to the open fragment, and returns whether that took it.
    fn continue_fragment(&mut self, line: &[u8], sink: &mut Sink) -> Result<bool> {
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
    fn is_output(&self, prefix: Prefix, body: &Body) -> bool {
        !self.echoes.is_empty()
            && prefix.pid.is_none()
            && prefix.stamp.is_none()
            && !matches!(body, Body::Resumed(..))
    }

    /// Deals with a fragment that the log ends in. One with a wrong result is not merely cut short.
    fn abandon_last(&mut self, fragment: Fragment, sink: &mut Sink) -> Result<()> {
        let after_strings = fragment.text.rsplit(|&byte| byte == b'"').next().unwrap_or_default();
        let has_result = memchr::memmem::find(after_strings, b" = ").is_some();
        let is_terminated = fragment.position.is_terminated && has_result && fragment.matters();
        self.reject(Position { is_terminated, ..fragment.position }, &fragment.problem(), sink)
    }

    /// Takes a line that does not start as a call does.
    fn take_other(&mut self, line: &[u8], sink: &mut Sink) -> Result<()> {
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
