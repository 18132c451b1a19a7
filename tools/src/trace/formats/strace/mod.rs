//! strace logs, made with any options and caught in any way.
//!
//! This file puts whole calls together from lines, which other threads split and other output
//! (`intrusions`, `echo`) breaks into. `system` then plays each call against a model of the kernel's processes,
//! descriptors and files, and what reaches a file's data becomes an event. Reads and writes, the
//! bulk of any log, allocate nothing.

mod arguments;
mod calls;
mod caveats;
mod descriptors;
mod echo;
mod files;
mod intrusions;
mod merge;
mod paths;
mod pool;
mod stack;
mod syntax;
mod system;
#[cfg(test)]
mod tests;
mod threads;
mod transfers;

use std::{fmt, mem};

use anyhow::Result;

use self::calls::Call;
pub(crate) use self::calls::RECORDED_CALLS;
use self::echo::{Echoes, is_echo};
use self::intrusions::{Fragment, is_call_start};
use self::merge::Merger;
use self::stack::Stack;
use self::syntax::{Body, Clock, Ending, Outcome, Prefix};
use self::system::System;
use self::threads::Threads;
use super::Reader;
use crate::trace::Event;
use crate::trace::input::{Input, Progress};
use crate::trace::lines::{Lines, Problem, Strictness};
use crate::trace::location::Member;
use crate::trace::sink::Sink;

pub(super) fn reader(input: Input, strictness: Strictness) -> Box<dyn Reader> {
    Box::new(Strace::new(Source::Log(Lines::new(input)), strictness))
}

pub(super) fn reader_of_set(
    members: &[Member],
    progress: &Progress,
    strictness: Strictness,
) -> Result<Box<dyn Reader>> {
    let merger = Merger::new(members, progress, strictness)?;
    let mut strace = Strace::new(Source::Set(merger), strictness);
    strace.system.descriptors.is_ordered_by_entry = true;
    Ok(Box::new(strace))
}

/// If `line` is surely one of strace's, whether it has a pid.
pub(super) fn recognise(line: &[u8]) -> Option<bool> {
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

enum Source {
    Log(Lines),
    Set(Merger),
}

#[derive(Clone, Copy, Default)]
struct Position {
    /// Whose log the line is in, if each thread has its own.
    pid: Option<u32>,
    number: u64,
    is_terminated: bool,
}

impl fmt::Display for Position {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "line {}", self.number)?;
        self.pid.map_or(Ok(()), |pid| write!(out, " of the log ending in .{pid}"))
    }
}

struct Strace {
    source: Source,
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
    fn new(source: Source, strictness: Strictness) -> Self {
        Self {
            is_own_file: matches!(source, Source::Set(_)),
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
            Source::Set(merger) => merger.next(text, sink)?,
            Source::Log(lines) => lines.next()?.map(|line| {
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
        if let Source::Log(lines) = &mut self.source {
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
                    (Source::Set(merger), Some(child)) => merger.start(child),
                    _ => Ok(()),
                }
            }
            _ => {
                let applied =
                    self.system.step(thread, self.clock.now, sink).apply(call, arguments, outcome);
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
        let buried = self.system.step(thread, self.clock.now, sink).exit();
        buried.or_else(|problem| self.reject(self.position, &problem, sink))
    }

    fn reject(&self, position: Position, problem: &Problem, sink: &mut Sink) -> Result<()> {
        self.strictness.reject(format_args!("{position}"), problem, position.is_terminated, sink)
    }

    fn finish(&mut self, sink: &mut Sink) -> Result<()> {
        self.stack.assign(&mut sink.events[self.last_call..]);
        match &mut self.source {
            Source::Log(lines) => self.strictness.check_end(lines.input(), sink)?,
            Source::Set(merger) if merger.is_timed() => {}
            Source::Set(_) => sink.warn(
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
        Ok(())
    }
}

/// Whether a line is one of the stack that `-k` prints.
#[inline]
fn is_frame(line: &[u8]) -> bool {
    line.starts_with(b"> ")
}
