//! The logs of `strace -ff`, one for each thread, merged into one order.
//!
//! Lines go by their times. Where those are equal or missing, a child runs as soon as it is made.
//! Only the logs of threads that are alive together are open together.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use foldhash::HashMap;

use super::interleaving::recognise;
use super::syntax::{self, Clock, Position, is_frame};
use crate::trace::input::{Input, Progress};
use crate::trace::lines::{Lines, Strictness};
use crate::trace::sink::Sink;

/// The log of one thread.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Member {
    pub(crate) pid: u32,
    pub(crate) path: PathBuf,
}

/// Whether this could be one of the logs, which have no pids and may be empty.
pub(crate) fn is_log_of_one_process(path: &Path) -> bool {
    let Some(file) = path.metadata().ok().filter(|file| file.is_file()) else { return false };
    Input::of_file(path, &Progress::hidden()).is_ok_and(|input| {
        let mut input = input.into_text();
        let first = input.peek(4096).split(|&byte| byte == b'\n').next().unwrap_or_default();
        file.len() == 0 || recognise(first.trim_ascii()) == Some(false)
    })
}

pub(super) struct Merger {
    /// By first time, then by pid in the order in which the kernel hands them out.
    waiting: BTreeMap<(u64, usize), Member>,
    waiting_keys: HashMap<u32, (u64, usize)>,
    /// By next time, then the youngest first.
    running: BTreeMap<(u64, Reverse<usize>), Box<Log>>,
    current: Option<Box<Log>>,
    started: usize,
    first_clock: Clock,
    progress: Progress,
    strictness: Strictness,
}

struct Log {
    member: Member,
    birth: usize,
    lines: Lines,
    clock: Clock,
    next_text: Vec<u8>,
    /// `None` at the end.
    next: Option<Position>,
}

impl Merger {
    pub(super) fn new(
        members: &[Member],
        progress: &Progress,
        strictness: Strictness,
    ) -> Result<Self> {
        raise_open_file_limit();
        let (mut waiting, mut first_clock) = (BTreeMap::new(), Clock::default());
        let (wrapped, first) = members.split_at(wrap_point(members));
        for (order, member) in first.iter().chain(wrapped).enumerate() {
            let log = Log::open(member.clone(), 0, first_clock, &Progress::hidden())?;
            first_clock = if first_clock.now.is_some() { first_clock } else { log.clock };
            waiting.insert((log.time(), order), member.clone());
        }
        Ok(Self {
            waiting_keys: waiting.iter().map(|(&key, member)| (member.pid, key)).collect(),
            waiting,
            running: BTreeMap::new(),
            current: None,
            started: 0,
            first_clock,
            progress: progress.clone(),
            strictness,
        })
    }

    /// Whether the logs have times that can be compared. Those of `-r` cannot.
    pub(super) fn is_timed(&self) -> bool {
        self.first_clock.now.is_some() && !self.first_clock.is_relative
    }

    pub(super) fn start(&mut self, pid: u32) -> Result<()> {
        if let Some(member) =
            self.waiting_keys.remove(&pid).and_then(|key| self.waiting.remove(&key))
        {
            self.started += 1;
            let log = Log::open(member, self.started, self.first_clock, &self.progress)?;
            self.running.insert(log.key(), Box::new(log));
        }
        Ok(())
    }

    /// Puts the next line in `text`.
    pub(super) fn next(&mut self, text: &mut Vec<u8>, sink: &mut Sink) -> Result<Option<Position>> {
        loop {
            let mut log = match self.current.take() {
                Some(log) if is_frame(&log.next_text) => log,
                current => {
                    self.running.extend(current.map(|log| (log.key(), log)));
                    let Some(log) = self.earliest()? else { return Ok(None) };
                    log
                }
            };
            let Some(position) = log.next else {
                let ended = self.strictness.check_end(log.lines.input(), sink);
                ended.with_context(|| log.member.path.display().to_string())?;
                continue;
            };
            std::mem::swap(text, &mut log.next_text);
            log.advance()?;
            self.current = Some(log);
            return Ok(Some(position));
        }
    }

    fn earliest(&mut self) -> Result<Option<Box<Log>>> {
        if let Some(((time, _), member)) = self.waiting.first_key_value()
            && self.running.first_key_value().is_none_or(|((running, _), _)| time < running)
        {
            let pid = member.pid;
            self.start(pid)?;
        }
        Ok(self.running.pop_first().map(|(_, log)| log))
    }
}

impl Log {
    fn open(member: Member, birth: usize, clock: Clock, progress: &Progress) -> Result<Self> {
        let input = Input::of_file(&member.path, progress);
        let lines =
            Lines::new(input.with_context(|| member.path.display().to_string())?.into_text());
        let mut log = Self { member, birth, lines, clock, next_text: Vec::new(), next: None };
        log.advance()?;
        Ok(log)
    }

    fn advance(&mut self) -> Result<()> {
        let line = self.lines.next().with_context(|| self.member.path.display().to_string())?;
        self.next_text.clear();
        self.next = line.map(|line| {
            self.next_text.extend_from_slice(line.text);
            let pid = Some(self.member.pid);
            Position { pid, number: line.number, is_terminated: line.is_terminated }
        });
        if let Some(stamp) = syntax::prefix(&self.next_text).and_then(|(prefix, _)| prefix.stamp) {
            self.clock.advance(stamp);
        }
        Ok(())
    }

    fn time(&self) -> u64 {
        self.clock.now.filter(|_| !self.clock.is_relative).unwrap_or(0)
    }

    fn key(&self) -> (u64, Reverse<usize>) {
        (self.time(), Reverse(self.birth))
    }
}

/// The index of the first process. It is not 0 if pids wrapped around, which leaves a wide gap.
fn wrap_point(members: &[Member]) -> usize {
    let highest = members.last().map_or(0, |member| member.pid);
    let is_wrap = |pair: &[Member]| highest > 30_000 && pair[1].pid - pair[0].pid > highest / 4 * 3;
    members.windows(2).position(is_wrap).map_or(0, |index| index + 1)
}

/// A program may have more threads than we may open files by default.
fn raise_open_file_limit() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

    let limit = getrlimit(Resource::Nofile);
    // If this fails and it matters, opening a log says so.
    let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
}
